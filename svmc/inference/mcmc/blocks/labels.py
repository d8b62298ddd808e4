"""Labels, given everything else."""

import jax
import jax.numpy as jnp
from jax import Array

from svmc.inference.mcmc.blocks import Context, Info
from svmc.inference.state import State


def update(key: Array, state: State, context: Context) -> tuple[State, Info]:
    joint = context.posterior.log_joint(state.params, state.fields)
    pointwise = jax.nn.logsumexp(joint, axis=0)
    below = jnp.cumsum(jnp.exp(joint[:-1] - pointwise[None]), axis=0)
    uniform = jax.random.uniform(key, (1, len(pointwise)), pointwise.dtype)
    labels = jnp.sum(below <= uniform, axis=0, dtype=jnp.int32)
    return state._replace(labels=labels), Info()
