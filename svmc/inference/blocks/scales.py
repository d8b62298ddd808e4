"""The kernel's learned scales, by Metropolis moves with the labels summed out.

Holding the whitened field w while a scale changes moves what the data have pinned down, and holding
the field itself leaves the scale no room. So a move holds something in between. Given noisy
measurements of the field's smoothest patterns, about as noisy as the data, w is Gaussian; the move
holds the measurements and w's standardised departure from that Gaussian's mean. This is Murray and
Adams's surrogate data method, at a cost that grows with the patterns and not with the data.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from svmc.gp.process import Params, Process
from svmc.inference.state import State, acceptance_probability, choose
from svmc.models.posterior import Posterior

TRIES = 4  # for each kernel
# omega moves in whole steps of 1/64 of its prior's standard deviation. Draws then share values, and
# a prediction needs one factorisation for each value and not one for each draw.
LATTICE = 64


class Given(NamedTuple):
    """w given the measurements: N(mean, I - axes @ diag(1 - shrink^2) @ axes.T)."""

    mean: Float[Array, "G A r"]
    axes: Float[Array, "G r J"]
    shrink: Float[Array, "G J"]
    log_evidence: Float[Array, ""]  # of the measurements

    def scaled(self, x: Array, power: float) -> Array:
        return x + ((x @ self.axes) * (self.shrink[:, None] ** power - 1)) @ self.axes.mT


def _gains(process: Process, params: Params, information: Array) -> tuple[Array, Array, Array]:
    """The singular value decomposition of the map from w to measurements of unit noise."""
    if process.landmarks is None:  # the rows of B are orthogonal already
        assert process.design is not None
        values = jnp.linalg.norm(process.design, axis=-1)
        left = right = jnp.eye(values.shape[-1])[None]
    else:
        left, values, right = jnp.linalg.svd(
            process.landmarks.loadings(params), full_matrices=False
        )
    growth = process.sigma.at(params.get("sigma")) * jnp.sqrt(information)
    return left, growth[:, None] * values, right


def _condition(gains: tuple[Array, Array, Array], measured: Array) -> Given:
    left, gain, right = gains
    seen, variance = measured @ right.mT, 1 + gain[:, None] ** 2
    log_evidence = -jnp.sum(seen**2 / variance + jnp.log(variance)) / 2
    mean = (seen * gain[:, None] / variance) @ left.mT
    return Given(mean, left, jax.lax.rsqrt(variance[:, 0]), log_evidence)


def update(
    key: Array, state: State, posterior: Posterior, step: Array, information: Array
) -> tuple[State, Array]:
    """Also returns the acceptance rate. The labels are stale afterwards."""
    process = posterior.process
    assert process is not None
    S = len(process.sigma.median)

    def log_density(state: State) -> Array:
        prior = posterior.log_prior(state.params | {"field": jnp.zeros(())})
        return prior + posterior.pointwise(state.params, state.values).sum()

    def attempt(carry: tuple, task: tuple[Array, ...]) -> tuple[tuple, Array]:
        (old, gains, density), (kernel, noise, uniform) = carry, task
        w, (left, gain, right) = old.params["field"], gains
        measured = ((w @ left) * gain[:, None]) @ right + noise
        before = _condition(gains, measured)

        sizes = 2 * uniform[:2] - 1
        sizes += jnp.sign(sizes) / 2  # tiny jumps would be wasted
        jumps = step * sizes[:, None] * (jnp.arange(S) == kernel)[None]
        params = dict(old.params)
        if "omega" in params:
            params["omega"] += jnp.round(jumps[0] * LATTICE) / LATTICE
        if "sigma" in params:
            params["sigma"] += jumps[1]
        new_gains = _gains(process, params, information)
        after = _condition(new_gains, measured)
        params["field"] = after.mean + after.scaled(before.scaled(w - before.mean, -1), 1)

        new = State(params, process.values(params), old.labels)
        new_density = log_density(new)
        log_ratio = new_density - density + after.log_evidence - before.log_evidence
        acceptance = acceptance_probability(log_ratio)
        return choose(uniform[2] < acceptance, (new, new_gains, new_density), carry), acceptance

    first, second = jax.random.split(key)
    gains = _gains(process, state.params, information)
    tasks = (
        jnp.arange(S * TRIES) % S,
        jax.random.normal(first, (S * TRIES, *process.offset.shape, gains[1].shape[-1])),
        jax.random.uniform(second, (S * TRIES, 3)),
    )
    (state, _, _), acceptance = jax.lax.scan(attempt, (state, gains, log_density(state)), tasks)
    return state, acceptance.mean()
