"""A copy of a posterior for gradients that only steer: float32, and laid out for reverse mode.

A product's gradient is several times faster from a transposed copy of the matrix.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from svmc.gp.process import Fields, Params
from svmc.inference.metric.head import HeadDesign, Matrices, product, with_head
from svmc.models.posterior import Posterior
from svmc.models.priors import PeriodEffects, Regression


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
    transposed: Float[Array, "n r"] = field(kw_only=True)

    def sums(self, coefficients: Array) -> Array:
        return _both_ways(coefficients, (self.features[None],), (self.transposed[None],), 0)


@jax.custom_vjp
def _along_rows(coefficients: Array, features: Array) -> Array:
    """Both this product and its gradient read the features in the order in which they lie."""
    return coefficients @ features


_along_rows.defvjp(
    lambda coefficients, features: (coefficients @ features, features),
    lambda features, cotangent: ((features @ cotangent.mT).mT, None),
)


class TwoWayPeriodEffects(PeriodEffects):
    def sums(self, coefficients: Array) -> Array:
        return _along_rows(coefficients, self.features)


def lowered(tree: Any) -> Any:
    """With every real number in float32."""
    return jax.tree.map(lambda x: jnp.float32(x) if jnp.result_type(x).kind == "f" else x, tree)


def for_gradients(posterior: Posterior, params: Params, head: Any = None) -> Posterior:
    """At the omega of `params`, and by default with the whole basis."""
    copy = lowered(with_head(posterior, params, head))
    for name, prior in copy.priors.items():
        if isinstance(prior, Regression):
            copy.priors[name] = TwoWayRegression(**vars(prior), transposed=prior.features.T)
        elif isinstance(prior, PeriodEffects):
            copy.priors[name] = TwoWayPeriodEffects(**vars(prior))
    if copy.process is None:
        return copy
    basis = copy.process.basis
    transposed = tuple(rows.mT for rows in basis.heads)
    basis = TwoWayDesign(basis.rows, basis.heads, basis.choice, transposed)
    return replace(copy, process=replace(copy.process, basis=basis))
