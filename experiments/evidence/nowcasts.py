"""Flow with a side table, beside GPBoost and LightGBM with the same, on six real panels.

The last period is forecast, and nowcast twice: from units taken at random, and from
mostly small ones. A tenth of the units have reported, or 30% on a panel of under 300. Scores are of
the others, and totals are those of the first column of groups.
"""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean

import svmc
from experiments.common import markdown
from experiments.peers import context as peers
from experiments.peers.forecasts import coverage, energy
from svmc.data.history import History
from svmc.flow.backtesting import fit_origin
from svmc.inference.settings import Settings

PLACE = ["lat", "lon"]
MAKERS = ("maker_103", "maker_1208", "maker_2224", "own_brand")
SIDES: dict[str, tuple[str, dict[str, Any]]] = {  # each panel's side table, and the join's options
    "us_county_president_2000_2024": (
        "us_county_president_side",
        {
            "place": PLACE,
            "groups": ["state", "division"],
            "covariates": [
                *("density", "bachelors", "median_income", "white"),
                *("black", "hispanic", "over_65", "foreign_born"),
            ],
        },
    ),
    "ct_zip_income": (
        "ct_zip_side",
        {
            "place": PLACE,
            "groups": ["county"],
            "covariates": [
                *("land_km2", "returns_per_km2", "people_per_return", "with_wages"),
                *("with_business", "with_capital_gains", "with_earned_income_credit"),
            ],
        },
    ),
    "country_employment": (
        "country_employment_side",
        {
            "period": "period",
            "place": PLACE,
            "groups": ["region", "landlocked"],
            "covariates": ["gdp_per_head", "life_expectancy", "urban"],
            "weight": "population",
        },
    ),
    "batting": (
        "batting_side",
        {
            "period": "period",
            "groups": ["team", "position", "bats"],
            "covariates": ["height_in", "weight_lb"],
            "known_ahead": ["age", "years_since_debut"],
        },
    ),
    "us_state_variants": (
        "us_state_variants_side",
        {
            "place": PLACE,
            "groups": ["region", "division"],
            "covariates": ["density", "bachelors", "over_65"],
        },
    ),
    "store_soft_drinks": (
        "store_soft_drinks_side",
        {
            "period": "period",
            "known_ahead": [f"{x}_{m}" for x in ("log_price", "mailer", "display") for m in MAKERS],
        },
    ),
}
CASES = [{"panel": panel} for panel in SIDES]
WAYS = ("random", "small")
SMALL_PANEL = 300
PATHS = 1000


def read(folder: Path, name: str) -> tuple[svmc.Panel, pd.DataFrame]:
    """The panel with its side table joined, and that table."""
    table, (file, options) = pd.read_csv(folder / f"{name}.csv", dtype={0: str}), SIDES[name]
    panel = svmc.read_panel(table, unit=table.columns[0], period=table.columns[1])
    side = pd.read_csv(folder / f"{file}.csv", dtype={"unit": str})
    return panel.join(side, unit="unit", **options), side


class Task(NamedTuple):
    """A period to foresee. Arrays are over the units that were known before it."""

    past: History
    context: peers.Context
    truth: np.ndarray  # root shares, and NaN for a unit that is absent then or just before
    amounts: np.ndarray
    weight: np.ndarray
    reporters: dict[str, np.ndarray]

    @classmethod
    def of(cls, history: History, side: pd.DataFrame, name: str) -> "Task":
        past = history.until(origin := len(history.periods) - 2)
        known = history.present[: origin + 1].any(axis=0)
        truth = np.sqrt(history.shares[origin + 1, known])
        truth[~past.present[-1]] = np.nan
        weight = past.amounts[-1].sum(axis=-1)
        for column in past.side.having("weight"):
            weight = past.side.latest(column, past.units)
        units, rng = np.flatnonzero(np.isfinite(truth[:, 0] + weight)), np.random.default_rng(1)
        count = round(len(units) * (0.3 if len(units) < SMALL_PANEL else 0.1))
        chances = {"random": np.ones(len(units)), "small": 1 / weight[units]}
        reporters = {
            way: rng.choice(units, count, False, p / p.sum()) for way, p in chances.items()
        }
        context = _context(side, SIDES[name][1], past.units, history.periods[: origin + 2])
        return cls(past, context, truth, history.amounts[origin + 1, known], weight, reporters)

    @property
    def known(self) -> tuple:
        """What the peers take."""
        roots = np.sqrt(self.past.shares).swapaxes(0, 1)
        return roots, self.past.amounts.sum(axis=-1).T, self.context

    def table(self, way: str) -> pd.DataFrame:
        """The reported rows."""
        units = self.reporters[way]
        rows = pd.DataFrame(self.amounts[units], columns=list(self.past.parts))
        return rows.assign(unit=self.past.units[units])

    def scores(self, drawn: np.ndarray, way: str | None = None) -> dict[str, float]:
        """Of root shares (draw, unit, part), at the units that have not reported."""
        rest = np.isfinite(self.truth[:, 0] + self.weight)
        rest[self.reporters.get(way, [])] = False
        drawn, truth, weight = drawn[:, rest], self.truth[rest], self.weight[rest]
        groups = self.context.groups[rest]
        codes = groups[:, 0] if groups.size else np.zeros(len(truth))
        totals = coverage(peers.totals(drawn, weight, codes), peers.totals(truth, weight, codes))
        found = {"energy": energy(drawn, truth).mean(), "units": coverage(drawn, truth)}
        return {
            f"{way or 'forecast'} {name}": x for name, x in (found | {"totals": totals}).items()
        }


def _context(side: pd.DataFrame, options: dict, units: np.ndarray, periods: tuple) -> peers.Context:
    """The peers get what Flow gets: the latest groups, and covariates as far as they are known."""
    groups, lagged = options.get("groups", []), options.get("covariates", [])
    if "period" in options:
        side = side[side["period"] <= periods[-1]].sort_values("period")
        earlier = side.groupby("unit")[groups + lagged].shift()
        side = side.assign(**earlier.fillna(side[groups + lagged]))[::-1]
    covariates = lagged + options.get("known_ahead", [])
    return peers.Context.of(side, units, periods, options.get("place"), groups, covariates)


def kriging(task: Task, way: str) -> np.ndarray:
    reported, units = np.full_like(task.truth, np.nan), task.reporters[way]
    reported[units] = task.truth[units]
    return peers.kriging(*task.known, reported)


def of_peers(task: Task) -> dict:
    with warnings.catch_warnings(action="ignore"):
        row = task.scores(peers.boosting_in_context(*task.known))
        for way in WAYS:
            row |= task.scores(kriging(task, way), way)
    return row


def of_flow(task: Task, history: History) -> dict:
    fit, _ = fit_origin(svmc.Flow(), history, len(task.past.periods) - 1, Settings())
    row = task.scores(_roots(fit.forecast(draws=PATHS)))
    for way in WAYS:
        final, inferred = (
            _roots(fit.nowcast(task.table(way), counted, keep=task.past.units, draws=PATHS))
            for counted in (1, None)
        )
        row |= task.scores(final, way)
        row[f"{way} inferred"] = task.scores(inferred, way)[f"{way} energy"]
    return row


def _roots(forecast: svmc.Forecast) -> np.ndarray:
    return np.sqrt(forecast.draws.to_numpy()[:, :, 0])


def measure(folder: Path, panel: str) -> list[dict]:
    joined, side = read(folder, panel)
    task = Task.of(history := History.of(joined), side, panel)
    return [{"by": "Flow"} | of_flow(task, history), {"by": "peers"} | of_peers(task)]


def passages(rows: pd.DataFrame) -> dict[str, str]:
    means = rows.groupby(["by", "panel"]).mean()
    for score in ("energy", "inferred", "units", "totals"):
        means[score] = means[[f"{way} {score}" for way in WAYS]].mean(axis=1)
    ours, theirs = means.loc["Flow"], means.loc["peers"]
    ratios = pd.DataFrame(
        {
            "Forecast over LightGBM": ours["forecast energy"] / theirs["forecast energy"],
            "Nowcast over GPBoost": ours["energy"] / theirs["energy"],
            "Without `counted`": ours["inferred"] / theirs["energy"],
        }
    )
    coverages = pd.DataFrame(
        {"Units": ours["units"], "Totals": ours["totals"], "GPBoost's totals": theirs["totals"]}
    )
    table = ratios.join(coverages)
    table.loc["Geometric means, and means"] = [*ratios.apply(gmean), *coverages.mean()]
    nowcast = ratios["Nowcast over GPBoost"]
    return {
        "nowcasts": markdown(table.rename_axis("Panel").reset_index(), "{:.2f}"),
        "nowcasts in brief": "Over six, its nowcasts from complete units score "
        f"{gmean(nowcast):.2f} of GPBoost's, and {nowcast.max():.2f} at worst.",
    }
