"""nu and phi, given the labels and the means, by NUTS. log rho is nu plus varsigma phi."""

import blackjax
import jax
import jax.numpy as jnp
from jax import Array

from svmc.inference.mcmc.blocks import Info
from svmc.inference.mcmc.integrator import rotating_leapfrog
from svmc.inference.state import State
from svmc.models import directional
from svmc.models.posterior import Posterior
from svmc.models.priors import LogConcentration, Residual
from svmc.vmf.series import concentration

MAX_DOUBLINGS = 4
INFORMATION = 0.7  # the most Fisher information on nu from one observation, for each dimension


def nuts_concentration(
    key: Array, state: State, posterior: Posterior, step: Array | None
) -> tuple[State, Info]:
    """Only the phi of each observation's own component meets the data. The rest are prior draws."""
    (name,), residuals = posterior.having(LogConcentration), posterior.having(Residual)
    prior, y = posterior.priors[name], posterior.observed.y
    K, D = prior.shape[0], len(y)
    members = state.members(K)

    def own(rows: Array) -> Array:
        return jnp.sum(members * rows, axis=0)

    versine = own(posterior.mixture(state.params, state.fields).versine(y))
    # The labels are held, so the metric may depend on them, and it suits a component however many
    # members it has just now.
    counts = posterior.masked(members).sum(axis=1)
    scale = jax.lax.rsqrt(prior.precision() + INFORMATION * (D - 1) * counts)

    def log_density(position: Array) -> Array:
        nu, phi = scale * position[:K], position[K:]
        log_rho, total = own(nu[:, None]), prior.log_density(nu)
        for residual in residuals:
            log_rho += posterior.priors[residual].value(phi)
            total += posterior.priors[residual].log_density(phi)
        pointwise = directional.log_density(D, concentration(log_rho), versine)
        return total + posterior.masked(pointwise).sum()

    position = [state.params[name] / scale, *(own(state.params[each]) for each in residuals)]
    start = blackjax.nuts.init(jnp.concatenate(position), log_density)
    nuts_key, prior_key = jax.random.split(key)
    kernel = blackjax.nuts.build_kernel(rotating_leapfrog)
    unit_metric = jnp.ones_like(start.position)
    end, info = kernel(nuts_key, start, log_density, step, unit_metric, MAX_DOUBLINGS)

    moved = {name: scale * end.position[:K]}
    for residual in residuals:
        fresh = posterior.priors[residual].draw(prior_key)
        moved[residual] = jnp.where(members > 0, end.position[None, K:], fresh)
    leapfrogs = info.num_integration_steps.astype(int)
    return state.with_params(**moved), Info(info.acceptance_rate, leapfrogs, info.is_divergent)
