"""The distribution of a unit's next row. It takes JAX or NumPy arrays, (..., K, part, unit).

1. Each part is 0 with probability sigmoid(zero odds), given that not all are.
2. If the same parts are above 0 as in the last row, and there are two or more of them, the row is
   unchanged with probability sigmoid(no-change odds).
3. Otherwise let a be the start, among the parts above 0. The move from a is the tangent part of

       mean (1 + along z0) + scale z,

   where (z0, z) is a standard multivariate Student-t vector, and the mean, the scales, `along` and
   the degrees of freedom are those of one of K components.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from svmc.flow.coordinates import (
    Parts,
    arrive,
    length,
    log_jacobian,
    move_between,
    on_sphere,
    total,
)
from svmc.flow.randomness import Generator
from svmc.flow.student import log_density
from svmc.gp.kernels import AnyArray
from svmc.support.compiling import stored

UNCHANGED = 1e-12  # the distance between two rows that differ only by rounding


class Outcome(NamedTuple):
    """Rows as the density reads them. A row with no move is given one that starts at a vertex."""

    start: Float[AnyArray, "P n"]  # 0 for a part that ends at 0
    move: Float[AnyArray, "P n"]
    log_jacobian: Float[AnyArray, " n"]
    real: Float[AnyArray, " n"]  # 0 for a row that only fills its period out
    is_zero: Float[AnyArray, "P n"]
    may_stay: Float[AnyArray, " n"]  # whether the zeros allow the row to be unchanged
    stayed: Float[AnyArray, " n"]

    @classmethod
    def of(cls, last_row: Parts, start: Parts, end: Parts, real: np.ndarray) -> Self:
        parts = np.arange(len(end))[:, None]
        may_stay = real & _may_stay(last_row, end == 0)[0]
        stayed = may_stay & (length(end - last_row)[0] < UNCHANGED)
        moved_to = np.where(real & ~stayed, end, parts == 0)
        start = on_sphere(start * (moved_to > 0))
        arrays = (
            start,
            move_between(start, moved_to),
            log_jacobian(start, moved_to)[0],
            *(real, end == 0, may_stay, stayed),
        )
        return cls(*(x.astype(float) for x in arrays))


def _may_stay(last_row: Parts, is_zero: np.ndarray) -> np.ndarray:
    return (total(is_zero != (last_row == 0)) == 0) & (total(~is_zero) > 1)


class Step(NamedTuple):
    """The distribution of each unit's next row. Odds are None if the panel has no such rows."""

    log_weight: Float[AnyArray, "... K 1 #n"]
    mean: Float[AnyArray, "... K P n"]
    log_scale: Float[AnyArray, "... K P n"]
    along: Float[AnyArray, "... K 1 1"]
    freedom: Float[AnyArray, "... K 1 1"]
    zero_odds: Float[AnyArray, "... P n"] | None
    no_change_odds: Float[AnyArray, "... 1 n"] | None

    def log_joint(self, seen: Outcome) -> Float[Array, "K n"]:
        mean, log_scale = stored(self.mean), stored(self.log_scale)
        log_move = log_density(seen.start, seen.move, mean, log_scale, self.along, self.freedom)
        log_joint = (self.log_weight + log_move)[:, 0] + seen.log_jacobian
        if self.zero_odds is not None:
            log_joint += seen.real * _log_chance_of_zeros(stored(self.zero_odds), seen.is_zero)
        if self.no_change_odds is not None:
            odds = self.no_change_odds[0]
            log_joint += seen.stayed * odds - seen.may_stay * _softplus(odds)
        return log_joint

    def draw(self, rng: np.random.Generator, last_row: Parts, start: Parts, sign: int = 1) -> Parts:
        """The root shares of the next row. A `sign` of -1 mirrors the move about its mean."""
        move = self.draw_move(rng, sign)
        is_zero = np.zeros(start.shape, bool) if self.zero_odds is None else self.draw_zeros(rng)
        end = arrive(on_sphere(start * ~is_zero), move)
        if self.no_change_odds is None:
            return end
        return np.where(self.draw_no_change(rng) & _may_stay(last_row, is_zero), last_row, end)

    def draw_zeros(self, rng: Generator) -> AnyArray:
        """Draw the first part that is above 0, and then each later part by itself."""
        odds: AnyArray = self.zero_odds
        xp, uniform = odds.__array_namespace__(), rng.random(odds.shape)
        log_zero = -xp.logaddexp(0, -odds)
        some_so_far = -xp.expm1(xp.cumsum(log_zero, axis=-2))
        first = total(some_so_far < uniform[..., :1, :] * some_so_far[..., -1:, :])
        parts = xp.arange(odds.shape[-2])[:, None]
        return (parts < first) | ((parts > first) & (uniform < xp.exp(log_zero)))

    def draw_no_change(self, rng: Generator) -> AnyArray:
        odds: AnyArray = self.no_change_odds
        return rng.logistic(size=odds.shape) < odds

    def draw_move(self, rng: Generator, sign: int = 1) -> AnyArray:
        xp, (*paths, K, P, n) = self.mean.__array_namespace__(), self.mean.shape
        spread = xp.sqrt(self.freedom / rng.chisquare(self.freedom, (*paths, K, 1, n)))
        z = sign * spread * rng.standard_normal((*paths, 1, P + 1, n))
        moves = (
            self.mean * (1 + self.along * z[..., P:, :]) + xp.exp(self.log_scale) * z[..., :P, :]
        )
        if K == 1:
            return moves[..., 0, :, :]
        perturbed = self.log_weight + rng.gumbel(size=(*paths, K, 1, n))
        return xp.sum(moves * (perturbed == perturbed.max(axis=-3, keepdims=True)), axis=-3)


def _log_chance_of_zeros(odds: Float[Array, "P n"], is_zero: AnyArray) -> Float[Array, " n"]:
    """Return the log probability of each pattern of zeros, given that some part is above 0.

    The chance of that is summed over which part is the first above 0. One less the chance that none
    is would lose all of its digits where the odds are long.
    """
    log_zero = stored(-_softplus(-odds))
    log_pattern = jnp.sum(log_zero - (1 - is_zero) * odds, axis=0)
    running_sum = np.tri(len(odds), dtype=odds.dtype)  # as a product, it is faster than `cumsum`
    log_first = stored(jnp.matmul(running_sum, log_zero, precision="highest") - odds)
    return log_pattern - jax.nn.logsumexp(log_first, axis=0)


@jax.custom_jvp
def _softplus(x: Array) -> Array:
    """log(1 + exp(x)), without `log1p`, which takes XLA four times as long as `log`.

    Its error is small beside 1, but not beside a result that is near 0.
    """
    return jnp.maximum(x, 0) + jnp.log(1 + jnp.exp(-jnp.abs(x)))


_softplus.defjvps(lambda dx, softplus, x: dx * jnp.exp(x - softplus))
