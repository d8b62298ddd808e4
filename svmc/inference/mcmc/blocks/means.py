"""Constant means, given the labels: von Mises-Fisher about their members' resultant."""

import jax.numpy as jnp
from jax import Array

from svmc import vmf
from svmc.inference.mcmc.blocks import Context, Info
from svmc.inference.state import State
from svmc.models.priors import LogConcentration, UniformDirection
from svmc.vmf.series import concentration


def update(key: Array, state: State, context: Context) -> tuple[State, Info]:
    posterior = context.posterior
    (name,), (nu,) = posterior.having(UniformDirection), posterior.having(LogConcentration)
    vectors = state.params[name]
    radius = jnp.linalg.norm(vectors, axis=1, keepdims=True)
    members = posterior.masked(state.members(len(vectors)))
    resultant = jnp.matmul(members, posterior.observed.y.T, precision="highest")
    length = jnp.linalg.norm(resultant, axis=1, keepdims=True)
    centre = jnp.where(length > 0, resultant / length, vectors / radius)
    rho = concentration(state.params[nu])
    return state.with_params(**{name: radius * vmf.sample(key, centre, rho * length[:, 0])}), Info()
