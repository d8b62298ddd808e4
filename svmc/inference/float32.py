"""A copy of a posterior for gradients that only steer: float32, and laid out for reverse mode.

A product's gradient is several times faster from a transposed copy of the matrix.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from svmc.gp.process import Fields, Params
from svmc.inference.metric.head import HeadDesign, Matrices, product, with_head
from svmc.models.posterior import Posterior
from svmc.models.priors import Regression


@jax.custom_vjp
def _both_ways(w: Array, matrices: Matrices, transposed: Matrices, choice: Any) -> Fields:
    return product(w, matrices, choice)


_both_ways.defvjp(
    lambda w, matrices, transposed, choice: (product(w, matrices, choice), (transposed, choice)),
    lambda kept, cotangent: (product(cotangent, *kept), None, None, None),
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TwoWayDesign(HeadDesign):
    transposed: Matrices

    def project(self, w: Array, params: Params) -> Fields:
        return _both_ways(w, self.heads, self.transposed, self.choice)


class TwoWayRegression(Regression):
    transposed: Float[Array, "n r"]

    def value(self, parameter: Array) -> Array:
        return _both_ways(parameter, (self.features[None],), (self.transposed[None],), 0)


def lowered(tree: Any) -> Any:
    """With every real number in float32."""
    return jax.tree.map(lambda x: jnp.float32(x) if jnp.result_type(x).kind == "f" else x, tree)


def for_gradients(posterior: Posterior, params: Params, head: Any = None) -> Posterior:
    """At the omega of `params`, and by default with the whole basis."""
    copy = lowered(with_head(posterior, params, head))
    for name, prior in copy.priors.items():
        if isinstance(prior, Regression):
            copy.priors[name] = TwoWayRegression(prior.shape, prior.features, prior.features.T)
    if copy.process is None:
        return copy
    basis = copy.process.basis
    transposed = tuple(rows.mT for rows in basis.heads)
    basis = TwoWayDesign(basis.rows, basis.heads, basis.choice, transposed)
    return replace(copy, process=replace(copy.process, basis=basis))
