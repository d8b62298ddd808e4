"""nu and phi, given the labels and the means, by NUTS."""

import blackjax
import jax
import jax.numpy as jnp
from jax import Array

from svmc.inference.integrator import rotating_leapfrog
from svmc.inference.state import State
from svmc.models.posterior import Posterior
from svmc.vmf.table import tabulated_log_density

MAX_DOUBLINGS = 4


def update(key: Array, state: State, posterior: Posterior, step: Array) -> tuple[State, Array]:
    """Also returns the acceptance rate.

    Only the phi of each observation's own component meets the data. The others are prior draws.
    """
    params, members = state.params, state.members()
    K, D = len(members), len(posterior.y)
    versine = state.assigned(posterior.versine(posterior.form.link(params, state.values)))
    # An observation's information on nu is at most about 0.7 (D - 1). The labels are held, so the
    # metric may depend on them, and it suits a component however many members it has just now.
    scale = jax.lax.rsqrt(1 / posterior.tau**2 + 0.7 * (D - 1) * members.sum(axis=1))

    def log_density(position: Array) -> Array:
        nu, phi = scale * position[:K], position[K:]
        log_rho = nu @ members + (posterior.varsigma * phi if "phi" in params else 0)
        prior = -(jnp.sum((nu / posterior.tau) ** 2) + jnp.sum(phi**2)) / 2
        return prior + tabulated_log_density(posterior.table, log_rho, versine).sum()

    own = [state.assigned(params["phi"])] if "phi" in params else []
    start = blackjax.nuts.init(jnp.concatenate([params["nu"] / scale, *own]), log_density)
    nuts, prior = jax.random.split(key)
    kernel = blackjax.nuts.build_kernel(rotating_leapfrog)
    end, info = kernel(nuts, start, log_density, step, jnp.ones_like(start.position), MAX_DOUBLINGS)
    state = state.with_params(nu=scale * end.position[:K])
    if "phi" in params:
        fresh = jax.random.normal(prior, members.shape)
        state = state.with_params(phi=jnp.where(members > 0, end.position[None, K:], fresh))
    return state, info.acceptance_rate
