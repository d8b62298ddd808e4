"""Copies for gradients that only steer: float32, and on a CPU laid out for reverse mode.

There, a product's gradient is several times faster from a transposed copy of the matrix.
"""

from dataclasses import dataclass, replace

import jax
from jaxtyping import Array, PyTree

from svmc.gp.process import Fields, Params, Process
from svmc.inference.metric.head import HeadMatrix, Matrices, product


@jax.custom_vjp
def _both_ways(w: Array, matrices: Matrices, transposed: Matrices, choice: Array) -> Fields:
    return product(w, matrices, choice)


_both_ways.defvjp(
    lambda w, matrices, transposed, choice: (product(w, matrices, choice), (transposed, choice)),
    lambda kept, cotangent: (product(cotangent, *kept), None, None, None),
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TwoWayMatrix(HeadMatrix):
    transposed: Matrices

    def project(self, w: Array, params: Params) -> Fields:
        return _both_ways(w, self.heads, self.transposed, self.choice)


def lowered(tree: PyTree) -> PyTree:
    """Return the tree with every real number in float32. NumPy's arrays stay NumPy's."""
    return jax.tree.map(lambda x: x.astype("f4") if x.dtype.kind == "f" else x, tree)


def two_way(process: Process) -> Process:
    """A copy of the process of a posterior `with_head`."""
    basis = process.basis
    assert isinstance(basis, HeadMatrix)
    transposed = tuple(rows.mT for rows in basis.heads)
    return replace(process, basis=TwoWayMatrix(basis.rows, basis.heads, basis.choice, transposed))
