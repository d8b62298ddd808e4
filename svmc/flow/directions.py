"""What Flow says of directions alone, so that it can stand beside the models of directions.

A unit at root shares s has no known past, and is average in whatever the side table does not say
of it. It moves, no part of it vanishes, and the period is the
one that was fitted, or a new one if there were several.
"""

from collections.abc import Collection, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from svmc.flow.batching import batches
from svmc.flow.coordinates import Parts, arc_between, arrive, length, on_sphere
from svmc.flow.density import Outcome, Step
from svmc.flow.features import Rows
from svmc.flow.memory import Memory
from svmc.flow.simulator import Simulator
from svmc.gp.process import Params
from svmc.support.compiling import compiled

NEVER = 50.0  # log odds
LOG_ARCS = np.linspace(-7, 7, 281)  # about the typical move: where a direction's density is summed


def mean_moves(simulator: Simulator, draws: Params, s: Parts) -> Float[np.ndarray, "draw K P n"]:
    steps = _steps(simulator, draws, s, np.random.default_rng(0))
    return np.vstack(
        [arc_between(s, arrive(on_sphere(rows.start), step.mean)) for step, rows in steps]
    )


def weights(simulator: Simulator, draws: Params, s: Parts) -> Float[np.ndarray, "draw K n"]:
    steps = _steps(simulator, draws, s, np.random.default_rng(0))
    return np.vstack([np.exp(step.log_weight[:, :, 0]) * np.ones(s.shape[1]) for step, _ in steps])


def new_moves(simulator: Simulator, draws: Params, s: Parts, seed: int) -> Parts:
    rng = np.random.default_rng(seed)
    steps = _steps(simulator, draws, s, rng)
    return np.vstack([arc_between(s, step.draw(rng, s, rows.start)) for step, rows in steps])


def log_density(
    simulator: Simulator, draws: Params, s: Parts, toward: Parts, units: Collection | None = None
) -> np.ndarray:
    """Return the log density of the unit tangent vectors `toward`, for each draw: (draw, n)."""
    steps, rows = zip(*_steps(simulator, draws, s, np.random.default_rng(0), units), strict=True)
    arcs = np.exp(LOG_ARCS) * length(simulator.design.predictors.typical.move).item()
    joined = jax.tree.map(lambda *batch: np.concatenate(batch), *steps)
    return over_distances(joined, s, rows[0].start, toward, arcs[arcs < np.pi / 2])


def over_distances(
    steps: Step, s: Parts, start: Parts, toward: Parts, arcs: np.ndarray
) -> np.ndarray:
    """The log density of each direction, with its distance summed out over `arcs`.

    These are evenly spaced in their logs. `steps` has the draw as its first axis.
    """
    kept = (s > 0) | (toward > 0)
    dimension, outcomes, log_widths = kept.sum(axis=0) - 1, [], []
    for arc in arcs:
        end = np.cos(arc) * s + np.sin(arc) * toward
        within = np.all((end > 0) == kept, axis=0)
        outcomes.append(Outcome.of(s, start, np.where(within, end, s), within))
        log_width = (dimension - 1) * np.log(np.sin(arc)) + np.log(arc * np.log(arcs[1] / arcs[0]))
        log_widths.append(np.where(within, log_width, -np.inf))
    with jax.enable_x64(True):
        stacked = jax.tree.map(lambda *each: np.stack(each), *outcomes)
        found = np.array(compiled(_summed)(steps, stacked, np.stack(log_widths)))
    if steps.zero_odds is not None:  # a unit at a vertex moves only if some part enters
        none_enters = -np.sum((s == 0) * np.logaddexp(0, -steps.zero_odds), axis=-2)
        at_vertex = np.sum(s > 0, axis=0) == 1
        found[:, at_vertex] -= np.log(-np.expm1(none_enters[:, at_vertex]))
    return found


def _summed(steps: Step, outcomes: Outcome, log_widths: Array) -> Array:
    def one(step: Step) -> Array:
        joint = jax.lax.map(step.log_joint, outcomes)
        return jax.nn.logsumexp(joint + jnp.expand_dims(log_widths, 1), axis=(0, 1))

    return jax.lax.map(one, steps)


def _steps(
    simulator: Simulator,
    draws: Params,
    s: Parts,
    rng: np.random.Generator,
    units: Collection | None = None,
) -> Iterator[tuple[Step, Rows]]:
    made, history = simulator.design, simulator.history
    periods = np.flatnonzero(made.grid.real.any(axis=1))
    if len(periods) == 1:
        common, time = made.first.common, history.time[periods[0] + 1]
        draws = simulator.with_period(draws, lambda x: x[:, periods])
    else:
        common, time = made.last.common, history.time[-1] + 1
        draws = simulator.in_new_period(draws, rng)
    memory = Memory.of_newcomers(s, made.predictors.typical, common)
    rows = simulator.rows(memory, time, [None] * s.shape[1] if units is None else units)
    for step in map(simulator.at(rows).step, batches(draws, s.size)):
        zero_odds = None if step.zero_odds is None else np.where(s > 0, -NEVER, step.zero_odds)
        yield step._replace(zero_odds=zero_odds, no_change_odds=None), rows
