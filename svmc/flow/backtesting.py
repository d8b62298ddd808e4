"""`svmc.backtest`: forecasts from the past, scored against what then happened."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from svmc.data.history import History
from svmc.flow.baselines import last_cycle, no_change
from svmc.flow.design import excerpt
from svmc.flow.fit import FlowFit
from svmc.flow.model import Flow
from svmc.geometry import Floats
from svmc.inference.diagnostics import MAX_RHAT, diagnose
from svmc.inference.settings import Settings
from svmc.reading import Panel
from svmc.reading.feed.rows import Reported
from svmc.support.errors import InputError, check_count, check_positive
from svmc.support.messages import log

DRAWS = 400
SHORT_CHAINS, SHORT_RUN = 2, 100  # the second in sweeps: of warm-up, and then of draws
FORECASTS_CONVERGED = "forecasts converged"
JUDGED_UNITS = 50  # on whose forecasts the chains of a short run must agree
LEVELS = (50, 90)
SLACK = 1e-9  # so that a share of 0 lies in the interval from 0 to 0


def backtest(
    model: Flow,
    panel: Panel | History,
    *,
    origins: int = 3,
    horizon: int = 1,
    reported: float | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Fit to the periods up to each of the last `origins`, and score the forecast from there.

    There is a row for each origin and step. It has the `energy` score on root shares, the mean
    absolute `error` in points of share, and `coverage_50` and `coverage_90`, each followed by the
    same for no change and, where there may be a season, for the same period of the last cycle.
    `settings` are those of `svmc.fit`. Unless they give `warmup` or `draws`, each fit is a short
    one, if that is enough for its chains to agree on the forecast.

    With `reported`, that fraction of the units is taken at random to have reported for each
    origin's next period, and the columns that end in `_nowcast` score the nowcast of the others.
    """
    check_reported(reported)
    if not isinstance(model, Flow):
        raise InputError(f"backtest needs a model that forecasts, svmc.Flow(), not {model!r}.")
    history, horizon = History.of(panel), check_count("horizon", horizon)
    if not (chosen := choose_origins(history, check_count("origins", origins), horizon)):
        raise InputError(
            "A backtest needs three periods: two with moves between them to fit, and one to score."
        )
    if len(chosen) < origins:
        log.warning("The panel has room for only %d of the %d origins.", len(chosen), origins)
    checkpoint, progress = settings.pop("checkpoint", None), settings.pop("progress", True)
    rows, run = [], Settings(**{k: x for k, x in settings.items() if x is not None})
    failures = []
    for t in chosen:
        log.info("Backtest from %s.", history.periods[t])
        own = checkpoint and Path(checkpoint).with_stem(f"{Path(checkpoint).stem}-origin{t}")
        try:
            fitted, status = fit_origin(model, history, t, run, progress, own)
        except InputError as error:
            log.warning("There is no backtest from %s. %s", history.periods[t], error)
            failures.append(error)
            continue
        scores = score_origin(fitted, history, horizon, run.seed, reported)
        rows += [row | {"status": status} for row in scores]
    if not rows:
        raise InputError(f"No origin of the backtest can be fitted. {failures[0]}")
    return pd.DataFrame(rows)


def check_reported(fraction: float | None) -> None:
    if fraction is not None and check_positive("reported", fraction) >= 1:
        raise InputError(f"reported is a fraction of the units, such as 0.1, not {fraction!r}.")


def fit_origin(
    model: Flow,
    history: History,
    origin: int,
    settings: Settings,
    progress: bool = False,
    checkpoint: Path | None = None,
) -> tuple[FlowFit, str]:
    """The fit to what was known in period number `origin`, and its status."""
    past = excerpt(history, origin)
    if settings.warmup is None and settings.draws is None:
        short_run = replace(settings, chains=SHORT_CHAINS, warmup=SHORT_RUN, draws=SHORT_RUN)
        own = checkpoint and checkpoint.with_stem(f"{checkpoint.stem}-short")
        short = FlowFit.sample(model, past, short_run, progress, own)
        if _chains_agree(short):
            return short, FORECASTS_CONVERGED
        log.info("The chains of a short run disagree on the forecast, so a full one follows.")
    fitted = FlowFit.sample(model, past, settings, progress, checkpoint)
    return fitted, fitted.status


def _chains_agree(fitted: FlowFit) -> bool:
    """Whether the mean R-hat of the shares forecast for the next period is within the limit."""
    chains, draws = SHORT_CHAINS, 2 * SHORT_RUN
    latest = fitted.data.latest[1]
    units = latest[:: -(-len(latest) // JUDGED_UNITS)]
    shares = fitted.paths(fitted.data.time[-1:] + 1, chains * draws, 0).shares[:, units]
    shares = shares.reshape(chains, draws, -1)
    rhat = diagnose(shares[..., np.ptp(shares, axis=(0, 1)) > 0]).rhat
    return len(fitted.modes) == 1 and bool(np.nanmean(rhat) <= MAX_RHAT)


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


def score_origin(
    fitted: FlowFit, history: History, horizon: int, seed: int, reported: float | None = None
) -> list[dict]:
    """Step k is the k-th period observed after the origin, however long after that is."""
    past, origin = fitted.data, len(fitted.data.periods) - 1
    later = range(origin + 1, min(origin + horizon + 1, len(history.periods)))
    usual_step = past.time[1] / history.time[1]  # the two may have different median steps
    times = history.time[later] * usual_step
    drawn = fitted.paths(times, DRAWS, seed).shares
    cycle = fitted.model.season or past.calendar.cycle
    known, rows = history.present[: origin + 1].any(axis=0), []
    for k, t in enumerate(later):
        if not (units := _scored(history, origin, t)[known]).any():
            continue
        seen = history.shares[t, known][units]
        ours = measures(drawn[:, units, k], seen)
        baselines = {"no_change": no_change(past, times[k] - past.time[-1], DRAWS, seed)}
        if 1 < cycle <= past.time[-1]:
            baselines["last_cycle"] = last_cycle(past, times[k], cycle, DRAWS, seed)
        theirs = {name: measures(x[:, units], seen) for name, x in baselines.items()}
        row = {"origin": history.periods[origin], "step": k + 1, "period": history.periods[t]}
        row["units"] = int(units.sum())
        for name in ours:
            row |= {name: ours[name]} | {f"{name}_{x}": each[name] for x, each in theirs.items()}
        if k == 0 and reported and len(seen) > 1:
            final = Reported.final(past, np.flatnonzero(units), history.amounts[t, known][units])
            scores = _score_nowcast(fitted, final, times[0], reported, seed)
            row |= {f"{name}_nowcast": score for name, score in scores.items()}
        rows.append(row)
    return rows


def _score_nowcast(
    fitted: FlowFit, final: Reported, time: float, fraction: float, seed: int
) -> dict[str, float]:
    """Score a nowcast from a random `fraction` of the final rows: at least one, and not all."""
    history, units = fitted.data, final.units
    order = np.random.default_rng([seed, len(history.periods)]).permutation(len(units))
    early, late = np.split(order, [np.clip(round(fraction * len(units)), 1, len(units) - 1)])
    rows = Reported.final(history, units[early], final.amounts[early])
    drawn = fitted.given(rows, time, DRAWS, seed).draws.values[:, units[late], 0]
    return measures(drawn, final.shares[late])


def measures(drawn: Floats, seen: Floats) -> dict[str, float]:
    """Score drawn shares (draw, unit, part) against those seen, as means over the units."""
    roots, half = np.sqrt(drawn), len(drawn) // 2
    miss = np.linalg.norm(roots - np.sqrt(seen), axis=-1).mean()
    spread = np.linalg.norm(roots - np.roll(roots, half, axis=0), axis=-1).mean()
    found = {"energy": miss - spread / 2, "error": 100 * np.abs(np.median(drawn, 0) - seen).mean()}
    for level in LEVELS:
        low, high = np.percentile(drawn, [50 - level / 2, 50 + level / 2], axis=0)
        found[f"coverage_{level}"] = np.mean((low - SLACK <= seen) & (seen <= high + SLACK))
    return {name: float(value) for name, value in found.items()}
