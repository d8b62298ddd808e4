"""Constant weights, given the labels: Dirichlet(1 + counts)."""

import jax
import jax.numpy as jnp
from jax import Array

from svmc.inference.state import State


def update(key: Array, state: State) -> State:
    # A gamma variate of whole shape is a sum of exponentials: one for the prior and one for each
    # member. That compiles in a fraction of the time that a rejection sampler takes.
    members = state.members()
    K, n = members.shape
    draws = jax.random.exponential(key, (K + n,), members.dtype)
    logs = jnp.log(draws[:K] + members @ draws[K:] + jnp.finfo(draws.dtype).tiny)
    return state.with_params(logit=logs[:-1] - logs[-1])
