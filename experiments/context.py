"""Flow with a side table, beside GPBoost and LightGBM with the same. It needs the `peers` extra.

Each of the last two periods is forecast, and nowcast twice: from units taken at random, and from
mostly small ones. A tenth of the units have reported, or 30% on a panel of under 300. Scores are of
the others, and totals are those of the first column of groups. With `--noise`, Flow also gets seven
covariates and three columns of groups that are random. The peers' scores are kept between runs.
"""

import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import svmc
from experiments.common import markdown, parser, resumed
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
NOISE = {
    "covariates": [f"noise_{j}" for j in range(7)],
    "groups": {"noise_7": 4, "noise_8": 10, "noise_9": 25},  # and how many levels each has
}
WAYS = ("random", "small")
SMALL_PANEL = 300
PATHS = 1000


@cache
def read(folder: Path, name: str, noise: bool = False) -> tuple[svmc.Panel, pd.DataFrame]:
    """The panel with its side table joined, and that table."""
    table, (file, options) = pd.read_csv(folder / f"{name}.csv", dtype={0: str}), SIDES[name]
    panel = svmc.read_panel(table, unit=table.columns[0], period=table.columns[1])
    side = pd.read_csv(folder / f"{file}.csv", dtype={"unit": str})
    panel = panel.join(side, unit="unit", **options)
    if noise:
        rng, random = np.random.default_rng(0), pd.DataFrame({"unit": panel.units})
        for column in NOISE["covariates"]:
            random[column] = rng.normal(size=len(random))
        for column, levels in NOISE["groups"].items():
            random[column] = rng.integers(levels, size=len(random))
        panel = panel.join(random, unit="unit", **{role: list(x) for role, x in NOISE.items()})
    return panel, side


class Task(NamedTuple):
    """A period to foresee. Arrays are over the units that were known before it."""

    past: History
    context: peers.Context
    truth: np.ndarray  # root shares, and NaN for a unit that is absent then or just before
    amounts: np.ndarray
    weight: np.ndarray
    reporters: dict[str, np.ndarray]

    @classmethod
    def of(cls, folder: Path, name: str, back: int) -> "Task":
        panel, side = read(folder, name)
        history = History.of(panel)
        past = history.until(origin := len(history.periods) - 1 - back)
        known = history.present[: origin + 1].any(axis=0)
        truth = np.sqrt(history.shares[origin + 1, known])
        truth[~past.present[-1]] = np.nan
        weight = past.amounts[-1].sum(axis=-1)
        for column in past.side.having("weight"):
            weight = past.side.latest(column, past.units)
        units, rng = np.flatnonzero(np.isfinite(truth[:, 0] + weight)), np.random.default_rng(back)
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


def of_peers(folder: Path, panel: str, back: int) -> dict:
    task = Task.of(folder, panel, back)
    with warnings.catch_warnings(action="ignore"):
        row = task.scores(peers.boosting_in_context(*task.known))
        for way in WAYS:
            row |= task.scores(kriging(task, way), way)
    return row


def of_flow(folder: Path, noise: bool, panel: str, back: int) -> dict:
    task, history = Task.of(folder, panel, back), History.of(read(folder, panel, noise)[0])
    fit, status = fit_origin(svmc.Flow(), history, len(task.past.periods) - 1, Settings())
    row = {"status": status} | task.scores(_roots(fit.forecast(draws=PATHS)))
    for way in WAYS:
        row |= task.scores(_roots(fit.nowcast(task.table(way), draws=PATHS)), way)
    return row | {"noise named": "noise_" in " ".join(map(str, fit.findings()))}


def _roots(forecast: svmc.Forecast) -> np.ndarray:
    return np.sqrt(forecast.draws.to_numpy()[:, :, 0])


def table(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """Energy scores as ratios to the peer's, and the coverage of the nowcasts' 90% intervals."""

    def mean(rows: pd.DataFrame, name: str, ways: tuple = WAYS) -> pd.Series:
        columns = [f"{way} {name}" for way in ways]
        return rows.groupby("panel", sort=False)[columns].mean().mean(axis=1)

    forecast = ("forecast",)
    columns = {
        "forecast to LightGBM": mean(ours, "energy", forecast) / mean(theirs, "energy", forecast),
        "nowcast to GPBoost": mean(ours, "energy") / mean(theirs, "energy"),
        "units covered": mean(ours, "units"),
        "totals covered": mean(ours, "totals"),
        "totals, by GPBoost": mean(theirs, "totals"),
    }
    found = pd.DataFrame(columns).loc[ours["panel"].unique()]
    found.loc["all"] = np.r_[np.exp(np.log(found.iloc[:, :2]).mean()), found.iloc[:, 2:].mean()]
    return found.reset_index()


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--panels", nargs="+", default=list(SIDES))
    options.add_argument("--noise", action="store_true", help="also with ten random columns")
    options.add_argument("--output", type=Path, default=Path("runs/context"))
    arguments = options.parse_args()
    keys = [{"panel": panel, "back": back} for panel in arguments.panels for back in (2, 1)]
    theirs = resumed(arguments.output / "peers.csv", keys, partial(of_peers, arguments.data))
    ours = resumed(arguments.output / "flow.csv", keys, partial(of_flow, arguments.data, False))
    print(markdown(table(ours, theirs).round(2)))
    if arguments.noise:
        noisy = resumed(
            arguments.output / "noise.csv", keys, partial(of_flow, arguments.data, True)
        )
        cost = table(noisy, ours).iloc[:, :3].set_axis(["panel", "forecast", "nowcast"], axis=1)
        print(f"With noise, as a ratio to without:\n\n{markdown(cost.round(3))}")
        print(f"Fits whose findings name noise: {noisy['noise named'].sum()} of {len(noisy)}")


if __name__ == "__main__":
    main()
