"""The density of the tangent part of a Student-t vector, with its derivatives in closed form.

The vector is mean (1 + along z0) + scale z, where (z0, z) is standard multivariate Student-t. Its
part along the unit vector `start` is integrated out, and so are the parts where `start` is 0.
Automatic differentiation gives the same derivatives at over twice the cost.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from svmc.flow.coordinates import total
from svmc.gp.kernels import AnyArray
from svmc.support.compiling import stored


def log_density(
    start: Float[Array, "P n"],
    move: Float[Array, "P n"],
    mean: Float[Array, "K P n"],
    log_scale: Float[Array, "K P n"],
    along: Float[Array, "K 1 1"],
    freedom: Float[Array, "K 1 1"],
) -> Float[Array, "K 1 n"]:
    """Return the log density. It is 0 where `start` is a vertex, which has only one move."""
    dimension, d = total(start > 0) - 1, jnp.arange(len(start), dtype=freedom.dtype)
    log_peaks = (
        gammaln((freedom + d) / 2) - gammaln(freedom / 2) - d * jnp.log(freedom * jnp.pi) / 2
    )
    log_peak = jnp.matmul(log_peaks, (d[:, None] == dimension).astype(d.dtype), precision="highest")
    return log_peak + _log_kernel(start, move, mean, log_scale, along**2, freedom)


class Whitened(NamedTuple):
    """Vectors are divided by the scales, and all but `radial` are made orthogonal to `radial`."""

    inside: AnyArray
    inverse_scale: AnyArray
    radial: AnyArray
    radial_square: AnyArray
    mean: AnyArray
    mean_square: AnyArray
    stretch: AnyArray  # the factor by which `along` raises the determinant
    overshoot: AnyArray  # of the move along the mean: the expected value of along z0, over along^2
    residual: AnyArray  # what is left after that
    square: AnyArray  # the squared Mahalanobis distance

    @classmethod
    def of(
        cls,
        start: AnyArray,
        move: AnyArray,
        mean: AnyArray,
        log_scale: AnyArray,
        variance: AnyArray,
    ) -> Self:
        inside = start > 0
        inverse = inside * log_scale.__array_namespace__().exp(-log_scale)
        radial, mean, miss = start * inverse, mean * inverse, (move - mean) * inverse
        radial_square = total(radial**2)
        mean, miss = (x - radial * (total(x * radial) / radial_square) for x in (mean, miss))
        mean_square = total(mean**2)
        stretch = 1 + variance * mean_square
        overshoot = total(mean * miss) / stretch
        residual = miss - variance * overshoot * mean
        square = total(residual**2) + variance * overshoot**2
        return cls(
            *(inside, inverse, radial, radial_square, mean, mean_square),
            *(stretch, overshoot, residual, square),
        )


@jax.custom_jvp
def _log_kernel(
    start: Array, move: Array, mean: Array, log_scale: Array, variance: Array, freedom: Array
) -> Array:
    white = Whitened.of(start, move, mean, log_scale, variance)
    log_volume = total(white.inside * log_scale) + jnp.log(white.radial_square * white.stretch) / 2
    return -log_volume - (freedom + total(white.inside) - 1) / 2 * jnp.log1p(white.square / freedom)


@_log_kernel.defjvp
def _log_kernel_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """The start and the move are data, and so have no derivative."""
    *_, variance, freedom = primals
    white = Whitened.of(*primals[:-1])
    weight = (freedom + total(white.inside) - 1) / (freedom + white.square)
    pull = weight * white.stretch  # each slope ends in a division, which XLA does not repeat
    by_mean = pull * (1 + variance * white.overshoot) * white.residual - variance * white.mean
    leverage = white.radial**2 * (1 / white.radial_square) - white.inside
    by_log_scale = pull * white.residual**2 + variance * white.mean**2 + white.stretch * leverage
    by_variance = (weight * white.overshoot**2 - white.mean_square / white.stretch) / 2
    by_freedom = (weight * white.square / freedom - jnp.log1p(white.square / freedom)) / 2

    d_mean, d_log_scale, d_variance, d_freedom = tangents[2:]
    change = total(by_mean * white.inverse_scale / white.stretch * d_mean)
    change += total(by_log_scale / white.stretch * d_log_scale)
    return _log_kernel(*primals), change + by_variance * d_variance + stored(by_freedom) * d_freedom
