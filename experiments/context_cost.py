"""What a side table costs on the counties, and what a nowcast does. It needs the `peers` extra.

Each measure has a fresh process and an empty cache. Fits are to the elections up to 2020: default
ones without and with the side table, and then short ones on one and on ten copies of the counties.
Copies get a little noise. Nothing else may run meanwhile.
"""

import os
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import svmc
from experiments import context
from experiments.common import markdown, parser

PANEL = "us_county_president_2000_2024"
SHORT = {"chains": 2, "warmup": 50, "draws": 25}
MEASURES = {  # whether joined, the copies, and the settings
    "without": (False, 1, {}),
    "joined": (True, 1, {}),
    "joined, short": (True, 1, SHORT),
    "ten times, short": (True, 10, SHORT),
}


def counties(folder: Path, joined: bool, copies: int) -> svmc.Panel:
    panel, side = context.read(folder, PANEL)
    rng, votes = np.random.default_rng(0), panel.to_frame().query("period < 2024").dropna()
    votes, side = (
        pd.concat([table.assign(unit=table["unit"] + "+" * i) for i in range(copies)])
        for table in (votes, side)
    )
    if copies > 1:
        votes[list(panel.parts)] = rng.poisson(votes[list(panel.parts)])
        side[context.PLACE] += rng.normal(0, 0.1, (len(side), 2))
    panel = svmc.read_panel(votes, unit="unit", period="period")
    return panel.join(side, **context.SIDES[PANEL][1]) if joined else panel


def seconds(function: Callable, *arguments: object) -> float:
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def measure(folder: Path, name: str) -> dict:
    joined, copies, settings = MEASURES[name]
    fit = svmc.fit(svmc.Flow(), counties(folder, joined, copies), progress=False, **settings)
    row = {"fit": name, "seconds": fit.record["seconds"], "status": fit.status}
    row["peak GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    if name == "joined":
        task = context.Task.of(folder, PANEL, 1)
        row["nowcast"] = seconds(fit.nowcast, task.table("random"))
        row["second nowcast"] = seconds(fit.nowcast, task.table("small"))
        row["GPBoost"] = seconds(context.kriging, task, "random")
    return row


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--measures", nargs="+", default=list(MEASURES), choices=MEASURES)
    arguments, rows = options.parse_args(), []
    for name in arguments.measures:
        with tempfile.TemporaryDirectory() as cache:
            os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                rows.append(pool.submit(measure, arguments.data, name).result())
    print(markdown(pd.DataFrame(rows).round(1)))


if __name__ == "__main__":
    main()
