"""A copy of a posterior for gradients that only steer: float32, and laid out for reverse mode."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from svmc.gp.process import Design, Fields, Params, project
from svmc.models.posterior import Posterior


@jax.custom_vjp
def _project_both_ways(w: Array, rows: Array, transposed: Array) -> Fields:
    return project(w, rows)


_project_both_ways.defvjp(
    lambda w, rows, transposed: (project(w, rows), transposed),
    lambda transposed, cotangent: (project(cotangent, transposed), None, None),
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TwoWayDesign(Design):
    """The gradient in w is several times faster from a transposed copy of B."""

    transposed: Float[Array, "S n r"]

    def project(self, w: Array, params: Params) -> Fields:
        return _project_both_ways(w, self.rows, self.transposed)


def lowered(tree: Any) -> Any:
    """With every real number in float32."""
    return jax.tree.map(lambda x: jnp.float32(x) if jnp.result_type(x).kind == "f" else x, tree)


def for_gradients(posterior: Posterior, params: Params) -> Posterior:
    """At the omega of `params`."""
    copy = lowered(posterior.given_omega(params))
    if copy.process is None:
        return copy
    rows = copy.process.basis.at(params).rows
    return replace(copy, process=replace(copy.process, basis=TwoWayDesign(rows, rows.mT)))
