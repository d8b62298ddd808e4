"""Nowcasts through election nights: two real ones, and others made up from the county panel.

Each night is scored at the stages of `experiments.nights`, and once more with every vote in.
Margins are in points, of the first part over the second.
"""

from collections.abc import Iterable, Iterator
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import svmc
from experiments.common import markdown
from experiments.nights import ORDERS, STAGES, MadeUpNight, real_feeds
from experiments.peers.night import PEERS

PRECINCTS = ["precincts_in", "precincts"]
REAL = {"mn2024": "Minnesota, 2024", "tx2022": "Texas, 2022"}
# The states' codes, and the years. The nowcast's priors were chosen on other states.
MADE_UP = {"Ohio": ("39", 2016), "Wisconsin": ("55", 2020), "Florida": ("12", 2024)}
MADE_UP |= {"Iowa": ("19", 2012)}
SKEWS = (1.0, -0.3, 0.0, -1.0, 0.6)  # of the early votes' log odds; 1 is about 48 points of margin
CASES = [{"place": place} for place in [*MADE_UP, *REAL]]
SURE = 0.99


def margin(amounts: np.ndarray) -> np.ndarray:
    return 100 * (amounts[..., 0] - amounts[..., 1]) / amounts.sum(axis=-1)


def scores(
    fit: Any, feeds: Iterable[pd.DataFrame], final: pd.DataFrame, counted: Any = None
) -> Iterator[dict]:
    true, last = margin(final.sum().to_numpy()), np.nan_to_num(fit.data.amounts[-1])
    for feed in feeds:
        so_far = feed.set_index("unit")[final.columns].reindex(fit.data.units).fillna(0).to_numpy()
        drawn = margin(fit.nowcast(feed, counted).total().amounts.values[:, 0, 0])
        low, middle, high = np.quantile(drawn, [0.05, 0.5, 0.95]) - true
        yield {
            "fraction": so_far.sum() / final.sum(axis=None),
            "svmc": abs(middle),
            **{name: abs(margin(peer(last, so_far)) - true) for name, peer in PEERS.items()},
            "Coverage": float(low <= 0 <= high),
            "Width": high - low,
            "sure of the loser": float(np.mean(drawn * true < 0) > SURE),
        }


def fitted(table: pd.DataFrame) -> svmc.Fit:
    panel = svmc.read_panel(table, unit="unit", period="period")
    return svmc.fit(svmc.Flow(), panel, progress=False)


def real(folder: Path, night: str) -> Iterator[dict]:
    history, final = (
        pd.read_csv(folder / f"{night}_{x}.csv", dtype={"unit": str}) for x in ("history", "final")
    )
    fit, feeds = fitted(history), list(real_feeds(folder, night))
    ways: dict[str, Any] = {REAL[night]: None}
    if PRECINCTS[0] in feeds[0]:
        ways[f"{REAL[night]}, with `counted`"] = PRECINCTS
    feeds.append(final.assign(**dict.fromkeys(PRECINCTS, 1)))
    for name, counted in ways.items():
        for row in scores(fit, feeds, final.set_index("unit").drop(columns="period"), counted):
            yield row | {"Night": name}


def made_up(folder: Path, state: str) -> Iterator[dict]:
    code, year = MADE_UP[state]
    table = pd.read_csv(folder / "us_county_president_2000_2024.csv", dtype={"unit": str})
    table = table[table["unit"].str.startswith(code)]
    final = table[table["period"] == year].set_index("unit").drop(columns="period")
    fit, feeds = fitted(table[table["period"] < year]), [final.reset_index()]
    for seed, (skew, order) in enumerate(zip(cycle(SKEWS), 2 * ORDERS)):
        night = MadeUpNight.of(final, skew * (-1) ** (year // 4), order, seed)
        feeds += map(night.feed, STAGES)
    for row in scores(fit, feeds, final):
        yield row | {"Night": f"{state}, {year}: six made up"}


def measure(folder: Path, place: str) -> list[dict]:
    return list(real(folder / "nights", place) if place in REAL else made_up(folder, place))


def passages(rows: pd.DataFrame) -> dict[str, str]:
    rows = rows.sort_values("place", key=lambda places: ~places.isin(REAL), kind="stable")
    is_all_in = np.isclose(rows["fraction"], 1)
    during, all_in = rows[~is_all_in], rows[is_all_in].set_index("Night")
    nights = during.groupby("Night", sort=False)
    table = nights[["svmc", *PEERS, "Coverage"]].mean()
    stages = {"Width, to 20%": during["fraction"] < 0.2, "From 80%": during["fraction"] > 0.8}
    for name, stage in stages.items():
        table[name] = during[stage].groupby("Night")["Width"].mean()
    table["All in"], table["Its error"] = all_in["Width"], all_in["svmc"]
    is_real = during["place"].isin(REAL)
    real_ones, others = during[is_real], during[~is_real]
    return {
        "nights": markdown(table.reset_index(), "{:.2f}")
        + f"\nThe intervals cover {real_ones['Coverage'].mean():.2f} of the {len(real_ones)} real "
        f"updates, and {others['Coverage'].mean():.2f} of the {len(others)} made-up ones. The "
        f"loser had a chance over 99% in {real_ones['sure of the loser'].sum():.0f} and "
        f"{others['sure of the loser'].sum():.0f} of them.",
        "nights in brief": "From the partial counts of two real election nights, it misses the "
        f"final margin by {table['svmc'].iloc[0]:.1f} and {table['svmc'].iloc[2]:.1f} points on "
        f"average. The best simple projection for each misses by "
        f"{table[list(PEERS)].iloc[0].min():.1f} and {table[list(PEERS)].iloc[2].min():.1f}.",
    }
