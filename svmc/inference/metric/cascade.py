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
    """It acts on the start of a flat vector, and leaves the rest as it is."""

    dense: Triangles  # just one
    periods: Triangles
    slopes: Float[AnyArray, "T b h"]  # of the periods' effects on the dense part

    @classmethod
    def of(cls, dense: np.ndarray, periods: np.ndarray, means: np.ndarray) -> Self:
        """From the dense part's precision, and the `Information` on the periods' effects."""
        (T, b, _), h = periods.shape, len(dense)
        cross, own = np.split(periods, [h], axis=-1)
        effects = Triangles.of(own + np.eye(b), means[h : h + T * b].reshape(T, b))
        explained = effects.roots.mT @ cross
        slopes, flat = -effects.roots @ explained, explained.reshape(-1, h)
        cascade = cls(
            Triangles.of((dense - flat.T @ flat)[None], means[None, :h]),
            effects._replace(intercepts=effects.intercepts - slopes @ means[:h]),
            slopes,
        )
        return jax.tree.map(partial(np.ascontiguousarray, dtype="f4"), cascade)

    @property
    def spreads(self) -> np.ndarray:
        return np.r_[self.dense.spreads.ravel(), self.periods.spreads.ravel()]

    def values(self, residuals: Array) -> Array:
        dense, periods, rest = self._split(residuals)
        dense = self.dense.values(dense[None])[0]
        periods = self._shift(dense) + self.periods.values(periods)
        return jnp.concatenate([dense, periods.ravel(), rest])

    def residuals(self, values: Array) -> Array:
        dense, periods, rest = self._split(values)
        periods = self.periods.residuals(periods - self._shift(dense))
        return jnp.concatenate([self.dense.residuals(dense[None])[0], periods.ravel(), rest])

    def _split(self, vector: Array) -> tuple[Array, Array, Array]:
        T, b, h = self.slopes.shape
        dense, periods, rest = jnp.split(vector, [h, h + T * b])
        return dense, periods.reshape(T, b), rest

    def _shift(self, dense: Array) -> Array:
        return jnp.matmul(self.slopes, dense, precision="highest")
