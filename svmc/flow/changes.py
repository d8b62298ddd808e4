"""The changes of share that a fitted Flow expects, which findings and figures report."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from svmc.flow.batching import batches
from svmc.flow.coordinates import Parts, length, on_sphere, total
from svmc.flow.density import Outcome, Step
from svmc.flow.features import Rows
from svmc.flow.scenarios import held_still
from svmc.flow.simulator import Simulator
from svmc.gp.process import Params

TREND_MOVES = 2000  # that are simulated for each draw, so that their noise averages out


class Changes(NamedTuple):
    """Expected changes, in points of share. Moves are in the order of `History.arrivals`."""

    trend: Float[np.ndarray, "draw P"]  # of the average unit in the next step, without its shock
    by_period: Float[np.ndarray, "draw T P"]  # of the average unit, in each period that has moves
    shock: Float[np.ndarray, "draw T P"]  # the part of that which is the period's own
    expected: Float[np.ndarray, "P n"]  # for each move
    flow: Float[np.ndarray, "P n"]  # from the level; without the shock, if periods are several
    surprise: Float[np.ndarray, "P n"]  # how many scales the move lay from its mean


def expected_changes(simulator: Simulator, draws: Params) -> Changes:
    made, rng = simulator.design, np.random.default_rng(0)
    rows, real = made.rows, made.grid.real
    moves = real.sum(axis=1)

    def by_period(points: Parts) -> np.ndarray:
        totals = np.sum(points.reshape(*points.shape[:-1], *real.shape) * real, axis=-1)
        return totals.mT[:, moves > 0] / moves[moves > 0, None]

    here = simulator.at(rows)
    periods, shocks, sums = [], [], np.zeros((3, *rows.level.shape))
    for own in batches(draws, rows.level.size):
        step, seed = here.step(own), rng.integers(2**63)
        whole = _expected(step, rows, seed)
        lasting = _expected(here.step(_without_shocks(own)), rows, seed)
        periods.append(by_period(whole))
        shocks.append(by_period(whole - lasting))
        sums += [whole.sum(axis=0), lasting.sum(axis=0), _surprise(step, made.outcome).sum(axis=0)]
    whole, lasting, surprise = sums[..., real.ravel()] / len(draws["field"])
    noise = 100 * (rows.level**2 - rows.last_row**2)[:, real.ravel()]
    flow = lasting if np.count_nonzero(moves) > 1 else whole
    trend = _trend(simulator, draws, rng)
    return Changes(trend, np.vstack(periods), np.vstack(shocks), whole, flow - noise, surprise)


def _trend(simulator: Simulator, draws: Params, rng: np.random.Generator) -> np.ndarray:
    """The season, and all that is known ahead, stay as they are."""
    history, found = simulator.history, []
    simulator = simulator.with_future(held_still(history))
    rows = simulator.rows(simulator.design.last, history.time[-1] + 1)
    repeats = -(-TREND_MOVES // len(units := history.latest[1]))
    rows = jax.tree.map(lambda x: x[..., np.tile(units, repeats)], rows)
    here = simulator.at(rows)
    for own in batches(simulator.with_period(draws, lambda x: 0 * x[:, :1]), rows.level.size):
        found.append(_expected(here.step(own), rows, rng.integers(2**63)).mean(axis=-1))
    return np.vstack(found)


def _without_shocks(draws: Params) -> Params:
    return draws | ({"shock": 0 * draws["shock"]} if "shock" in draws else {})


def _expected(step: Step, rows: Rows, seed: np.integer) -> Parts:
    """Estimate the expected change from a move and its mirror image, whose noise cancels."""
    last, start = rows.last_row, rows.start
    ends = [step.draw(np.random.default_rng(seed), last, start, sign) for sign in (1, -1)]
    return 100 * (np.mean(np.square(ends), axis=0) - rows.last_row**2)


def _surprise(step: Step, seen: Outcome) -> Parts:
    """Measure each miss from the nearest component, without its radial part."""
    inverse = (seen.start > 0) * np.exp(-step.log_scale)
    miss, radial = (seen.move - step.mean) * inverse, on_sphere(seen.start * inverse)
    miss = np.abs(miss - radial * total(miss * radial))
    return np.take_along_axis(miss, length(miss).argmin(axis=1, keepdims=True), axis=1)[:, 0]
