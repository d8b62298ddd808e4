"""Flow's forecasts beside LightGBM's and no change, on ten real panels.

Each is scored one period ahead from the last three origins, and Flow's also three periods ahead
from the first of those. Flow is fitted as in `svmc.backtest`.
"""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

import svmc
from experiments.common import markdown
from experiments.peers import forecasts as peers
from svmc.data.history import History
from svmc.flow.backtesting import fit_origin, score_origin
from svmc.inference.settings import Settings

PANELS = (
    "batting",
    "country_age",
    "country_electricity",
    "country_employment",
    "ct_zip_income",
    "portal_plants",
    "store_soft_drinks",
    "us_county_president",
    "us_county_president_2000_2024",
    "us_state_variants",
)
CASES = [{"panel": panel} for panel in PANELS]
MOST_UNITS = 800  # of any panel but batting, most of whose units are absent at any time
LEAST_PERIODS = 3  # before an origin, for LightGBM
ORIGINS = 3
PATHS = 2000  # more than the peers', since shared shocks do not average out over the units


def read(folder: Path, name: str) -> History:
    table = pd.read_csv(folder / f"{name}.csv", dtype={0: str})
    unit, period = table.columns[:2]
    if len(units := table[unit].unique()) > MOST_UNITS and name != "batting":
        table = table[table[unit].isin(np.random.default_rng(0).choice(units, MOST_UNITS, False))]
    return History.of(svmc.read_panel(table, unit=unit, period=period))


def scored(score: Callable, drawn: np.ndarray, history: History, origin: int) -> float:
    """Score root shares (draw, unit, part), for the units seen at the origin and just after it."""
    known = history.present[: origin + 1].any(axis=0)
    units = (history.present[origin] & history.present[origin + 1])[known]
    return np.mean(score(drawn[:, units], np.sqrt(history.shares[origin + 1, known][units])))


def of_peers(history: History, origin: int) -> dict:
    past = history.until(origin)
    roots, size = np.sqrt(past.shares).swapaxes(0, 1), past.amounts.sum(axis=-1).T
    with warnings.catch_warnings(action="ignore"):
        drawn = {name: peer(roots, size) for name, peer in peers.PEERS.items()}
    return {name: scored(peers.energy, x, history, origin) for name, x in drawn.items()}


def of_flow(history: History, origin: int) -> dict:
    fit, _ = fit_origin(svmc.Flow(), history, origin, Settings())
    drawn = np.sqrt(fit.forecast(draws=PATHS).draws.to_numpy()[:, :, 0])
    row = {"Flow": scored(peers.energy, drawn, history, origin)}
    row["Coverage"] = scored(peers.coverage, drawn, history, origin)
    if origin + ORIGINS < len(history.periods):
        last = score_origin(fit, history, ORIGINS, seed=0)[-1]
        row["Flow, three ahead"] = last["energy"] / last["energy_no_change"]
        row["Its coverage"] = last["coverage_90"]
    return row


def measure(folder: Path, panel: str) -> list[dict]:
    history = read(folder, panel)
    origins = range(LEAST_PERIODS - 1, len(history.periods) - 1)[-ORIGINS:]
    return [of_peers(history, origin) | of_flow(history, origin) for origin in origins]


def passages(rows: pd.DataFrame) -> dict[str, str]:
    means = rows.groupby("panel").mean()
    ratios = means["Flow"] / means["LightGBM"]
    table = means[["Flow", "LightGBM"]].div(means["no change"], axis=0)
    table["Flow over LightGBM"] = ratios
    table = table.join(means[["Coverage", "Flow, three ahead", "Its coverage"]])
    return {
        "forecasts": markdown(table.rename_axis("Panel").reset_index(), "{:.2f}")
        + f"\nFlow over LightGBM has a geometric mean of {gmean(ratios):.2f}, and the mean "
        f"coverage is {means['Coverage'].mean():.2f}.",
        "forecasts in brief": f"Over ten real panels, Flow's energy score is {gmean(ratios):.2f} "
        f"of a pooled LightGBM's, and {ratios.max():.2f} at worst; lower is better. It loses to no "
        f"change on {sum(table['Flow'] > 1)} of them, so see what the backtest says of yours.",
    }
