"""Constant weights, given the labels: Dirichlet(1 + counts)."""

import jax
import jax.numpy as jnp
from jax import Array

from svmc.inference.mcmc.blocks import Context, Info
from svmc.inference.state import State
from svmc.models.priors import FlatDirichlet


def update(key: Array, state: State, context: Context) -> tuple[State, Info]:
    posterior = context.posterior
    (name,) = posterior.having(FlatDirichlet)
    K = len(state.params[name]) + 1
    members = posterior.masked(state.members(K))
    # A gamma variate of whole shape is a sum of exponentials: one for the prior and one for each
    # member. That compiles in a fraction of the time that a rejection sampler takes.
    draws = jax.random.exponential(key, (K + members.shape[1],), members.dtype)
    gammas = draws[:K] + jnp.matmul(members, draws[K:], precision="highest")
    logs = jnp.log(gammas + jnp.finfo(draws.dtype).tiny)
    return state.with_params(**{name: logs[:-1] - logs[-1]}), Info()
