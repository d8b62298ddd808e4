"""Flow on three seasonal panels, and its forecasts of units' totals there and on two more.

Each seasonal panel is forecast one period ahead from six origins in its last year, or from every
one if it has fewer, beside a LightGBM that is told the season. From the first of them, Flow also
forecasts the whole year. It is fitted as in `svmc.backtest`.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

import svmc
from experiments.common import markdown
from experiments.evidence.forecasts import read, scored
from experiments.peers import forecasts as peers
from svmc.data.history import History
from svmc.flow.backtesting import fit_origin, score_origin
from svmc.flow.fit import FlowFit
from svmc.inference.settings import Settings

SEASONAL = {"au_retail": 12, "au_tourism": 4, "us_weekly_deaths": 52}  # periods in a year
YEARLY = ("us_county_president_2000_2024", "country_electricity")
ORIGINS, YEARLY_ORIGINS, PATHS = 6, 3, 2000


def _steps_back(panel: str) -> list[int]:
    if panel not in SEASONAL:
        return list(range(YEARLY_ORIGINS, 0, -1))
    return sorted({round(x) for x in np.linspace(1, SEASONAL[panel], ORIGINS)}, reverse=True)


CASES = [{"panel": x, "back": back} for x in [*SEASONAL, *YEARLY] for back in _steps_back(x)]


def of_totals(forecast: svmc.Forecast, history: History, origin: int, year: int) -> dict:
    """Return mean absolute errors of the log totals in the next period, and Flow's coverage."""
    known = history.present[: origin + 1].any(axis=0)
    logs = np.log(history.amounts[:, known].sum(axis=-1))
    true, last, last_year = logs[[origin + 1, origin, origin + 1 - year]]
    units = np.isfinite(true + last + last_year)
    drawn = np.log(forecast.amounts.sum("part").values[:, :, 0])
    low, middle, high = np.quantile(drawn, [0.05, 0.5, 0.95], axis=0)
    guesses = {"total": middle, "total, no change": last, "total, last year": last_year}
    row = {name: np.abs(guess - true)[units].mean() for name, guess in guesses.items()}
    return row | {"total covered": np.mean(((low <= true) & (true <= high))[units])}


def of_shares(forecast: svmc.Forecast, history: History, origin: int, year: int) -> dict:
    past, drawn = history.until(origin), np.sqrt(forecast.draws.values[:, :, 0])
    roots, size = np.sqrt(past.shares).swapaxes(0, 1), past.amounts.sum(axis=-1).T
    with warnings.catch_warnings(action="ignore"):
        boosted = peers.seasonal_boosting(roots, size, year)
    return {
        "Flow": scored(peers.energy, drawn, history, origin),
        "LightGBM": scored(peers.energy, boosted, history, origin),
        "covered": scored(peers.coverage, drawn, history, origin),
    }


def of_the_year(fit: FlowFit, history: History, year: int) -> dict:
    """Return the means over every step of the year."""
    means = pd.DataFrame(score_origin(fit, history, year, seed=0)).mean(numeric_only=True)
    ratio = means["energy"] / means["energy_last_cycle"]
    return {"year": ratio, "year covered": means["coverage_90"]}


def measure(folder: Path, panel: str, back: int) -> list[dict]:
    history, year = read(folder, panel), SEASONAL.get(panel, 1)
    fit, _ = fit_origin(svmc.Flow(), history, origin := len(history.periods) - 1 - back, Settings())
    row = of_totals(forecast := fit.forecast(draws=PATHS), history, origin, year)
    if panel in SEASONAL:
        row |= of_shares(forecast, history, origin, year)
        row |= of_the_year(fit, history, year) if back == year else {}
    return [row]


def passages(rows: pd.DataFrame) -> dict[str, str]:
    means = rows.groupby("panel", sort=False).mean()
    better = means[["total, no change", "total, last year"]].min(axis=1)
    columns = {
        "Over LightGBM": means["Flow"] / means["LightGBM"],
        "Coverage": means["covered"],
        "A year, over last year": means["year"],
        "Its coverage": means["year covered"],
        "Totals' error": means["total"] / better,
        "Their coverage": means["total covered"],
    }
    table = pd.DataFrame(columns)
    shares, totals = (gmean(table[name].dropna()) for name in ("Over LightGBM", "Totals' error"))
    return {
        "seasons": markdown(table.rename_axis("Panel").reset_index(), "{:.2f}")
        + f"\nThe geometric means are {shares:.2f} over LightGBM, and {totals:.2f} for the totals.",
        "seasons in brief": f"On three seasonal panels it is {shares:.2f} of that of a LightGBM "
        "that is told the season.",
    }
