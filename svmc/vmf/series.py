"""The log peak as a short series, for the sampler's inner loop.

Every observation has its own concentration, so a gradient needs thousands of normalisers. With
s = sqrt(rho^2 + c^2), the log peak is rho - s + (D - 1) / 2 log s, plus a smooth function of c / s.
That is interpolated from the Bessel function at Chebyshev points. The error is below 1e-10 D.
"""

from functools import cache, partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

from svmc.support.compiling import jitted
from svmc.support.devices import platform, preferring
from svmc.vmf.density import log_peak

# Of log rho. It is an angular spread of 2e-9, and holds rho finite when tied directions push it.
HIGHEST = 40.0
TERMS = {"float64": 24, "float32": 10}


def _knee(D: int) -> float:
    """The c that needs fewest terms."""
    return 2 + D / 2


@cache
def remainder(D: int) -> Chebyshev:
    def exact(x: np.ndarray) -> np.ndarray:
        c = _knee(D)
        s = 2 * c / (x + 1)
        rho = np.sqrt(s**2 - c**2)
        # It is compiled apart, since JAX may be tracing; and for a CPU, to be the same everywhere.
        with jax.enable_x64(True), preferring("cpu"):
            peak = jitted(partial(log_peak, D), platform()).lower(rho).compile()(rho)
        return np.asarray(peak) + c**2 / (rho + s) - (D - 1) / 2 * np.log(s)

    return Chebyshev.interpolate(exact, TERMS["float64"] - 1)


@cache
def _coefficients(D: int, terms: int, derivative: int) -> list[float]:
    """Return the coefficients of the remainder as a polynomial, highest power first."""
    series = remainder(D).truncate(terms).deriv(derivative)
    return series.convert(kind=Polynomial).coef[::-1].tolist()


def _series(D: int, s: Any, derivative: int = 0) -> Any:
    x = 2 * _knee(D) / s - 1
    return reduce(lambda total, c: total * x + c, _coefficients(D, TERMS[s.dtype.name], derivative))


def log_peak_series(D: int, rho: Any) -> Any:
    """Evaluate the series at an array of NumPy's or of JAX's."""
    xp, c = rho.__array_namespace__(), _knee(D)
    s = xp.sqrt(rho**2 + c**2)
    return (D - 1) / 2 * xp.log(s) - c**2 / (rho + s) + _series(D, s)


quick_log_peak = jax.custom_jvp(log_peak_series, nondiff_argnums=[0])


@quick_log_peak.defjvp
def _jvp(D: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (rho,), c = primals, _knee(D)
    s = jnp.sqrt(rho**2 + c**2)
    in_log_s = (D - 1) / 2 - 2 * c / s * _series(D, s, derivative=1)
    slope = (c**2 / (rho + s) + in_log_s * rho / s) / s
    return quick_log_peak(D, rho), slope * tangents[0]


def concentration(log_rho: Array) -> Array:
    return jnp.exp(jnp.minimum(log_rho, HIGHEST))
