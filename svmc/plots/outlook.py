"""What the report of a Flow leads with: the forecast, and how such forecasts have done."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from svmc.flow.backtesting import FORECASTS_CONVERGED
from svmc.flow.fit import FlowFit
from svmc.flow.forecast import Forecast
from svmc.flow.totals import categories
from svmc.inference.modes.status import NOT_CONVERGED
from svmc.plots import forecasts, maps
from svmc.plots.report_figures import Picture, picture
from svmc.support.digits import beside

MOST_PANELS = 4  # of each fan chart
MOST_TOTALS = 3  # columns of groups that get a table
LEVEL = 0.02  # energy scores within this share of each other
LEAST_COVERAGE = 0.8  # of 90% intervals, below which a reader is warned


def _whole(forecast: Forecast) -> tuple[Forecast, np.ndarray, np.ndarray]:
    """Return the total, or else the average unit; its last shares; and their last step's draws."""
    whole = forecast.total()
    return whole, whole.history.shares[whole.history.latest][0], whole.draws.values[:, 0, -1]


def headline(forecast: Forecast) -> dict[str, Any]:
    whole, now, later = _whole(forecast)
    low, middle, high = np.quantile(later, [0.05, 0.5, 0.95], axis=0)
    rows = pd.DataFrame(
        {"part": forecast.history.parts, "now": now, "low": low, "middle": middle, "high": high}
    )
    shown = rows.iloc[forecasts.largest_parts(now[None])]
    amount = None
    if whole.sizes is not None:
        last = whole.history.amounts[whole.history.latest].sum()
        numbers = [last, *np.quantile(whole.sizes[:, 0, -1], [0.5, 0.05, 0.95])]
        amount = [beside(x, max(numbers[3] - numbers[2], last / 1e3) / 4) for x in numbers]
    return {
        "title": whole.weighting.title,
        "period": forecast.draws["period"].values[-1],
        "rows": shown.to_dict("records"),
        "amount": amount,
    }


def track_record(backtest: pd.DataFrame | None) -> dict[str, str]:
    """How the backtest did against no change, in words, and whether that is good."""
    if backtest is None or backtest.empty:
        return {"tone": "", "words": "There was no backtest, so this forecast is untested."}
    mean, origins = backtest.mean(numeric_only=True), backtest["origin"].nunique()
    gain = 1 - mean["energy"] / mean["energy_no_change"]
    outcome = "was level with no change"
    if abs(gain) > LEVEL:
        verb, side = ("beat", "better") if gain > 0 else ("LOST to", "worse")
        outcome = f"{verb} no change: its energy score was {abs(gain):.0%} {side}"
    words = (
        f"In a backtest from {origins} earlier period{'s' * (origins > 1)}, the forecast "
        f"{outcome}. It missed by {mean['error']:#.2g} points on average, and no change by "
        f"{mean['error_no_change']:#.2g}. Its 90% intervals held "
        f"{mean['coverage_90']:.0%} of the shares"
    )
    narrow = mean["coverage_90"] < LEAST_COVERAGE
    words += ", so take them as too narrow." if narrow else "."
    if "error_last_cycle" in mean:
        words += f" The same period of the last cycle missed by {mean['error_last_cycle']:#.2g}."
    if "error_nowcast" in mean:
        words += (
            f" Once some units had reported, the nowcast of the others missed by "
            f"{mean['error_nowcast']:#.2g}, and its 90% intervals held "
            f"{mean['coverage_90_nowcast']:.0%}."
        )
    if (backtest["status"] == FORECASTS_CONVERGED).any():
        words += " It used short runs where their chains agreed on the forecast."
    if (backtest["status"] == NOT_CONVERGED).any():
        words += " Not all of the backtest's fits converged."
    return {
        "tone": "bad" if gain < -LEVEL or narrow else "good" * bool(gain > LEVEL),
        "words": words,
    }


def fans(forecast: Forecast, units: Sequence[Any] | None) -> Iterator[Picture]:
    """Yield fan charts of the whole and of `units`: by default, of two telling ones."""
    history, (whole, now, later) = forecast.history, _whole(forecast)
    shown = forecasts.largest_parts(np.abs(later - now), MOST_PANELS)

    def chart(title: str, about: str, of: Forecast, unit: Any) -> Picture:
        def draw(ax: Any) -> None:
            """Give each part its own axes. On one, the intervals would often be too thin to see."""
            for j, each in zip(shown, ax, strict=True):
                forecasts.fan(of, unit, history.parts[j], ax=each)

        caption = f"{about} Bands are 50% and 90% intervals."
        return picture(title, caption, draw, (11, 2.6), panels=len(shown))

    yield chart(whole.weighting.title, whole.weighting.in_words, whole, whole.weighting.whole)
    if maps.has_places(history):
        caption = f"The expected change by {forecast.draws['period'].values[-1]}."
        yield picture("On the map", caption, partial(maps.map, forecast), (8, 5))
    chosen = _telling_units(forecast) if units is None else dict.fromkeys(units, "")
    for unit, reason in chosen.items() if len(history.units) > 1 else ():
        yield chart(history.side.labels([unit])[0], reason, forecast, unit)


def totals(forecast: Forecast) -> dict[str, Any]:
    """Tabulate the whole at the horizon, and each group in the first few columns of groups."""
    history, tables = forecast.history, []
    shown = forecasts.largest_parts(history.shares[history.latest])
    for by in [None, *(column.heading for column in categories(history)[:MOST_TOTALS])]:
        total = forecast.total(by)
        draws = total.draws.isel(step=-1, part=shown)
        cells = np.quantile(draws, [0.5, 0.05, 0.95], axis=0).transpose(1, 2, 0)
        counted = np.zeros(len(cells)) if total.counted is None else total.counted.mean(axis=0)
        rows = zip(total.history.units, counted, cells, strict=True)
        tables.append({"by": by, "rows": list(rows)})
    return {
        "parts": [history.parts[j] for j in shown],
        "tables": tables,
        "weight": forecast.weighting.in_words,
        "is_nowcast": forecast.counted is not None,
    }


def seat_rows(seats: pd.DataFrame | None) -> list[dict]:
    """Return the last step's rows of the parts that may win a seat, the largest first."""
    if seats is None:
        return []
    rows = seats[(seats["step"] == seats["step"].max()) & (seats["mean"] > 0)]
    return rows.sort_values("mean", ascending=False).to_dict("records")


def _telling_units(forecast: Forecast) -> dict[Any, str]:
    history = forecast.history
    last, units = history.latest
    if forecast.reported and len(awaited := np.setdiff1d(units, forecast.reported.units)):
        units = awaited
    change = forecast.draws.values[:, units, -1].mean(axis=0) - history.shares[last, units]
    ranked = history.units[units[np.argsort(np.abs(change).sum(axis=1))]]
    return {
        ranked[len(ranked) // 2]: "A typical unit.",
        ranked[-1]: "The unit expected to move most.",
    }


def flows(fit: FlowFit) -> Iterator[Picture]:
    three = (P := len(fit.data.parts)) == 3
    caption = "The expected move, at true length." + " Two shares at a time." * (P > 3)
    caption = caption if P > 2 else "The expected change of each move, by its start."
    draw = partial(forecasts.flow, fit)
    yield picture("The flow", caption, draw, projection="ternary" if three else None)
    if fit.season:
        caption = "In the average unit, beside its mean over the next cycle."
        yield picture("The season", caption, partial(forecasts.season, fit), (5, 4))
    if len(fit.data.movers) > 1:
        caption = "The average unit's expected change, with 90% intervals."
        yield picture(
            "How it changed by period", caption, partial(forecasts.by_period, fit), (5, 4)
        )
