"""Measure svmc's speed. It needs the `peers` extra, and nothing else may run meanwhile.

Every measurement has a fresh process and no compilation cache. A figure is the median over the
data seeds. Measurements go to --output as they end, and a stopped run goes on from there. The table
has all that are in that file. Flow's real panels are measured once, if --data gives their folder.
"""

import json
import os
from functools import partial
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

from experiments import flow_cost
from experiments.benchmark import fits, scaling
from experiments.common import in_fresh_process, markdown, parser, resumed
from svmc.support.jax_faults import FLAG

FITS = ["A", "B", "C", "D", "E", "SvM-a", "Flow"]
METHODS = ["threads", "vmap"]
# Each measure's function, and the names that it is called with.
MEASURES = {
    "ours": (fits.ours, FITS),
    "released": (fits.released, FITS[:4]),
    "peer": (fits.peer, FITS),
    "unfused_peer": (fits.peer, ["E"]),
    "many_chains": (scaling.many_chains, METHODS),
    "one_core": (scaling.one_core, METHODS),
    "sweep": (scaling.sweep, ["simulated"]),
    "second_fit": (scaling.second_fit, ["B", "Flow"]),
    "large": (scaling.large, ["threads", "rows", "two processes"]),
}
ON_PANELS = {"release": flow_cost.against_release, "backtest": flow_cost.backtest}


def fresh(folder: Path, measure: str, name: str, seed: int) -> dict:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)} if measure == "one_core" else cores)  # children inherit
    # Importing svmc turns a faulty fusion off. Its peer and its last release have JAX's default.
    os.environ["XLA_FLAGS"] = f"{FLAG}={'+' if measure in ('peer', 'released') else '-'}reduce"
    if measure in ON_PANELS:
        found = ON_PANELS[measure](folder.resolve() / f"{name}.csv")
    else:
        found = in_fresh_process(MEASURES[measure][0], name, seed)
    os.sched_setaffinity(0, cores)
    print(measure, name, seed, found, flush=True)
    return {"found": json.dumps(found, default=float)}


def against_nutpie(ours: pd.DataFrame, peer: pd.DataFrame) -> str:
    columns = {}
    for sampler, rows in {"svmc": ours, "nutpie": peer}.items():
        columns |= {f"{sampler} seconds": rows["seconds"], f"{sampler} ESS": rows["ess"]}
    for title, time in {"whole fit": "seconds", "sampling alone": "sampling"}.items():
        columns[title] = (ours["ess"] / ours[time]) / (peer["ess"] / peer[time])
    columns["share of nutpie's seconds"] = ours["seconds"] / peer["seconds"]
    by_case = pd.DataFrame(columns).groupby("name", sort=False)
    table = by_case.median().assign(**{"weakest seed": by_case["whole fit"].min()})
    lines = [markdown(table.round(2).reset_index())]
    if set(FITS[:4]) <= set(table.index):
        means = table.loc[FITS[:4], ["whole fit", "sampling alone"]].apply(gmean).round(2)
        lines.append(f"Geometric means over A to D: {means.to_dict()}")
    unusable = ours.index[ours["status"] != "converged"].tolist()
    return "\n".join([*lines, f"Not converged: {unusable}"])


def vmap_to_threads(values: pd.Series) -> str:
    return f"vmap has {(values['vmap'] / values['threads']).median():.2f} times that of threads"


def report(rows: pd.DataFrame) -> None:
    found = {
        measure: pd.DataFrame(map(json.loads, own["found"]), own.index)
        for measure, own in rows.set_index(["name", "seed"]).groupby("measure")
    }
    if {"ours", "peer"} <= found.keys():
        print(against_nutpie(found["ours"], found["peer"]))
    if {"ours", "unfused_peer"} <= found.keys():
        print("Against nutpie without JAX's fused sums:")
        print(against_nutpie(found["ours"].loc[found["unfused_peer"].index], found["unfused_peer"]))
    if {"released", "peer"} <= found.keys():
        print(f"Release {fits.RELEASE}:")
        print(against_nutpie(found["released"], found["peer"].loc[found["released"].index]))
    if (own := found.get("many_chains")) is not None:
        print("64 chains, ESS for each gradient:", vmap_to_threads(own["ess"] / own["gradients"]))
    if (own := found.get("one_core")) is not None:
        print("One core, seconds:", vmap_to_threads(own["seconds"]))
    for measure in {"sweep", "second_fit"} & found.keys():
        own = found[measure]
        shares = own[["compiling", "XLA"]].div(own["seconds"], axis=0).add_suffix("'s share")
        table = shares.assign(seconds=own["seconds"]).groupby("name").median().round(2)
        print(markdown(table.rename_axis(measure).reset_index()))
    for measure in ON_PANELS.keys() & found.keys():
        print(flow_cost.in_words(found[measure].droplevel("seed")))
    if (own := found.get("large")) is not None:
        print(markdown(own.groupby("name").median().reset_index()))


def main() -> None:
    options = parser(__doc__)
    choices = [*ON_PANELS, *MEASURES]
    options.add_argument("--measures", nargs="+", default=choices[:-1], choices=choices)
    options.add_argument("--names", nargs="+", help="only these cases or panels")
    options.add_argument("--data", type=Path, help="the folder with the panels")
    options.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    options.add_argument("--output", type=Path, default=Path("runs/benchmark.csv"))
    arguments = options.parse_args()
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    keys = [
        {"measure": measure, "name": name, "seed": seed}
        for seed in arguments.seeds
        for measure in arguments.measures
        if measure in MEASURES
        for name in MEASURES[measure][1]
    ]
    # Each fit is followed at once by the peer's, since the speed of shared cores drifts.
    keys.sort(key=lambda key: (key["seed"], [*FITS, key["name"]].index(key["name"])))
    keys += [
        {"measure": measure, "name": name, "seed": 0}
        for measure in arguments.measures
        if measure in ON_PANELS and arguments.data
        for name in flow_cost.PANELS
    ]
    keys = [key for key in keys if not arguments.names or str(key["name"]) in arguments.names]
    report(resumed(arguments.output, keys, partial(fresh, arguments.data)))


if __name__ == "__main__":
    main()
