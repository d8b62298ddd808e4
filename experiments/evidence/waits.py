"""How long a user of Flow waits, beside LightGBM and GPBoost on the same panel.

Each side starts in a fresh process with no cache of compiled programs, fits all the periods but the
last, and forecasts that one. On the counties, each then nowcasts it.
"""

import os
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

import svmc
from experiments.common import in_fresh_process, markdown
from experiments.evidence import forecasts, nowcasts
from experiments.evidence.seasons import SEASONAL
from experiments.nights import ORDERS, MadeUpNight
from experiments.peers import context
from experiments.peers import forecasts as peers
from svmc.data.history import History

COUNTIES = "us_county_president_2000_2024"
JOINED = ("store_soft_drinks", COUNTIES)
CASES = [{"panel": panel} for panel in ("country_age", "au_tourism", *JOINED)]
FEEDS = ("a tenth of them complete", "half of the votes in")


def seconds(work: Callable) -> float:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        work()
    return time.perf_counter() - start


def task_of(folder: Path, panel: str) -> nowcasts.Task:
    joined, side = nowcasts.read(folder, panel)
    return nowcasts.Task.of(History.of(joined), side, panel)


def past_of(folder: Path, panel: str) -> History:
    history = forecasts.read(folder, panel)
    return history.until(len(history.periods) - 2)


def feeds_of(task: nowcasts.Task) -> dict[str, pd.DataFrame]:
    final = pd.DataFrame(task.amounts, task.past.units, list(task.past.parts))
    night = MadeUpNight.of(final[np.isfinite(task.truth[:, 0])], 0.5, ORDERS[0], seed=0)
    return dict(zip(FEEDS, [task.table("random"), night.feed(0.5)], strict=True))


def ours(folder: Path, panel: str) -> dict:
    task = task_of(folder, panel) if panel in JOINED else None
    past, start = task.past if task else past_of(folder, panel), time.perf_counter()
    fit = svmc.fit(svmc.Flow(), past, progress=False)
    fit.forecast()
    row = {"seconds": time.perf_counter() - start, "status": fit.status, "moves": len(past)}
    for name, feed in feeds_of(task).items() if task and panel == COUNTIES else ():
        update = partial(fit.nowcast, feed, keep=past.units)
        update()
        row[name] = seconds(update)
    return row


def theirs(folder: Path, panel: str) -> dict:
    if panel not in JOINED:
        past, year = past_of(folder, panel), SEASONAL.get(panel)
        known = np.sqrt(past.shares).swapaxes(0, 1), past.amounts.sum(axis=-1).T
        peer = partial(peers.seasonal_boosting, season=year) if year else peers.boosting
        return {"seconds": seconds(partial(peer, *known))}
    task = task_of(folder, panel)
    row = {"seconds": seconds(partial(context.boosting_in_context, *task.known))}
    if panel == COUNTIES:
        nowcasts.kriging(task, "random")  # so that it too has made an update
        for name, feed in feeds_of(task).items():
            amounts = feed.set_index("unit").reindex(task.past.units).to_numpy(float)
            roots = np.sqrt(amounts / amounts.sum(axis=1, keepdims=True))
            row[name] = seconds(partial(context.kriging, *task.known, roots))
    return row


def measure(folder: Path, panel: str) -> list[dict]:
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    own, peer = (in_fresh_process(side, folder, panel) for side in (ours, theirs))
    return [own | {f"peer {key}": x for key, x in peer.items()}]


def passages(rows: pd.DataFrame) -> dict[str, str]:
    ratios, counties = rows["seconds"] / rows["peer seconds"], rows.iloc[-1]
    columns = {
        "Panel": rows["panel"] + np.where(rows["panel"].isin(JOINED), ", joined", ""),
        "Moves": rows["moves"].map("{:,}".format),
        "Flow": rows["seconds"].map("{:.0f} s, ".format) + rows["status"],
        "LightGBM": rows["peer seconds"].map("{:.1f} s".format),
        "Ratio": ratios,
    }
    updates = [
        f"With {name}, an update of the counties takes {counties[name]:.1f} s, and GPBoost "
        f"{counties[f'peer {name}']:.1f} s."
        for name in FEEDS
    ]
    return {
        "waits": markdown(pd.DataFrame(columns), "{:.1f}")
        + "\n".join([f"\nThe ratios' geometric mean is {gmean(ratios):.1f}.", *updates]),
        "waits in brief": f"A first fit and forecast takes {ratios.min():.0f} to "
        f"{ratios.max():.0f} times as long as LightGBM's.",
    }
