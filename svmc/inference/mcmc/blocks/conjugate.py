"""The steps of the paper's sweep that are exact draws from a conditional distribution."""

import jax
import jax.numpy as jnp
from jax import Array

from svmc import vmf
from svmc.inference.state import State
from svmc.models.posterior import Posterior
from svmc.models.priors import FlatDirichlet, LogConcentration, UniformDirection
from svmc.vmf.series import concentration


def draw_labels(key: Array, state: State, posterior: Posterior) -> State:
    """Each observation's label is k with a chance in proportion to weight_k vMF(y | m_k, rho_k)."""
    joint = posterior.log_joint(state.params, state.fields)
    pointwise = jax.nn.logsumexp(joint, axis=0)
    below = jnp.cumsum(jnp.exp(joint[:-1] - pointwise[None]), axis=0)
    uniform = jax.random.uniform(key, (1, len(pointwise)), pointwise.dtype)
    return state._replace(labels=jnp.sum(below <= uniform, axis=0, dtype=jnp.int32))


def draw_weights(key: Array, state: State, posterior: Posterior) -> State:
    """Constant weights are Dirichlet(1 + each component's number of members)."""
    (name,) = posterior.having(FlatDirichlet)
    K = len(state.params[name]) + 1
    members = posterior.masked(state.members(K))
    # A gamma variate of whole shape is a sum of exponentials: one for the prior and one for each
    # member. That compiles in a fraction of the time that a rejection sampler takes.
    draws = jax.random.exponential(key, (K + members.shape[1],), members.dtype)
    gammas = draws[:K] + jnp.matmul(members, draws[K:], precision="highest")
    logs = jnp.log(gammas + jnp.finfo(draws.dtype).tiny)
    return state.with_params(**{name: logs[:-1] - logs[-1]})


def draw_means(key: Array, state: State, posterior: Posterior) -> State:
    """A constant mean is vMF(r / |r|, rho |r|), where r is the sum of its members' directions."""
    (name,), (nu,) = posterior.having(UniformDirection), posterior.having(LogConcentration)
    vectors = state.params[name]
    radius = jnp.linalg.norm(vectors, axis=1, keepdims=True)
    members = posterior.masked(state.members(len(vectors)))
    resultant = jnp.matmul(members, posterior.observed.y.T, precision="highest")
    length = jnp.linalg.norm(resultant, axis=1, keepdims=True)
    centre = jnp.where(length > 0, resultant / length, vectors / radius)
    rho = concentration(state.params[nu])
    return state.with_params(**{name: radius * vmf.sample(key, centre, rho * length[:, 0])})
