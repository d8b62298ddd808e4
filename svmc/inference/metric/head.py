"""The head of a basis: the leading functions, which are all that the data inform.

The joint move carries only those. The prior rules the tail, which is where elliptical slice
sampling is at its best. Warm-up measures where the head ends, with no new compilation.
"""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from svmc.gp.process import BasisMatrix, Fields, Params, project
from svmc.models.posterior import Posterior
from svmc.models.priors import KernelScale
from svmc.support.devices import on_cpu

TAIL_INFORMATION = 0.5  # that the data may have on all of one field's later coefficients together
LEAST_HEAD = 32  # a shorter one saves little, and the tail matters where z strays near 0
Matrices = tuple[Float[Array, "S rows columns"], ...]


def possible_heads(posterior: Posterior) -> list[int]:
    """A tail needs the slice block, and coefficients whose meaning no learned scale changes."""
    rank = posterior.shapes.get("field", (0,))[-1]
    if not rank or not posterior.kind.field_likelihood or posterior.having(KernelScale):
        return [rank]
    return [size for size in (rank // 8, rank // 4, rank // 2) if size >= LEAST_HEAD] + [rank]


def shortest_head(information: Float[np.ndarray, "G A r"], posterior: Posterior) -> int:
    def tail(head: int) -> float:
        return information[..., head:].sum(axis=-1).max(initial=0)

    return next(head for head in possible_heads(posterior) if tail(head) <= TAIL_INFORMATION)


def product(x: Array, matrices: Matrices, choice: Int[Array, ""] | int = 0) -> Array:
    """x times one of the matrices. Each is a corner of the last, with zeros for the rest."""

    def times(matrix: Array, x: Array) -> Array:
        own = project(x[..., : matrix.shape[1]], matrix)
        return jnp.pad(own, [(0, 0), (0, 0), (0, matrices[-1].shape[2] - matrix.shape[2])])

    return jax.lax.switch(choice, [partial(times, matrix) for matrix in matrices], x)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HeadMatrix(BasisMatrix):
    """B with zeros for its tail."""

    heads: Matrices
    choice: Int[Array, ""]

    def project(self, w: Array, params: Params) -> Fields:
        return product(w, self.heads, self.choice)


def with_head(posterior: Posterior, params: Params, head: Int[Array, ""] | None) -> Posterior:
    """Return the posterior at the omega of `params`, with products that reach to `head`."""
    if (process := posterior.process) is None:
        return posterior
    rows, sizes = process.basis.at(params).rows, possible_heads(posterior)
    if head is None or not on_cpu():  # a GPU would wait for the host at each choice
        heads, choice = (rows,), jnp.array(0)
    else:
        heads, choice = tuple(rows[:, :size] for size in sizes), jnp.sum(np.array(sizes) < head)
    return replace(posterior, process=replace(process, basis=HeadMatrix(rows, heads, choice)))
