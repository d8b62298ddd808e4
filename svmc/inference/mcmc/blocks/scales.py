"""The kernel's learned scales, by Metropolis moves with the labels summed out.

Holding the whitened field w while a scale changes moves what the data have pinned down, and holding
the field itself leaves the scale no room. So a move holds something in between: noisy measurements
of the field's smoothest patterns, as informative as the data, and a draw from the prior that gives
w when it is conditioned on them. This is Murray and Adams's surrogate data method with Matheron's
rule, at a cost that grows with the patterns and not with the data.

Directions say nothing of the length of z, so that length trades off against both scales. A move
therefore also stretches each field, by holding its measurements while their unit changes.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve
from jaxtyping import Float

from svmc.gp.kernels import SCALES, AnyArray
from svmc.gp.process import Params, Process
from svmc.inference.metric.patterns import Patterns
from svmc.inference.state import ScaleTuning, State, acceptance_probability, choose
from svmc.inference.target import Target
from svmc.support.compiling import each_matrix

TRIES = 3  # for each kernel
TARGET_ACCEPTANCE, LEARNING_RATE = 0.3, 0.2
# omega moves in whole steps of 1/64 of its prior's standard deviation. Draws then share values, and
# a prediction needs one factorisation for each value and not one for each draw.
LATTICE = 64


class Surrogate(NamedTuple):
    """J measurements with unit noise of each axis of each field: offset + w @ reading."""

    offset: Float[Array, "G A J"]
    reading: Float[Array, "G r J"]
    factor: Float[Array, "G J J"]  # of the measurements' prior covariance

    @classmethod
    def of(
        cls, process: Process, patterns: Patterns, loadings: Array, root: Float[Array, "G J J"]
    ) -> Self:
        """Build it from `root`, a square root of the measurements' information on the patterns."""
        J = patterns.J
        of_ones = patterns.functions.sum(axis=-1)[:, None] @ root
        offset = process.mean[:, :, None] * of_ones
        reading = loadings[..., :J] @ root
        covariance = jnp.eye(J)[None] + reading.mT @ reading
        return cls(offset, reading, each_matrix(jnp.linalg.cholesky, covariance))

    def _solve(self, deviation: Array) -> Array:
        return each_matrix(lambda L, rows: cho_solve((L, True), rows.T).T, self.factor, deviation)

    def explain(self, deviation: Array) -> Array:
        """The mean of w, given how far measurements are from `offset`."""
        return self._solve(deviation) @ self.reading.mT

    def log_evidence(self, measured: Array) -> Array:
        log_volume = jnp.log(jnp.diagonal(self.factor, axis1=1, axis2=2)).sum()
        deviation = measured - self.offset
        return -jnp.sum(deviation * self._solve(deviation)) / 2 - measured.shape[1] * log_volume


def initial_jumps(params: Params) -> np.ndarray:
    """Return a root of each kernel's first proposal covariance: scales, then stretches."""
    learned = [params[name] for name in SCALES if name in params]
    S = len(learned[0])
    return np.tile(0.1 * np.eye(len(learned) + len(params["field"]) // S), (S, 1, 1))


def _propose(params: Params, kernel: Array, jump: Array) -> tuple[Params, Float[Array, " G"]]:
    """The new scales, and the log of each field's stretch."""
    sizes = dict(zip([name for name in SCALES if name in params], jump, strict=False))
    if "omega" in sizes:
        sizes["omega"] = jnp.round(sizes["omega"] * LATTICE) / LATTICE
    own = jump[len(sizes) :]
    stretch = jnp.zeros(len(params["field"])).reshape(-1, len(own)).at[kernel].set(own).ravel()
    return params | {name: params[name].at[kernel].add(sizes[name]) for name in sizes}, stretch


def _adapted(jumps: Array, normal: Array, acceptance: Array) -> Array:
    """Vihola's rule: longer along a direction that was accepted readily, and else shorter."""
    growth = LEARNING_RATE * (acceptance - TARGET_ACCEPTANCE)
    return jumps + growth * jnp.outer(jumps @ normal, normal) / (normal @ normal)


def _root(process: Process, patterns: Patterns, information: Array) -> Float[Array, "G J J"]:
    """Every axis is measured alike, so that a field's length is held with its direction."""
    (G, A), J = process.mean.shape, patterns.J
    blocks = information[: G * A * J, : G * A * J].reshape(G, A, J, G, A, J)
    own = jnp.einsum("gaigaj->gij", blocks) / A
    return each_matrix(jnp.linalg.cholesky, own + 1e-5 * (1 + own.max()) * jnp.eye(J)[None])


def metropolis_scales(
    key: Array, state: State, target: Target, tuning: ScaleTuning, adapt: AnyArray
) -> tuple[State, ScaleTuning, Array]:
    """Return the new state, the proposal as it was adapted, and the mean acceptance."""
    posterior, process, patterns = target.posterior, target.posterior.process, target.patterns
    assert process is not None and patterns is not None
    root = _root(process, patterns, tuning.information)
    S, size, _ = tuning.jumps.shape

    def log_density(state: State) -> Array:
        prior = posterior.log_prior(
            {name: state.params[name] for name in process.scales(state.params)}
        )
        assert state.pointwise is not None
        return prior + state.pointwise.sum()

    def attempt(carry: tuple, task: tuple[Array, ...]) -> tuple[tuple, Array]:
        (current, jumps), (kernel, normal, noise, uniform) = carry, task
        old, loadings, density = current
        params, stretch = _propose(old.params, kernel, jumps[kernel] @ normal)
        new_loadings = patterns.loadings(process, params)
        # Half of the stretch goes on each side, so that the opposite jump swaps the two surrogates.
        half = jnp.exp(stretch / 2)[:, None, None]
        before = Surrogate.of(process, patterns, loadings, root * half)
        after = Surrogate.of(process, patterns, new_loadings, root / half)

        measured = before.offset + old.params["field"] @ before.reading + noise[0]
        imagined = noise[1] @ before.factor.mT  # of the prior draw
        prior_draw = old.params["field"] - before.explain(measured - before.offset - imagined)
        surprise = measured - after.offset - imagined
        surprise += prior_draw @ (before.reading - after.reading)
        params["field"] = prior_draw + after.explain(surprise)

        fields = process.fields(params)
        new = State(params, fields, old.labels, posterior.pointwise(params, fields))
        new_density = log_density(new)
        evidence = after.log_evidence(measured) - before.log_evidence(measured)
        acceptance = acceptance_probability(new_density - density + evidence)
        current = choose(uniform < acceptance, (new, new_loadings, new_density), current)
        adapted = jumps.at[kernel].set(_adapted(jumps[kernel], normal, acceptance))
        return (current, choose(adapt, adapted, jumps)), acceptance

    keys, count = jax.random.split(key, 3), S * TRIES
    tasks = (
        jnp.arange(count) % S,
        jax.random.normal(keys[0], (count, size)),
        jax.random.normal(keys[1], (count, 2, *process.mean.shape, root.shape[-1])),
        jax.random.uniform(keys[2], (count,)),
    )
    start = (state, patterns.loadings(process, state.params), log_density(state))
    ((state, _, _), jumps), acceptance = jax.lax.scan(attempt, (start, tuning.jumps), tasks)
    return state, tuning._replace(jumps=jumps), acceptance.mean()
