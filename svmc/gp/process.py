"""Gaussian-process fields at the training locations, as JAX functions of their parameters.

There are G groups of fields with A axes each. S, the number of kernels, is 1 where the groups
share one, and else G. A learned scale is median * exp(spread * u), with u standard normal.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from svmc.compiling import in_turn
from svmc.gp.basis import JITTER, Basis, padded_rank
from svmc.gp.kernels import AnyArray, Kernel, LogNormal, median, squared_distance

Params = dict[str, AnyArray]
DENSE_SIZE = 640  # field coefficients in the dense part of the sampler's metric, at most
PATTERNS = 48  # for each field, at most


class Scale(NamedTuple):
    """omega or sigma for each kernel. A spread of 0 holds it fixed."""

    median: AnyArray
    spread: AnyArray

    @classmethod
    def of(cls, kernels: tuple[Kernel, ...], name: str) -> Self:
        values = [getattr(kernel, name) for kernel in kernels]
        spreads = [value.spread if isinstance(value, LogNormal) else 0.0 for value in values]
        return cls(np.array([median(value) for value in values]), np.array(spreads))

    def at(self, u: AnyArray | None) -> AnyArray:
        if u is None:
            return self.median
        return self.median * u.__array_namespace__().exp(self.spread * u)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Landmarks:
    """What it takes to compute the basis again at another omega."""

    shapes: tuple[Kernel, ...] = field(metadata={"static": True})
    omega: Scale
    inner: Float[Array, "S r r"]  # squared distances
    cross: Float[Array, "S r n"]
    real: Float[Array, "S r"]  # 0 for padding
    reading: Float[Array, "S r r"]  # from a field at the landmarks to its amount of each pattern

    def _correlate(self, params: Params, squared: Array) -> Array:
        parts = zip(self.shapes, self.omega.at(params["omega"]), squared, strict=True)
        rows = jnp.stack([shape.correlation(d / omega**2) for shape, omega, d in parts])
        return rows * self.real[:, :, None]

    def factor(self, params: Params) -> Float[Array, "S r r"]:
        inner = self._correlate(params, self.inner) * self.real[:, None, :]
        diagonal = jnp.where(self.real > 0, JITTER, 1.0)
        return in_turn(jnp.linalg.cholesky, inner + jax.vmap(jnp.diag)(diagonal))

    def design(self, params: Params) -> Float[Array, "S r n"]:
        cross = self._correlate(params, self.cross)
        return in_turn(partial(solve_triangular, lower=True), self.factor(params), cross)

    def project(self, params: Params) -> Float[Array, "G A n"]:
        """w @ B without B, which takes r times as long to form."""
        w, factor = params["field"], self.factor(params)
        stacked = w.reshape(len(factor), -1, w.shape[-1]).mT
        weights = in_turn(partial(solve_triangular, lower=True, trans="T"), factor, stacked).mT
        return _project(weights.reshape(w.shape), self._correlate(params, self.cross))


def _project(w: Array, design: Array) -> Array:
    """One matrix product for all the groups that share a kernel."""
    stacked = w.reshape(len(design), -1, w.shape[-1])
    rows = [jnp.matmul(stacked[s], design[s], precision="highest") for s in range(len(design))]
    return jnp.concatenate(rows).reshape(*w.shape[:-1], -1)


@jax.custom_vjp
def _project_both_ways(w: Array, design: Array, transposed: Array) -> Array:
    """`_project`, whose gradient in w is several times faster from a transposed copy."""
    return _project(w, design)


_project_both_ways.defvjp(
    lambda w, design, transposed: (_project(w, design), transposed),
    lambda transposed, cotangent: (_project(cotangent, transposed), None, None),
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Process:
    """The fields' prior. It has `landmarks` in place of `design` while omega is free.

    Where a scale is learned, the meaning of w changes with it. `patterns` are then fixed,
    orthonormal functions, smoothest first, in whose terms the sampler knows what the data say.
    """

    offset: Float[Array, "G A"]
    sigma: Scale
    design: Float[Array, "S r n"] | None = None
    transposed: Float[Array, "S n r"] | None = None
    landmarks: Landmarks | None = None
    patterns: Float[Array, "S J n"] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the whitened fields: (G, A, r)."""
        rows = self.design if self.landmarks is None else self.landmarks.real
        assert rows is not None
        return (*self.offset.shape, rows.shape[1])

    def loadings(self, params: Params) -> Float[Array, "S r r"]:
        """Roughly how much of each pattern, the first J and the rest, each entry of w adds."""
        if self.landmarks is None:  # the rows of B are the patterns
            assert self.design is not None
            unit = jax.vmap(jnp.diag)(jnp.linalg.norm(self.design, axis=-1))
        else:
            unit = self.landmarks.factor(params).mT @ self.landmarks.reading
        return self.sigma.at(params.get("sigma"))[:, None, None] * unit

    def hold_omega(self, params: Params) -> Self:
        if self.landmarks is None:
            return self
        return replace(self, design=self.landmarks.design(params), landmarks=None)

    def for_gradients(self) -> Self:
        assert self.design is not None
        return replace(self, transposed=self.design.mT)

    def deviation(self, params: Params) -> Float[Array, "G A n"]:
        """The fields less their prior mean."""
        if self.landmarks is None:
            assert self.design is not None
            sigma = self.sigma.at(params.get("sigma"))
            w = sigma[:, None, None] * params["field"]
            if self.transposed is None:
                return _project(w, self.design)
            return _project_both_ways(w, self.design, self.transposed)
        unit = self.landmarks.project(params)
        return self.sigma.at(params.get("sigma"))[:, None, None] * unit

    def values(self, params: Params) -> Float[Array, "G A n"]:
        return self.offset[:, :, None] + self.deviation(params)


def build_process(
    kernels: tuple[Kernel, ...], bases: tuple[Basis, ...], offset: AnyArray, locations: np.ndarray
) -> Process:
    """Pad the bases to one rank. The arrays stay NumPy's, so their precision is still open."""
    rank = padded_rank(max(len(basis.landmarks) for basis in bases))
    omega, sigma = Scale.of(kernels, "omega"), Scale.of(kernels, "sigma")

    def padded(arrays: list[np.ndarray], axes: int = 1) -> AnyArray:
        def widths(array: np.ndarray) -> list[tuple[int, int]]:
            return [(0, rank - size if i < axes else 0) for i, size in enumerate(array.shape)]

        return np.stack([np.pad(array, widths(array)) for array in arrays])

    rows = [b.evaluate(k, float(b.omega), locations) for k, b in zip(kernels, bases, strict=True)]
    if not (omega.spread.any() or sigma.spread.any()):
        return Process(offset, sigma, design=padded(rows))
    count = min(PATTERNS, max(DENSE_SIZE // offset.size, 1))
    if not omega.spread.any():
        unit = padded([row / np.linalg.norm(row, axis=1, keepdims=True) for row in rows])
        return Process(offset, sigma, design=padded(rows), patterns=unit[:, :count])
    patterns = [np.linalg.svd(row, full_matrices=False)[2] for row in rows]
    points = [basis.landmarks for basis in bases]
    landmarks = Landmarks(
        tuple(kernel.with_scales(omega=1.0, sigma=1.0) for kernel in kernels),
        omega,
        padded([squared_distance(x, x) for x in points], axes=2),
        padded([squared_distance(x, locations) for x in points]),
        padded([np.ones(len(x)) for x in points]),
        padded(list(map(_reading, kernels, bases, rows, patterns)), axes=2),
    )
    return Process(offset, sigma, landmarks=landmarks, patterns=padded(patterns)[:, :count])


def _reading(kernel: Kernel, basis: Basis, design: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Interpolation at the basis's own omega, which serves for any smoother field too."""
    return np.linalg.solve(basis.factor(kernel, float(basis.omega)).T, design @ patterns.T)
