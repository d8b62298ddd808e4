"""Whether hard posteriors give one answer on every seed, with default settings.

`apart` is the largest, over pairs of seeds, of the mean absolute difference in the pointwise log
predictive density of all the moves. R-hat, ESS and seconds are medians over the seeds, and the
first two are of the heaviest mode.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import svmc
from experiments.cases import three_clusters
from experiments.common import markdown, parser, real_moves, resumed

PAPER = svmc.SvMc(2, svmc.SquaredExponential(0.5, 0.5), [[0, 1], [0, -1]])
LEARNED = svmc.SvMc(2, svmc.SquaredExponential().learned())
ELECTION, LA = ("elections", "2008-2012"), ("la3", "2000-2018")
# The model, the moves and the share that is held out.
REAL = {
    "election, SvM-c": (svmc.SvMc(2), ELECTION, 0),
    "LA, paper": (PAPER, LA, 0),
    "LA, paper, hold-out": (PAPER, LA, 0.1),
    "LA, SvM-a": (svmc.SvMa(3), LA, 0),
    "election, SvM-a": (svmc.SvMa(3), ELECTION, 0),
    "LA, learned": (LEARNED, LA, 0),
    "election, learned": (LEARNED, ELECTION, 0),
}
SEEDS = {"three clusters": 10} | dict.fromkeys(REAL, 5)


def measure(folder: Path, name: str, seed: int) -> dict:
    if name == "three clusters":
        model, (train, scored) = svmc.IVM(2), three_clusters()
    else:
        model, (panel, periods), holdout = REAL[name]
        scored = real_moves(folder, panel)[periods]
        train = scored.split(holdout)[0]
    fit = svmc.fit(model, train, seed=seed, progress=False)
    pointwise = fit.thinned(250).score(scored).pointwise.round(4).tolist()
    return {
        "status": fit.status,
        "modes": int((fit.modes["share"] >= 0.05).sum()),
        "rhat": fit.modes["r_hat"][0],
        "ess": fit.modes["ess"][0],
        "seconds": fit.record["seconds"],
        "pointwise": json.dumps(pointwise),
    }


def summarise(name: str, rows: pd.DataFrame) -> dict:
    scores = np.array(rows["pointwise"].map(json.loads).tolist())
    apart = np.abs(scores[:, None] - scores).mean(axis=-1).max()
    if name == "three clusters":  # between its centres, which are alike by symmetry
        apart = np.ptp(scores, axis=1).max()
    return {
        "case": name,
        "status": ", ".join(f"{n} {status}" for status, n in rows["status"].value_counts().items()),
        "modes of 5% or more": f"{rows['modes'].min()} to {rows['modes'].max()}",
        "apart": round(apart, 3),
        "R-hat": round(rows["rhat"].median(), 3),
        "ESS": round(rows["ess"].median()),
        "seconds": round(rows["seconds"].median()),
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--cases", nargs="+", default=list(SEEDS), choices=SEEDS)
    options.add_argument("--seeds", type=int, default=10, help="at most, for each case")
    options.add_argument("--output", type=Path, default=Path("runs/seeds.csv"))
    arguments = options.parse_args()
    keys = [
        {"name": name, "seed": seed}
        for name in arguments.cases
        for seed in range(min(SEEDS[name], arguments.seeds))
    ]
    rows = resumed(arguments.output, keys, partial(measure, arguments.data))
    print(markdown(pd.DataFrame([summarise(*each) for each in rows.groupby("name", sort=False)])))


if __name__ == "__main__":
    main()
