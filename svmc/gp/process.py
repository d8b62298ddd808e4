"""Gaussian-process fields at the training locations, as JAX functions of their parameters.

A field is mean + sigma * w @ B, with w standard normal. There are G groups of fields with A axes
each. S, the number of kernels, is 1 where the groups share one, and else G. The parameters are
`field`, which is w, and the standardised `omega` and `sigma` where those are learned.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from svmc.gp.basis import JITTER, Basis, padded_rank
from svmc.gp.kernels import AnyArray, Kernel, Scale, squared_distance
from svmc.support.compiling import each_matrix

Params = dict[str, AnyArray]  # unconstrained parameters, by name
Fields = Float[AnyArray, "G A n"]


def project(w: Float[Array, "G A r"], rows: Float[Array, "S r n"]) -> Fields:
    """w @ rows, with one matrix product for all the groups that share a kernel."""
    stacked = w.reshape(len(rows), -1, w.shape[-1])
    products = [jnp.matmul(stacked[s], rows[s], precision="highest") for s in range(len(rows))]
    return jnp.concatenate(products).reshape(*w.shape[:-1], -1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BasisMatrix:
    """B at one omega."""

    rows: Float[AnyArray, "S r n"]

    @property
    def rank(self) -> int:
        return self.rows.shape[1]

    def at(self, params: Params) -> "BasisMatrix":
        return self

    def project(self, w: Array, params: Params) -> Fields:
        return project(w, self.rows)

    def map_rows(self, function: Callable) -> "BasisMatrix":
        return BasisMatrix(function(self.rows))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Landmarks:
    """What it takes to compute B at any omega."""

    shapes: tuple[Kernel, ...] = field(metadata={"static": True})
    omega: Scale
    inner: Float[AnyArray, "S r r"]  # squared distances between the landmarks
    cross: Float[AnyArray, "S r n"]  # and from them to the locations
    used: Float[AnyArray, "S r"]  # 0 for padding

    @property
    def rank(self) -> int:
        return self.used.shape[1]

    def factor(self, params: Params) -> Float[Array, "S r r"]:
        """The Cholesky factor of the landmarks' correlations."""
        inner = self._correlate(params, self.inner) * self.used[:, None, :]
        diagonal = jnp.where(self.used > 0, JITTER, 1.0)
        return each_matrix(jnp.linalg.cholesky, inner + jax.vmap(jnp.diag)(diagonal))

    def at(self, params: Params) -> BasisMatrix:
        cross = self._correlate(params, self.cross)
        return BasisMatrix(
            each_matrix(partial(solve_triangular, lower=True), self.factor(params), cross)
        )

    def project(self, w: Array, params: Params) -> Fields:
        """w @ B without B, which takes r times as long to form."""
        factor = self.factor(params)
        stacked = w.reshape(len(factor), -1, w.shape[-1]).mT
        weights = each_matrix(partial(solve_triangular, lower=True, trans="T"), factor, stacked).mT
        return project(weights.reshape(w.shape), self._correlate(params, self.cross))

    def map_rows(self, function: Callable) -> Self:
        return replace(self, cross=function(self.cross))

    def _correlate(self, params: Params, squared: Array) -> Array:
        each = zip(self.shapes, self.omega.at(params["omega"]), squared, strict=True)
        rows = jnp.stack([shape.correlation(d / omega**2) for shape, omega, d in each])
        return rows * self.used[:, :, None]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Process:
    """The fields' prior at the training locations."""

    mean: Float[AnyArray, "G A"]
    omega: Scale
    sigma: Scale
    basis: BasisMatrix | Landmarks

    @classmethod
    def of(
        cls, kernels: tuple[Kernel, ...], bases: tuple[Basis, ...], mean: AnyArray, x: np.ndarray
    ) -> Self:
        """The arrays stay NumPy's, so their precision is still open."""
        rank = padded_rank(max(len(basis.rotation) for basis in bases))
        omega, sigma = Scale.of(kernels, "omega"), Scale.of(kernels, "sigma")
        if not omega.learned:
            rows = [b.evaluate(k, float(b.omega), x) for k, b in zip(kernels, bases, strict=True)]
            return cls(mean, omega, sigma, BasisMatrix(stack_padded(rows, rank)))
        points = [basis.landmarks for basis in bases]
        landmarks = Landmarks(
            shapes=tuple(kernel.with_scales(omega=1.0, sigma=1.0) for kernel in kernels),
            omega=omega,
            inner=stack_padded([squared_distance(p, p) for p in points], rank, axes=2),
            cross=stack_padded([squared_distance(p, x) for p in points], rank),
            used=stack_padded([np.ones(len(p)) for p in points], rank),
        )
        return cls(mean, omega, sigma, landmarks)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of w: (G, A, r)."""
        return (*self.mean.shape, self.basis.rank)

    def scales(self, params: Params) -> dict[str, Array]:
        """Return the scales that are learned, in their own units."""
        priors = {"omega": self.omega, "sigma": self.sigma}
        return {name: scale.at(params[name]) for name, scale in priors.items() if name in params}

    def given_omega(self, params: Params) -> Self:
        return replace(self, basis=self.basis.at(params))

    def deviation(self, params: Params) -> Fields:
        """The fields less their prior mean."""
        sigma = self.sigma.at(params.get("sigma"))
        return self.basis.project(sigma[:, None, None] * params["field"], params)

    def fields(self, params: Params) -> Fields:
        return self.mean[:, :, None] + self.deviation(params)


def stack_padded(arrays: list[np.ndarray], rank: int, axes: int = 1) -> np.ndarray:
    """Stack the kernels' arrays, with zeros that fill the first `axes` out to `rank`."""

    def padded(array: np.ndarray) -> np.ndarray:
        widths = [(0, rank - size if i < axes else 0) for i, size in enumerate(array.shape)]
        return np.pad(array, widths)

    if len(arrays) == 1 and arrays[0].shape[:axes] == (rank,) * axes:
        return arrays[0][None]  # which spares two copies of a large basis
    return np.stack([padded(array) for array in arrays])
