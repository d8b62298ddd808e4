"""`svmc.backtest`: forecasts from the past, scored against what then happened."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from svmc.data import Panel
from svmc.data.history import History
from svmc.errors import InputError, check_count
from svmc.fitting import fit
from svmc.geometry import Floats
from svmc.models import Flow
from svmc.models.flow.design import design
from svmc.models.flow.memory import FLOOR, OWN_MOVEMENT

log = logging.getLogger("svmc")
DRAWS = 400
RECENT_PERIODS = 8  # whose moves give the spread of "no change"
LEVELS = (50, 90)
SLACK = 1e-9  # so that a share of 0 lies in the interval from 0 to 0


def backtest(
    model: Flow, panel: Panel, *, origins: int = 3, horizon: int = 1, **settings: Any
) -> pd.DataFrame:
    """Fit to the periods up to each of the last `origins`, and score the forecast from there.

    There is a row for each origin and step. It has the `energy` score on root shares, the mean
    absolute `error` in points of share, and `coverage_50` and `coverage_90`, each followed by the
    same for no change. `settings` go to `svmc.fit`.
    """
    if not isinstance(model, Flow):
        raise InputError(f"backtest needs a model that forecasts, svmc.Flow(), not {model!r}.")
    history, horizon = History.of(panel), check_count("horizon", horizon)
    if not (chosen := choose_origins(history, check_count("origins", origins), horizon)):
        raise InputError(
            "A backtest needs three periods: two with moves between them to fit, and one to score."
        )
    if len(chosen) < origins:
        log.warning("The panel has room for only %d of the %d origins.", len(chosen), origins)
    rows, checkpoint = [], settings.pop("checkpoint", None)
    for t in chosen:
        log.info("Backtest from %s.", history.periods[t])
        own = checkpoint and Path(checkpoint).with_stem(f"{Path(checkpoint).stem}-origin{t}")
        fitted = fit(model, history.until(t), checkpoint=own, **settings)  # type: ignore[arg-type]
        rows += score_origin(fitted, history, horizon, settings.get("seed", 0))
    return pd.DataFrame(rows)


def choose_origins(history: History, count: int, horizon: int) -> list[int]:
    """The last that leave room for the whole horizon, or in a short panel for some of it."""
    first = 1 + int(np.argmax(history.arrivals.any(axis=1)))
    possible = [
        t for t in range(first, len(history.periods) - 1) if _scored(history, t, t + 1).any()
    ]
    whole = [t for t in possible if t + horizon < len(history.periods)]
    return whole[-count:] if len(whole) >= count else possible[:count]


def _scored(history: History, origin: int, later: int) -> np.ndarray:
    return history.present[origin] & history.present[later]


def score_origin(fitted: Any, history: History, horizon: int, seed: int) -> list[dict]:
    """Step k is the k-th period observed after the origin, however long after that is."""
    past, origin = fitted.data, len(fitted.data.periods) - 1
    later = range(origin + 1, min(origin + horizon + 1, len(history.periods)))
    usual_step = past.time[1] / history.time[1]  # the two may have different median steps
    times = history.time[later] * usual_step
    drawn = fitted._paths(times, DRAWS, seed)
    known, rows = history.present[: origin + 1].any(axis=0), []
    for k, t in enumerate(later):
        if not (units := _scored(history, origin, t)[known]).any():
            continue
        seen = history.shares[t, known][units]
        ours = measures(drawn[:, units, k], seen)
        theirs = measures(no_change(past, times[k] - past.time[-1], seed)[:, units], seen)
        row = {"origin": history.periods[origin], "step": k + 1, "period": history.periods[t]}
        row["units"] = int(units.sum())
        for name in ours:
            row |= {name: ours[name], f"{name}_no_change": theirs[name]}
        rows.append(row | {"status": fitted.status})
    return rows


def no_change(history: History, steps: float, seed: int) -> Floats:
    """Shares (draw, unit, part): the last ones, give or take a recent move of any unit.

    That move has a random sign, and is rescaled from its own unit's recent movement to this one's.
    """
    observed, _, typical, memory, whole = design(history)
    recent = np.zeros(history.real.shape, bool)
    recent[np.flatnonzero(history.real.any(axis=1))[-RECENT_PERIODS:]] = True
    standardised = whole / np.exp(observed.terms.unrest[OWN_MOVEMENT] + observed.terms.log_gap / 2)
    pool = standardised.T[(recent & history.real).ravel()]
    movement = memory.movement.value(typical.move) / typical.move + FLOOR
    rng = np.random.default_rng(seed)
    shape = (DRAWS, len(history.units))
    moves = pool[rng.integers(len(pool), size=shape)] * rng.choice([-1, 1], (*shape, 1))
    amounts = np.maximum(memory.roots.T + np.sqrt(steps) * movement.T * moves, 0) ** 2 + 1e-300
    return amounts / amounts.sum(axis=-1, keepdims=True)


def measures(drawn: Floats, seen: Floats) -> dict[str, float]:
    """Of shares (draw, unit, part), against those seen, averaged over the units."""
    roots, half = np.sqrt(drawn), len(drawn) // 2
    miss = np.linalg.norm(roots - np.sqrt(seen), axis=-1).mean()
    spread = np.linalg.norm(roots - np.roll(roots, half, axis=0), axis=-1).mean()
    found = {"energy": miss - spread / 2, "error": 100 * np.abs(np.median(drawn, 0) - seen).mean()}
    for level in LEVELS:
        low, high = np.percentile(drawn, [50 - level / 2, 50 + level / 2], axis=0)
        found[f"coverage_{level}"] = np.mean((low - SLACK <= seen) & (seen <= high + SLACK))
    return {name: float(value) for name, value in found.items()}
