"""The log peak as a function of log rho, tabulated for the sampler's inner loop.

Every observation has its own concentration, so a gradient needs thousands of normalisers. A cubic
Hermite table of the exact function gives each for one look-up, whatever varsigma is. Its error is
below 1e-10 times the dimension.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svmc.vmf.density import log_peak

# Below LOWEST the density is uniform to rounding. HIGHEST is an angular spread of 2e-9, and holds
# rho finite when tied directions push it without limit.
LOWEST, HIGHEST = -32.0, 40.0
PER_UNIT = 64


@cache
def tabulate(dimension: int) -> np.ndarray:
    """A row of four polynomial coefficients for each interval of log rho."""
    knots = np.arange(LOWEST * PER_UNIT, HIGHEST * PER_UNIT + 2) / PER_UNIT

    @jax.jit
    def exact(rho: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda rho: log_peak(dimension, rho), (rho,), (rho / PER_UNIT,))

    with jax.enable_x64(True):
        value, slope = map(np.asarray, exact(np.exp(knots)))
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    return np.stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], -1)


def _interpolate(table: Array, log_rho: Array) -> tuple[Array, Array]:
    knot = jnp.floor(log_rho * PER_UNIT)
    index, s = (knot - LOWEST * PER_UNIT).astype(jnp.int32), log_rho * PER_UNIT - knot
    rows = jnp.asarray(table).at[index].get(mode="clip", wrap_negative_indices=False)
    a, b, c, d = jnp.unstack(rows, axis=-1)
    return a + s * (b + s * (c + s * d)), (b + s * (2 * c + 3 * s * d)) * PER_UNIT


@jax.custom_jvp
def tabulated_log_density(table: Array, log_rho: Array, versine: Array) -> Array:
    """The log density where 1 - mean.y is `versine`."""
    log_rho = jnp.clip(log_rho, LOWEST, HIGHEST)
    return _interpolate(table, log_rho)[0] - jnp.exp(log_rho) * versine


@tabulated_log_density.defjvp
def _jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    table, log_rho, versine = primals
    held = jnp.clip(log_rho, LOWEST, HIGHEST)
    peak, slope = _interpolate(table, held)
    rho = jnp.exp(held)
    slope = jnp.where(held == log_rho, slope - rho * versine, 0)
    return peak - rho * versine, slope * tangents[1] - rho * tangents[2]
