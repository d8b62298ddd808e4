"""Flow beside three other ways to forecast, on ten real panels. It needs the `peers` extra.

Each is scored one period ahead from the last three origins, on at most 800 units but for batting.
The first origin is also scored three periods ahead, against no change. Flow is fitted as in
`svmc.backtest`, or with `--full` as in `svmc.fit`. The peers' scores are kept between runs.
"""

import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import svmc
from experiments.common import markdown, parser, resumed
from experiments.peers import forecasts as peers
from svmc.data.history import History
from svmc.flow.backtesting import fit_origin, score_origin
from svmc.inference.settings import Settings

PANELS = (
    "us_county_president",
    "country_employment",
    "country_electricity",
    "country_age",
    "ct_zip_income",
    "batting",
    "portal_plants",
    "us_county_president_2000_2024",
    "us_state_variants",
    "store_soft_drinks",
)
MOST_UNITS = 800
LEAST_PERIODS = 3  # before an origin, for LightGBM
PATHS = 2000  # more than the peers', since shared shocks do not average out over the units


@cache
def read(folder: Path, name: str) -> History:
    table = pd.read_csv(folder / f"{name}.csv", dtype={0: str})
    unit, period = table.columns[:2]
    if len(units := table[unit].unique()) > MOST_UNITS and name != "batting":
        table = table[table[unit].isin(np.random.default_rng(0).choice(units, MOST_UNITS, False))]
    return History.of(svmc.read_panel(table, unit=unit, period=period))


def scored(measure: Callable, drawn: np.ndarray, history: History, origin: int) -> float:
    """Of root shares (draw, unit, part), for the units seen at the origin and just after it."""
    known = history.present[: origin + 1].any(axis=0)
    units = (history.present[origin] & history.present[origin + 1])[known]
    return np.mean(measure(drawn[:, units], np.sqrt(history.shares[origin + 1, known][units])))


def of_peers(folder: Path, panel: str, back: int) -> dict:
    """From the origin `back` periods before the last."""
    history = read(folder, panel)
    past = history.until(origin := len(history.periods) - 1 - back)
    roots, size = np.sqrt(past.shares).swapaxes(0, 1), past.amounts.sum(axis=-1).T
    with warnings.catch_warnings(action="ignore"):
        drawn = {name: peer(roots, size) for name, peer in peers.PEERS.items()}
    return {name: scored(peers.energy, x, history, origin) for name, x in drawn.items()}


def of_flow(folder: Path, full: bool, panel: str, back: int) -> dict:
    history, start = read(folder, panel), time.process_time()
    origin = len(history.periods) - 1 - back
    if full:
        status = (fit := svmc.fit(svmc.Flow(), history.until(origin), progress=False)).status
    else:
        fit, status = fit_origin(svmc.Flow(), history, origin, Settings())
    seconds = time.process_time() - start
    drawn = np.sqrt(fit.forecast(draws=PATHS).draws.to_numpy()[:, :, 0])
    row = {"Flow": scored(peers.energy, drawn, history, origin)}
    row["coverage"] = scored(peers.coverage, drawn, history, origin)
    third = score_origin(fit, history, 3, seed=0)[-1] if back == 3 else {}
    row["three ahead"] = third.get("energy", np.nan) / third.get("energy_no_change", 1)
    row["its coverage"] = third.get("coverage_90", np.nan)
    return row | {"status": status, "seconds": seconds}


def table(rows: pd.DataFrame) -> pd.DataFrame:
    """Energy scores as ratios to no change, and Flow's to LightGBM's."""
    means = rows.groupby("panel", sort=False).mean(numeric_only=True).drop(columns="back")
    means["to LightGBM"] = means["Flow"] / means["LightGBM"]
    for name in ("Flow", "ETS", "LightGBM"):
        means[name] /= means["no change"]
    means["status"] = rows.groupby("panel")["status"].agg(lambda each: ", ".join(sorted(set(each))))
    return means.drop(columns="no change").reset_index()


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--panels", nargs="+", default=PANELS)
    options.add_argument("--full", action="store_true", help="default fits, and not short runs")
    options.add_argument("--output", type=Path, default=Path("runs/forecasting"))
    arguments = options.parse_args()
    keys = [
        {"panel": panel, "back": back}
        for panel in arguments.panels
        for back in (3, 2, 1)
        if len(read(arguments.data, panel).periods) - back >= LEAST_PERIODS
    ]
    theirs = resumed(arguments.output / "peers.csv", keys, partial(of_peers, arguments.data))
    own = arguments.output / ("full.csv" if arguments.full else "short.csv")
    ours = resumed(own, keys, partial(of_flow, arguments.data, arguments.full))
    found = table(ours.merge(theirs))
    print(markdown(found.round(2)))
    print(f"To LightGBM, geometric mean: {np.exp(np.log(found['to LightGBM']).mean()):.3f}")
    print(f"Mean coverage: {found['coverage'].mean():.3f}")


if __name__ == "__main__":
    main()
