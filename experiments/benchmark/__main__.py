"""Measure svmc's speed. It needs the `peers` extra, and nothing else may run meanwhile.

Every measurement has a fresh process and no compilation cache. A figure is the median over the
data seeds. Measurements go to --output as they end, and a stopped run goes on from there.
"""

import json
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

from experiments.benchmark import fits, scaling
from experiments.common import markdown, parser, resumed

FITS = ["A", "B", "C", "D", "E", "SvM-a", "Flow"]
METHODS = ["threads", "vmap"]
# Each measure's function, and the names that it is called with.
MEASURES = {
    "ours": (fits.ours, FITS),
    "peer": (fits.peer, FITS),
    "many_chains": (scaling.many_chains, METHODS),
    "one_core": (scaling.one_core, METHODS),
    "sweep": (scaling.sweep, ["simulated"]),
    "large": (scaling.large, [100_000, 1_000_000]),
}


def fresh(measure: str, name: str, seed: int) -> dict:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)} if measure == "one_core" else cores)  # children inherit
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = pool.submit(MEASURES[measure][0], name, seed).result()
    os.sched_setaffinity(0, cores)
    print(measure, name, seed, found, flush=True)
    return {"found": json.dumps(found, default=float)}


def against_nutpie(ours: pd.DataFrame, peer: pd.DataFrame) -> str:
    columns = {}
    for sampler, rows in {"svmc": ours, "nutpie": peer}.items():
        columns |= {f"{sampler} seconds": rows["seconds"], f"{sampler} ESS": rows["ess"]}
    for title, time in {"whole fit": "seconds", "sampling alone": "sampling"}.items():
        columns[title] = (ours["ess"] / ours[time]) / (peer["ess"] / peer[time])
    table = pd.DataFrame(columns).groupby("name", sort=False).median()
    means = table.reindex(FITS[:4])[["whole fit", "sampling alone"]].apply(gmean).round(1)
    unusable = ours.index[ours["status"] == "not converged"].tolist()
    notes = f"Geometric means over A to D: {means.to_dict()}\nNot converged: {unusable}"
    return f"{markdown(table.round(1).reset_index())}\n{notes}"


def vmap_to_threads(values: pd.Series) -> str:
    return f"vmap has {(values['vmap'] / values['threads']).median():.2f} times that of threads"


def report(rows: pd.DataFrame) -> None:
    found = {
        measure: pd.DataFrame(map(json.loads, own["found"]), own.index)
        for measure, own in rows.set_index(["name", "seed"]).groupby("measure")
    }
    if {"ours", "peer"} <= found.keys():
        print(against_nutpie(found["ours"], found["peer"]))
    if (own := found.get("many_chains")) is not None:
        print("64 chains, ESS for each gradient:", vmap_to_threads(own["ess"] / own["gradients"]))
    if (own := found.get("one_core")) is not None:
        print("One core, seconds:", vmap_to_threads(own["seconds"]))
    if (own := found.get("sweep")) is not None:
        share = (own["compiling"] / own["seconds"]).median()
        print(f"A sweep of 12: {own['seconds'].median():.0f} s, {share:.0%} of it compiling")
    if (own := found.get("large")) is not None:
        print(markdown(own.groupby("name").median().reset_index()))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--measures", nargs="+", default=list(MEASURES)[:-1], choices=MEASURES)
    options.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    options.add_argument("--output", type=Path, default=Path("runs/benchmark.csv"))
    arguments = options.parse_args()
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    keys = [
        {"measure": measure, "name": name, "seed": seed}
        for seed in arguments.seeds
        for measure in arguments.measures
        for name in MEASURES[measure][1]
    ]
    # Each fit is followed at once by the peer's, since the speed of shared cores drifts.
    keys.sort(key=lambda key: (key["seed"], [*FITS, key["name"]].index(key["name"])))
    report(resumed(arguments.output, keys, fresh))


if __name__ == "__main__":
    main()
