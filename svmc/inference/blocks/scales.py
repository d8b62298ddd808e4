"""The kernel's learned scales, by Metropolis moves with the labels summed out.

Holding the whitened field w while a scale changes moves what the data have pinned down, and holding
the field itself leaves the scale no room. So a move holds something in between: noisy measurements
of the field's smoothest patterns, as informative as the data, and a draw from the prior that gives
w when it is conditioned on them. This is Murray and Adams's surrogate data method with Matheron's
rule, at a cost that grows with the patterns and not with the data.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve
from jaxtyping import Float

from svmc.compiling import in_turn
from svmc.gp.process import Params, Process
from svmc.inference.state import State, acceptance_probability, choose
from svmc.models.posterior import Posterior

TRIES = 3  # for each kernel
# omega moves in whole steps of 1/64 of its prior's standard deviation. Draws then share values, and
# a prediction needs one factorisation for each value and not one for each draw.
LATTICE = 64


class Gauge(NamedTuple):
    """A linear map from each group's w to m = A J measurements, which have unit noise."""

    loadings: Float[Array, "#G r J"]
    root: Float[Array, "G A J m"]  # of the data's information on the patterns
    factor: Float[Array, "G m m"]  # of the measurements' prior covariance

    @classmethod
    def at(cls, params: Params, process: Process, root: Array) -> Self:
        G, _, J, m = root.shape
        loadings = process.loadings(params)[..., :J]
        spread = ((loadings.mT @ loadings)[:, None] @ root).reshape(G, m, m)
        covariance = jnp.eye(m)[None] + root.reshape(G, m, m).mT @ spread
        return cls(loadings, root, in_turn(jnp.linalg.cholesky, covariance))

    def measure(self, w: Array) -> Array:
        return jnp.einsum("gaj,gajm->gm", w @ self.loadings, self.root)

    def _solve(self, measured: Array) -> Array:
        return in_turn(lambda factor, row: cho_solve((factor, True), row), self.factor, measured)

    def explain(self, measured: Array) -> Array:
        """The mean of w given measurements."""
        return jnp.einsum("gajm,gm->gaj", self.root, self._solve(measured)) @ self.loadings.mT

    def log_evidence(self, measured: Array) -> Array:
        log_volume = jnp.log(jnp.diagonal(self.factor, axis1=1, axis2=2)).sum()
        return -jnp.sum(measured * self._solve(measured)) / 2 - log_volume


def _propose(params: Params, kernel: Array, step: Array, uniform: Array) -> Params:
    sizes = 2 * uniform - 1
    sizes += jnp.sign(sizes) / 2  # tiny jumps would be wasted
    jumps = {"omega": jnp.round(step * sizes[0] * LATTICE) / LATTICE, "sigma": step * sizes[1]}
    return params | {k: params[k].at[kernel].add(jump) for k, jump in jumps.items() if k in params}


def update(
    key: Array, state: State, posterior: Posterior, step: Array, information: Array
) -> tuple[State, Array]:
    """Also returns the acceptance rate. The labels are stale afterwards."""
    process = posterior.process
    assert process is not None and process.patterns is not None
    (G, A), (S, J, _) = process.offset.shape, process.patterns.shape
    m = A * J
    own = jnp.stack([information[g * m : (g + 1) * m, g * m : (g + 1) * m] for g in range(G)])
    own += 1e-5 * (1 + own.max()) * jnp.eye(m)[None]
    root = in_turn(jnp.linalg.cholesky, own).reshape(G, A, J, m)

    def log_density(state: State) -> Array:
        prior = posterior.log_prior(state.params | {"field": jnp.zeros(())})
        return prior + posterior.pointwise(state.params, state.values).sum()

    def attempt(carry: tuple, task: tuple[Array, ...]) -> tuple[tuple, Array]:
        (old, before, density), (kernel, noise, uniform) = carry, task
        measured = before.measure(old.params["field"]) + noise[0]
        imagined = jnp.einsum("gij,gj->gi", before.factor, noise[1])  # of the prior draw
        prior_draw = old.params["field"] - before.explain(measured - imagined)
        prior_noise = imagined - before.measure(prior_draw)

        params = _propose(old.params, kernel, step, uniform[:2])
        after = Gauge.at(params, process, root)
        surprise = measured - after.measure(prior_draw) - prior_noise
        params["field"] = prior_draw + after.explain(surprise)

        new = State(params, process.values(params), old.labels)
        new_density = log_density(new)
        evidence = after.log_evidence(measured) - before.log_evidence(measured)
        acceptance = acceptance_probability(new_density - density + evidence)
        return choose(uniform[2] < acceptance, (new, after, new_density), carry), acceptance

    first, second = jax.random.split(key)
    tasks = (
        jnp.arange(S * TRIES) % S,
        jax.random.normal(first, (S * TRIES, 2, G, m)),
        jax.random.uniform(second, (S * TRIES, 3)),
    )
    start = (state, Gauge.at(state.params, process, root), log_density(state))
    (state, _, _), acceptance = jax.lax.scan(attempt, start, tasks)
    return state, acceptance.mean()
