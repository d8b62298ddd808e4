"""Fixed functions in whose terms the sampler knows what the data say of the fields.

Where a kernel's scale is learned, the meaning of w changes with it. Patterns are orthonormal,
smoothest first, and the same at every scale.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from svmc.gp.basis import Basis
from svmc.gp.kernels import AnyArray, Kernel, Scale
from svmc.gp.process import BasisMatrix, Params, Process, stack_padded

DENSE_SIZE = 640  # field coefficients in the dense part of the metric, at most
MOST_PATTERNS = 48  # for each field
ROUNDING = 1e-14  # of the largest eigenvalue of B @ B.T


def pattern_bases(
    kernels: tuple[Kernel, ...], bases: tuple[Basis, ...], x: np.ndarray
) -> tuple[Basis, ...]:
    """Return each kernel's basis, rotated so that it is orthonormal over the locations `x`."""
    found = []
    for kernel, basis in zip(kernels, bases, strict=False):
        gram = basis.gram(kernel, x)
        squares, axes = np.diag(gram), np.eye(len(gram))
        if Scale.of(kernels, "omega").learned:  # any other basis is orthogonal already
            squares, axes = (each[..., ::-1] for each in np.linalg.eigh(gram))
        lengths = np.sqrt(np.maximum(squares, ROUNDING * squares.max()))
        found.append(basis._replace(rotation=(axes / lengths).T @ basis.rotation))
    return tuple(found)


class Patterns(NamedTuple):
    functions: Float[AnyArray, "S J n"]
    # For a learned omega: from a field at the landmarks to its amount of each pattern.
    reading: Float[AnyArray, "S r r"] | None

    @classmethod
    def of(
        cls, process: Process, kernels: tuple[Kernel, ...], bases: tuple[Basis, ...], x: np.ndarray
    ) -> Self:
        """Evaluate the `pattern_bases` at any of their locations."""
        rank = process.basis.rank
        count = min(MOST_PATTERNS, max(DENSE_SIZE // process.mean.size, 1), rank)
        functions, readings = [], []
        for kernel, basis in zip(kernels, bases, strict=True):
            omega, first = float(basis.omega), basis._replace(rotation=basis.rotation[:count])
            functions.append(first.evaluate(kernel, omega, x))
            if process.omega.learned:
                # Interpolation at the basis's own omega serves for any smoother field too.
                amounts = np.linalg.inv(basis.rotation)
                readings.append(np.linalg.solve(basis.factor(kernel, omega).T, amounts))
        reading = stack_padded(readings, rank, axes=2) if readings else None
        return cls(stack_padded(functions, count), reading)

    @property
    def J(self) -> int:
        return self.functions.shape[1]

    def loadings(self, process: Process, params: Params) -> Float[Array, "S r r"]:
        """Return roughly how much of each pattern each entry of w adds to a field."""
        if isinstance(process.basis, BasisMatrix):  # the rows of B are the patterns
            unit = jax.vmap(jnp.diag)(jnp.linalg.norm(process.basis.rows, axis=-1))
        else:
            assert self.reading is not None
            unit = process.basis.factor(params).mT @ self.reading
        return process.sigma.at(params.get("sigma"))[:, None, None] * unit
