"""Coordinates for a model with period effects, whose coefficients can stand in for each other.

The posterior is approximated by a Gaussian with mean m and precision U U', for an upper triangle U.
The dense part comes first, and then each period's effects. Each coefficient x_j has as its
coordinate its standardised residual, given the coefficients before it:

    e_j = U_jj x_j / s_j + s_j sum over i < j of U_ij (x_i - m_i).

The sum is called the pull on x_j. The scale s_j is the conditional standard deviation of x_j at the
current amplitudes, over that at the amplitudes for which U was estimated. The conditional mean thus
goes with s_j squared, as it does in any normal linear model. With a fixed U instead, a coefficient
with a small amplitude would have to go far into its prior's tail to offset the earlier ones, and
the amplitudes could hardly move.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax.linalg import triangular_solve
from jaxtyping import Array, Float
from scipy.linalg import cholesky, solve_triangular

from svmc.gp.kernels import AnyArray
from svmc.support.compiling import each_matrix

matmul = partial(jnp.matmul, precision="highest")


def root_of_inverse(precision: np.ndarray) -> np.ndarray:
    """Return the upper triangle R for which R R' is the inverse of `precision`."""
    lower = cholesky(precision, lower=True)
    return solve_triangular(lower, np.eye(len(lower)), lower=True).T


def _upper_root(precision: np.ndarray) -> np.ndarray:
    """The upper triangle whose product with its own transpose is `precision`."""
    return cholesky(precision[::-1, ::-1], lower=True)[::-1, ::-1]


class Triangles(NamedTuple):
    """Independent Gaussian vectors, as the regression of each entry on those before it.

    An entry's standardised residual is its value over its spread, plus the pull of those others.
    """

    slopes: Float[AnyArray, "T b b"]  # of each column's pull on the entries above the diagonal
    intercepts: Float[AnyArray, "T b"]
    spreads: Float[AnyArray, "T b"]  # of each entry, given those before it

    @classmethod
    def of(cls, roots: np.ndarray, means: np.ndarray) -> Self:
        """Build them from upper roots of the vectors' precisions.

        An entry is pulled only as far as those before it depart from their means.
        """
        slopes, spreads = np.triu(roots, 1), 1 / roots.diagonal(axis1=1, axis2=2)
        return cls(slopes, -(means[:, None] @ slopes)[:, 0], spreads)

    def residuals(self, values: Array, scale: Array, outside: Array | float = 0.0) -> Array:
        """Return the standardised residuals. `outside` is the pull of all that comes before."""
        pull = outside + self.intercepts + matmul(values[:, None], self.slopes)[:, 0]
        return values / (scale * self.spreads) + scale * pull

    def values(self, residuals: Array, scale: Array, outside: Array | float = 0.0) -> Array:
        """The inverse of `residuals`."""
        totals = residuals / scale - outside - self.intercepts
        return _solve(self.slopes, 1 / (scale**2 * self.spreads), totals)


def _solve(slopes: Array, diagonals: Array, totals: Array) -> Array:
    """The x of each row for which x @ slopes + x diagonal = total.

    It is differentiated through that equation, so no derivative is the size of a matrix.
    """

    def equation(x: Array) -> Array:
        return matmul(x[:, None], slopes)[:, 0] + x * diagonals

    def solve(_: object, totals: Array, transposed: bool = False) -> Array:
        def one(slopes: Array, diagonal: Array, total: Array) -> Array:
            upper = jnp.where(jnp.eye(len(total), dtype=bool), diagonal, slopes)
            # LAPACK reads a matrix by columns, and so takes this transpose without a copy.
            return triangular_solve(upper.T, total, lower=True, transpose_a=not transposed)

        return each_matrix(one, slopes, diagonals, totals)

    return jax.lax.custom_linear_solve(equation, totals, solve, partial(solve, transposed=True))


class Cascade(NamedTuple):
    """The map between parameters and residuals at the start of a flat vector.

    It only scales the rest.
    """

    dense: Triangles  # just one
    periods: Triangles
    slopes: Float[AnyArray, "T b h"]  # of the pull that the dense part has on the periods

    @classmethod
    def of(cls, dense: np.ndarray, periods: np.ndarray, means: np.ndarray) -> Self:
        """Build it from the dense part's precision and the information on period effects."""
        (T, b, _), h = periods.shape, len(dense)
        cross, own = np.split(periods, [h], axis=-1)
        roots = np.stack([_upper_root(each + np.eye(b)) for each in own])
        slopes = np.stack([solve_triangular(*pair) for pair in zip(roots, cross, strict=True)])
        effects = Triangles.of(roots, means[h : h + T * b].reshape(T, b))
        explained = slopes.reshape(-1, h).T @ slopes.reshape(-1, h)
        cascade = cls(
            Triangles.of(_upper_root(dense - explained)[None], means[None, :h]),
            effects._replace(intercepts=effects.intercepts - slopes @ means[:h]),
            slopes,
        )
        return jax.tree.map(partial(np.ascontiguousarray, dtype="f4"), cascade)

    @property
    def spreads(self) -> np.ndarray:
        return np.r_[self.dense.spreads.ravel(), self.periods.spreads.ravel()]

    def values(self, residuals: Array, scale: Array) -> Array:
        dense, periods, rest = self._split(residuals)
        dense_scale, period_scale, rest_scale = self._split(scale)
        dense = self.dense.values(dense, dense_scale)[0]
        periods = self.periods.values(periods, period_scale, matmul(self.slopes, dense))
        return jnp.concatenate([dense, periods.ravel(), rest * rest_scale])

    def residuals(self, values: Array, scale: Array) -> Array:
        dense, periods, rest = self._split(values)
        dense_scale, period_scale, rest_scale = self._split(scale)
        periods = self.periods.residuals(periods, period_scale, matmul(self.slopes, dense[0]))
        dense = self.dense.residuals(dense, dense_scale)[0]
        return jnp.concatenate([dense, periods.ravel(), rest / rest_scale])

    def _split(self, vector: Array) -> tuple[Array, Array, Array]:
        T, b, h = self.slopes.shape
        dense, periods, rest = jnp.split(vector, [h, h + T * b])
        return dense[None], periods.reshape(T, b), rest
