"""Coordinates for a model with period effects, whose coefficients can stand in for each other.

The posterior is taken as a Gaussian, and each coefficient's coordinate is its standardised
residual, given those before it: the dense part comes first, and then each period's effects. When an
amplitude grows, its coefficients' residuals count for more, and the later coefficients make up for
that. With fixed correlations they would not, and the data would hold every amplitude still.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import cholesky, solve_triangular

from svmc.compiling import in_turn
from svmc.gp.kernels import AnyArray

Pair = tuple[Float[AnyArray, " h"], Float[AnyArray, "T b"]]  # the dense part, and the periods


def root_of_inverse(precision: np.ndarray) -> np.ndarray:
    """It is an upper triangle."""
    lower = cholesky(precision, lower=True)
    return solve_triangular(lower, np.eye(len(lower)), lower=True).T


class Triangles(NamedTuple):
    """Independent Gaussian vectors, each as intercepts plus a lower triangle times residuals."""

    roots: Float[AnyArray, "T b b"]
    intercepts: Float[AnyArray, "T b"]

    @classmethod
    def of(cls, precisions: np.ndarray, means: np.ndarray) -> Self:
        """An entry is shifted only as far as those before it depart from their means."""
        roots = np.stack([root_of_inverse(each[::-1, ::-1])[::-1, ::-1] for each in precisions])
        residuals = means / np.diagonal(roots, axis1=1, axis2=2)
        return cls(roots, means - (roots @ residuals[..., None])[..., 0])

    @property
    def spreads(self) -> Float[AnyArray, "T b"]:
        """Of each entry, given those before it."""
        return self.roots.diagonal(axis1=1, axis2=2)

    def values(self, residuals: Array) -> Array:
        sums = jnp.matmul(self.roots, residuals[..., None], precision="highest")
        return self.intercepts + sums[..., 0]

    def residuals(self, values: Array) -> Array:
        solve = partial(jax.scipy.linalg.solve_triangular, lower=True)
        return in_turn(solve, self.roots, values - self.intercepts)


class Cascade(NamedTuple):
    dense: Triangles  # just one
    periods: Triangles
    slopes: Float[AnyArray, "T b h"]  # of the periods' effects on the dense part
    later: Float[AnyArray, "T later"]  # the spreads of effects whose correlations are not heeded

    @classmethod
    def of(cls, dense: np.ndarray, periods: np.ndarray, later: np.ndarray, means: Pair) -> Self:
        """From the dense part's precision, and the `Information` on the periods' effects."""
        cross, own = np.split(periods, [len(dense)], axis=-1)
        effects = Triangles.of(own + np.eye(own.shape[1]), means[1])
        explained = effects.roots.mT @ cross
        slopes, flat = -effects.roots @ explained, explained.reshape(-1, len(dense))
        cascade = cls(
            Triangles.of((dense - flat.T @ flat)[None], means[0][None]),
            effects._replace(intercepts=effects.intercepts - slopes @ means[0]),
            slopes,
            (1 + later) ** -0.5,
        )
        return jax.tree.map(partial(np.ascontiguousarray, dtype="f4"), cascade)

    def values(self, residuals: Pair) -> Pair:
        dense = self.dense.values(residuals[0][None])[0]
        return dense, self._shift(dense) + self.periods.values(residuals[1])

    def residuals(self, values: Pair) -> Pair:
        dense, periods = values
        return self.dense.residuals(dense[None])[0], self.periods.residuals(
            periods - self._shift(dense)
        )

    def _shift(self, dense: Array) -> Array:
        return jnp.matmul(self.slopes, dense, precision="highest")
