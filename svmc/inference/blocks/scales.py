"""The kernel's learned scales, by Metropolis moves with the labels summed out.

Holding the whitened field w while a scale changes moves what the data have pinned down, and holding
the field itself leaves the scale no room. So a move holds the field at the first few landmarks,
about as many as the data inform, and holds the rest of w.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from svmc.gp.process import Params
from svmc.inference.state import State, choose
from svmc.models.posterior import Posterior

TRIES = 4  # for each kernel
# omega moves in whole steps of 1/64 of its prior's standard deviation. Draws then share values, and
# a prediction needs one factorisation for each value and not one for each draw.
LATTICE = 64


def update(
    key: Array, state: State, posterior: Posterior, step: Array, informed: Array
) -> tuple[State, Array]:
    """Also returns the acceptance rate. The labels are stale afterwards."""
    process = posterior.process
    assert process is not None
    landmarks, S, (G, A, r) = process.landmarks, len(process.sigma.median), process.shape

    def factorise(params: Params) -> Array | None:
        return None if landmarks is None else landmarks.factor(params)

    def log_density(state: State) -> Array:
        return posterior.log_prior(state.params) + posterior.pointwise(*state[:2]).sum()

    def attempt(carry: tuple, task: tuple[Array, ...]) -> tuple[tuple, Array]:
        (old, factor, density), (kernel, normal, uniform) = carry, task
        jumps = step * normal[:, None] * (jnp.arange(S) == kernel)[None]
        params = dict(old.params)
        if "omega" in params:
            params["omega"] += jnp.round(jumps[0] * LATTICE) / LATTICE
        if "sigma" in params:
            params["sigma"] += jumps[1]
        new_factor = factorise(params)

        ratio = process.sigma.at(old.params.get("sigma")) / process.sigma.at(params.get("sigma"))
        carried = ratio[:, None, None] * params["field"]
        log_stretch = jnp.log(ratio)[:, None]
        if factor is not None:
            at_landmarks = factor @ carried.reshape(S, -1, r).mT
            carried = solve_triangular(new_factor, at_landmarks, lower=True).mT.reshape(G, A, r)
            log_stretch += jnp.log(jnp.linalg.diagonal(factor) / jnp.linalg.diagonal(new_factor))
        held = jnp.arange(r)[None] < (informed * 2 ** (uniform[0] - 0.5))[:, None]
        params["field"] = jnp.where(held[:, None], carried, params["field"])

        new = State(params, process.values(params, new_factor), old.labels)
        new_density = log_density(new)
        log_ratio = new_density - density + A * jnp.sum(held * log_stretch)
        acceptance = jnp.where(jnp.isfinite(log_ratio), jnp.exp(jnp.minimum(log_ratio, 0)), 0)
        return choose(uniform[1] < acceptance, (new, new_factor, new_density), carry), acceptance

    first, second = jax.random.split(key)
    tasks = (
        jnp.arange(S * TRIES) % S,
        jax.random.normal(first, (S * TRIES, 2)),
        jax.random.uniform(second, (S * TRIES, 2)),
    )
    start = (state, factorise(state.params), log_density(state))
    (state, _, _), acceptance = jax.lax.scan(attempt, start, tasks)
    return state, acceptance.mean()
