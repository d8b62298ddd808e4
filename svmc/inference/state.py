"""What a chain carries from one sweep to the next."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.models.posterior import Values


class State(NamedTuple):
    params: Params
    values: Values  # the fields at the observations, kept in step with `params`
    labels: Int[Array, " n"]

    def with_params(self, **params: Array) -> "State":
        return self._replace(params=self.params | params)

    def members(self) -> Float[Array, "K n"]:
        """The labels as indicators."""
        nu = self.params["nu"]
        return (self.labels[None] == jnp.arange(len(nu))[:, None]).astype(nu.dtype)

    def assigned(self, rows: Float[Array, "K #n"]) -> Float[Array, " n"]:
        """Each observation's entry for its own component."""
        return jnp.sum(self.members() * rows, axis=0)


class Metric(NamedTuple):
    """A square root of the posterior covariance, for the joint move.

    It is dense over the leading basis functions and the scalar parameters, and diagonal beyond.
    """

    head: Float[AnyArray, "h h"]
    tail: Float[AnyArray, "G A rest"]
    rotation: Float[AnyArray, "S r r"] | None = None  # the basis functions meant are w @ rotation


class Tuning(NamedTuple):
    """What warm-up learns. `steps` are dual-averaging states, by the name of their block.

    Fixed scales have a `metric`. Learned ones have the `information` from which it follows, and
    the `jumps` of their own block.
    """

    steps: dict[str, Any]
    length: Float[AnyArray, "K n"]  # the typical |z|
    duration: Float[AnyArray, ""]  # of the joint move's trajectories, on average
    metric: Metric | None = None
    information: Float[AnyArray, "h h"] | None = None  # on the fields' patterns, and the scalars
    jumps: Float[AnyArray, "S d d"] | None = None


def acceptance_probability(log_ratio: Array) -> Array:
    return jnp.where(jnp.isfinite(log_ratio), jnp.exp(jnp.minimum(log_ratio, 0)), 0)


def choose(condition: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)
