"""Constant means, given the labels: von Mises-Fisher about their members' resultant."""

import jax.numpy as jnp
from jax import Array

from svmc import vmf
from svmc.inference.state import State
from svmc.models.posterior import Posterior
from svmc.vmf.table import HIGHEST


def update(key: Array, state: State, posterior: Posterior) -> State:
    resultant = jnp.matmul(state.members(), posterior.y.T, precision="highest")
    length = jnp.linalg.norm(resultant, axis=1, keepdims=True)
    radius = jnp.linalg.norm(state.params["mean"], axis=1, keepdims=True)
    centre = jnp.where(length > 0, resultant / length, state.params["mean"] / radius)
    rho = jnp.exp(jnp.minimum(state.params["nu"], HIGHEST))
    return state.with_params(mean=radius * vmf.sample(key, centre, rho * length[:, 0]))
