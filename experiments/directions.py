"""The held-out log density of a move's direction, on five real pairs of periods.

SvM-a, SvM-c and Flow have default settings. Their peers are a kernel density and an ensemble of
small networks. A quarter of the moves is held out, and those that keep a part at 0 are not scored.
A fit's seconds include compiling only if no earlier fit had its shapes.
"""

import json
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import sem

import svmc
from experiments.common import markdown, parser, real_moves, resumed
from experiments.peers import directions as peers
from svmc.data.history import History

PAIRS = ("la3 2000-2018", "la6 2000-2018", "elections 2004-2008", "elections 2008-2012", "ages")
MODELS = {"SvM-a": svmc.SvMa, "SvM-c": svmc.SvMc, "Flow": svmc.Flow}
PEERS = {"kernel density": peers.kernel_density, "network": peers.density_network}
METHODS = (*(f"{name} {K}" for name in ("SvM-a", "SvM-c") for K in (1, 2, 3)), "Flow 1", *PEERS)


def measure(folder: Path, pair: str, method: str) -> dict:
    panel, _, periods = pair.partition(" ")
    moves = real_moves(folder, panel)[periods] if periods else svmc.county_ages().moves(1980, 1990)
    train, test = moves.split(0.25, seed=0)
    test = test.take(np.flatnonzero(History.of(test).amounts.max(axis=0).min(axis=1) > 0))
    start, status = time.perf_counter(), ""
    if method in PEERS:
        pointwise = PEERS[method](
            train.locations, train.directions, test.locations, test.directions
        )
        seconds = time.perf_counter() - start
    else:
        name, K = method.split()
        fit = svmc.fit(MODELS[name](int(K)), train, progress=False)
        seconds, status = fit.record["seconds"], fit.status
        pointwise = fit.thinned(250).score(test).pointwise
    return {"seconds": seconds, "status": status, "pointwise": json.dumps(pointwise.tolist())}


def leads(rows: pd.DataFrame) -> dict[str, str]:
    """For one pair: differences in the mean score, with their standard errors."""
    scores = {row.method: np.array(json.loads(row.pointwise)) for row in rows.itertuples()}

    def best(name: str) -> np.ndarray | None:
        return max((x for k, x in scores.items() if k.startswith(name)), key=np.mean, default=None)

    pairs = [("SvM-a", name) for name in ("SvM-c", *PEERS)] + [
        ("Flow", "SvM-a 1"),
        ("Flow", "SvM-a"),
    ]
    gaps = {f"{a} less {b}": (best(a), best(b)) for a, b in pairs}
    return {
        name: f"{np.mean(a - b):+.3f} ({sem(a - b):.3f})"
        for name, (a, b) in gaps.items()
        if a is not None and b is not None
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--pairs", nargs="+", default=PAIRS)
    options.add_argument("--methods", nargs="+", default=METHODS)
    options.add_argument("--output", type=Path, default=Path("runs/directions.csv"))
    arguments = options.parse_args()
    keys = [{"pair": pair, "method": m} for pair in arguments.pairs for m in arguments.methods]
    rows = resumed(arguments.output, keys, partial(measure, arguments.data))
    marks = (
        rows["status"].map({"several modes": " m", "not converged": " NOT converged"}).fillna("")
    )
    score = rows["pointwise"].map(lambda text: f"{np.mean(json.loads(text)):.3f}")
    cells = rows.assign(cell=score + rows["seconds"].map(", {:.0f} s".format) + marks)
    print(markdown(cells.pivot(index="method", columns="pair", values="cell").reset_index()))
    print("Each model at its best K, but SvM-a 1:\n")
    print(markdown(pd.DataFrame([{"pair": k} | leads(own) for k, own in rows.groupby("pair")])))


if __name__ == "__main__":
    main()
