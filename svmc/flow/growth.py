"""The distribution of a unit's growth, which is the change in the log of its total amount.

Given the move of the shares, for a standard Student-t variable t,

    growth = mean + 2 asinh(scale t / 2).

That is all but Student-t while errors are small. Beyond, its tails are short enough for the amounts
themselves to have a mean. It takes JAX or NumPy arrays, (..., 1, unit).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from svmc.flow.averages import Mask
from svmc.flow.coordinates import Parts
from svmc.flow.memory import Memory, Typical
from svmc.flow.randomness import Generator
from svmc.flow.terms import BOUND
from svmc.gp.kernels import AnyArray


class Grown(NamedTuple):
    """Rows as the density reads them."""

    growth: Float[AnyArray, "1 n"]
    swing: Float[AnyArray, "2P 1 n"]


class Growth(NamedTuple):
    mean: Float[AnyArray, "... 1 n"]
    scale: Float[AnyArray, "... 1 n"]
    freedom: Float[AnyArray, "... 1 1"]

    def log_density(self, growth: Float[AnyArray, "1 n"]) -> Float[Array, "... 1 n"]:
        error, freedom = 2 * jnp.sinh((growth - self.mean) / 2), self.freedom
        log_peak = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - jnp.log(freedom * jnp.pi) / 2
        log_slope = jnp.log((1 + error**2 / 4) / self.scale**2) / 2
        square = (error / self.scale) ** 2
        return log_peak + log_slope - (freedom + 1) / 2 * jnp.log(1 + square / freedom)

    def draw(self, rng: Generator) -> AnyArray:
        xp, shape = self.mean.__array_namespace__(), self.mean.shape
        t = rng.standard_normal(shape) * xp.sqrt(self.freedom / rng.chisquare(self.freedom, shape))
        return self.mean + 2 * xp.asinh(self.scale * t / 2)


def swing_of(memory: Memory, row: Parts, movers: Mask, typical: Typical) -> np.ndarray:
    """Return the terms by which growth goes with the move of the shares to `row`.

    They are each part's own move and then its common one, in their typical sizes and bounded.
    """
    move = BOUND * np.tanh((row - memory.level) / (BOUND * typical.move))
    common = move[..., movers].mean(axis=-1, keepdims=True) + np.zeros_like(move)
    terms = [move - common, common * typical.move / typical.common_move]
    return np.concatenate(terms, axis=-2)[..., None, :]
