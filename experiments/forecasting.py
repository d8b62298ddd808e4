"""Flow with default settings beside three other ways to forecast, on seven real panels.

Each is scored one period ahead from the last three origins, on at most 800 units but for batting.
The first origin is also scored three periods ahead, against no change. It needs the `peers` extra.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import svmc
from experiments.common import markdown, parser, resumed
from experiments.peers import forecasts as peers
from svmc.backtesting import score_origin
from svmc.data.history import History

PANELS = (
    "us_county_president",
    "country_employment",
    "country_electricity",
    "country_age",
    "ct_zip_income",
    "batting",
    "portal_plants",
)
MOST_UNITS = 800
LEAST_PERIODS = 3  # before an origin, for LightGBM


def read(folder: Path, name: str) -> History:
    table = pd.read_csv(folder / f"{name}.csv", dtype={0: str})
    unit, period = table.columns[:2]
    if len(units := table[unit].unique()) > MOST_UNITS and name != "batting":
        table = table[table[unit].isin(np.random.default_rng(0).choice(units, MOST_UNITS, False))]
    return History.of(svmc.read_panel(table, unit=unit, period=period))


def measure(folder: Path, panel: str, back: int) -> dict:
    """From the origin `back` periods before the last."""
    history = read(folder, panel)
    origin = len(history.periods) - 1 - back
    past = history.until(origin)
    seen = np.sqrt(history.shares[origin + 1, np.isin(history.units, past.units)])
    scored = past.present[-1] & np.isfinite(seen[:, 0])

    fit = svmc.fit(svmc.Flow(), past, progress=False)
    drawn = {"Flow": np.sqrt(fit.forecast(draws=peers.DRAWS).draws.to_numpy()[:, :, 0])}
    roots, size = np.sqrt(past.shares).swapaxes(0, 1), past.amounts.sum(axis=-1).T
    with warnings.catch_warnings(action="ignore"):
        drawn |= {name: peer(roots, size) for name, peer in peers.PEERS.items()}
    row = {name: peers.energy(x[:, scored], seen[scored]).mean() for name, x in drawn.items()}
    row["coverage"] = peers.coverage(drawn["Flow"][:, scored], seen[scored])
    third = score_origin(fit, history, 3, seed=0)[-1] if back == 3 else {}
    row["three ahead"] = third.get("energy", np.nan) / third.get("energy_no_change", 1)
    row["its coverage"] = third.get("coverage_90", np.nan)
    return row | {"status": fit.status, "moves": len(past), "seconds": fit.record["seconds"]}


def table(rows: pd.DataFrame) -> pd.DataFrame:
    """Energy scores as ratios to no change, and Flow's to LightGBM's and to the best peer's."""
    means = rows.groupby("panel", sort=False).mean(numeric_only=True).drop(columns="back")
    means["to LightGBM"] = means["Flow"] / means["LightGBM"]
    means["to the best"] = means["Flow"] / means[list(peers.PEERS)].min(axis=1)
    for name in ("Flow", "ETS", "LightGBM"):
        means[name] /= means["no change"]
    means["status"] = rows.groupby("panel")["status"].agg(lambda each: ", ".join(sorted(set(each))))
    return means.drop(columns="no change").round(2).reset_index()


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--panels", nargs="+", default=PANELS)
    options.add_argument("--output", type=Path, default=Path("runs/forecasting.csv"))
    arguments = options.parse_args()
    keys = [
        {"panel": panel, "back": back}
        for back in (3, 2, 1)
        for panel in arguments.panels
        if len(read(arguments.data, panel).periods) - back >= LEAST_PERIODS
    ]
    found = table(resumed(arguments.output, keys, lambda **key: measure(arguments.data, **key)))
    print(markdown(found))
    print(f"To LightGBM, geometric mean: {np.exp(np.log(found['to LightGBM']).mean()):.3f}")
    print(f"Mean coverage: {found['coverage'].mean():.3f}")


if __name__ == "__main__":
    main()
