"""Forecasts that need no model, beside which a backtest scores Flow's."""

import numpy as np

from svmc.data.history import History
from svmc.flow.averages import Mean
from svmc.flow.terms import FLOOR
from svmc.geometry import Floats

RECENT_PERIODS = 8  # whose changes give a baseline's spread


def no_change(history: History, steps: float, draws: int, seed: int) -> Floats:
    """Draw shares (draw, unit, part): the last ones, give or take a recent move of any unit."""
    roots, latest = np.sqrt(history.shares), _latest_rows(history)
    last = np.take_along_axis(roots, latest[..., None], axis=0)
    gaps = (history.time[1:, None] - history.time[latest[:-1]])[..., None]
    changes = (roots[1:] - last[:-1]) / np.sqrt(gaps)
    return _scattered(last[-1], changes, np.sqrt(steps), draws, seed)


def last_cycle(history: History, time: float, cycle: float, draws: int, seed: int) -> Floats:
    """Draw the shares of the same period in the last cycle, give or take a recent change over one.

    A unit that had no row then has its last one before, or else its very last.
    """
    roots, latest = np.sqrt(history.shares), _latest_rows(history)
    last = np.take_along_axis(roots, latest[..., None], axis=0)

    def nearest(times: np.ndarray | float) -> np.ndarray:
        return np.abs(np.subtract.outer(times, history.time)).argmin(axis=-1)

    later = history.time >= cycle - 0.5
    changes = roots[later] - roots[nearest(history.time[later] - cycle)]
    cycles = np.ceil((time - history.time[-1] - 0.5) / cycle)
    then = last[nearest(time - cycles * cycle)]
    return _scattered(np.where(then >= 0, then, last[-1]), changes, np.sqrt(cycles), draws, seed)


def _latest_rows(history: History) -> np.ndarray:
    """Return the number of each unit's last row, as of each period."""
    numbers = np.arange(len(history.periods))[:, None]
    return np.maximum.accumulate(np.where(history.present, numbers, 0))


def _scattered(centre: Floats, changes: Floats, factor: float, draws: int, seed: int) -> Floats:
    """Add to root shares some recent `changes` (period, unit, part), which are NaN if unknown.

    Each has a random sign, and is rescaled from its own unit's recent movement to this one's.
    """
    is_known, changes = np.isfinite(changes[..., :1]), np.nan_to_num(changes)
    typical = np.abs(changes).sum(axis=(0, 1)) / np.maximum(np.count_nonzero(changes, (0, 1)), 1)
    movement, standardised = Mean(typical + np.zeros(centre.shape)), []
    for change, known in zip(changes, is_known, strict=True):
        if known.any():
            pace = movement.value + FLOOR * typical + 1e-300
            standardised.append((change / pace)[known[:, 0]])
        movement = movement.add(np.abs(change), known)
    pool = np.vstack(standardised[-RECENT_PERIODS:] or [typical])
    rng, shape = np.random.default_rng(seed), (draws, len(centre))
    moves = pool[rng.integers(len(pool), size=shape)] * rng.choice([-1, 1], (*shape, 1))
    pace = movement.value + FLOOR * typical
    amounts = np.maximum(centre + factor * pace * moves, 0) ** 2 + 1e-300
    return amounts / amounts.sum(axis=-1, keepdims=True)
