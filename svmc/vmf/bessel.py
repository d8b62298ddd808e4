"""The Bessel ratio I(order + 1, x) / I(order, x), and the log Bessel function beside it.

One formula serves every order and argument, so there is no switch to be rough at. Debye's
expansion (DLMF 10.41), which is uniform in x, is taken `SHIFT` orders up, where it is accurate to
rounding. The three-term recurrence, which is stable downward, brings it back.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.polynomial import Polynomial

SHIFT = 20
TERMS = 11


class Bessel(NamedTuple):
    """Four quantities that share one recurrence, each computed without cancellation."""

    ratio: Array
    gap: Array  # 1 - ratio
    slope: Array  # d ratio / dx
    log_scaled: Array  # log(I(order, x) exp(-x) / x^order), finite at 0


@cache
def _debye_polynomials() -> np.ndarray:
    """Row k holds the coefficients of Debye's u_k, highest power first."""
    p, u = Polynomial([0.0, 1.0]), Polynomial([1.0])
    rows = np.zeros((TERMS, 3 * TERMS - 2))
    for row in rows:
        row[: len(u.coef)] = u.coef
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return rows[:, ::-1]


def _debye(order: Array, x: Array) -> tuple[Array, Array, Array]:
    """The ratio, its gap and the scaled log at a large order."""
    powers = jnp.arange(TERMS, dtype=x.dtype).reshape((1,) * order.ndim + (TERMS,))
    coefficients = jnp.matmul(
        order[..., None] ** -powers, _debye_polynomials().astype(x.dtype), precision="highest"
    )
    s = jnp.hypot(order, x)
    p = order / s

    def horner(sums: tuple[Array, Array], c: Array) -> tuple[tuple[Array, Array], None]:
        return (sums[0] * p + c, sums[1] * p + sums[0]), None

    zero = jnp.zeros_like(p)
    (u, du), _ = jax.lax.scan(horner, (zero, zero), jnp.moveaxis(coefficients, -1, 0))
    correction = (0.5 + p * du / u) * (x / s) / s
    excess = order**2 / (s + x)  # s - x
    return (
        x / (order + s) - correction,
        (order + excess) / (order + s) + correction,
        excess - order * jnp.log(order + s) - 0.5 * jnp.log(2 * jnp.pi * s) + jnp.log(u),
    )


@jax.jit
def _recur(order: Array, x: Array) -> Bessel:
    top = order + SHIFT
    (ratio, gap, log_scaled), (_, gap_slope, _) = jax.jvp(
        lambda x: _debye(top, x), (x,), (jnp.ones_like(x),)
    )

    def down(above: Bessel, step: Array) -> tuple[Bessel, None]:
        twice = 2 * (top - step)
        divisor = twice + x * above.ratio
        return Bessel(
            x / divisor,
            (twice - x * above.gap) / divisor,
            (twice - x * (x * above.slope)) / divisor / divisor,
            above.log_scaled + jnp.log(divisor),
        ), None

    start = Bessel(ratio, gap, -gap_slope, log_scaled)
    return jax.lax.scan(down, start, jnp.arange(SHIFT, dtype=x.dtype))[0]


@jax.custom_jvp
def _bessel(order: Array, x: Array) -> tuple[Array, Array, Array]:
    value = _recur(order, x)
    return value.ratio, value.gap, value.log_scaled


@_bessel.defjvp
def _bessel_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    value, dx = _recur(*primals), tangents[1]
    changes = (value.slope * dx, -value.slope * dx, -value.gap * dx)
    return (value.ratio, value.gap, value.log_scaled), changes


def _evaluate(order: ArrayLike, x: ArrayLike) -> tuple[Array, Array, Array]:
    dtype = jnp.result_type(order, x, float)
    order, x = jnp.asarray(order, dtype), jnp.asarray(x, dtype)
    shape = jnp.broadcast_shapes(order.shape, x.shape)
    order = order.reshape((1,) * (len(shape) - order.ndim) + order.shape)
    return _bessel(order, jnp.broadcast_to(x, shape))


def bessel_ratio(order: ArrayLike, x: ArrayLike) -> Array:
    """I(order + 1, x) / I(order, x), for order >= 0 and x >= 0.

    It has derivatives of every degree in `x`. The order counts as a constant.
    """
    return _evaluate(order, x)[0]


def log_scaled_bessel(order: ArrayLike, x: ArrayLike) -> Array:
    """log(I(order, x) exp(-x) / x^order), whose derivative is the ratio less 1."""
    return _evaluate(order, x)[2]
