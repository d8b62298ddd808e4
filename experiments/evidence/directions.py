"""The held-out log density of a move's direction, beside a kernel density and small networks."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import sem

import svmc
from experiments.common import markdown, real_moves
from experiments.peers import directions as peers
from svmc.data.history import History

PAIRS = ["la3", "la6"]
MODELS = {
    "SvM-a, K = 2": svmc.SvMa(2),
    "SvM-a, K = 1": svmc.SvMa(1),
    "SvM-c, K = 2": svmc.SvMc(2),
}
PEERS = {"Kernel density": peers.kernel_density, "Networks": peers.density_network}
CASES = [{"pair": pair, "method": method} for method in MODELS | PEERS for pair in PAIRS]


def measure(folder: Path, pair: str, method: str) -> list[dict]:
    """A quarter of the moves is held out. Those that keep a part at 0 are ties, and not scored."""
    train, test = real_moves(folder, pair).split(0.25, seed=0)
    test = test.take(np.flatnonzero(History.of(test).amounts.max(axis=0).min(axis=1) > 0))
    if method in PEERS:
        scores = PEERS[method](train.locations, train.directions, test.locations, test.directions)
        return [{"status": "", "scores": scores.tolist()}]
    fit = svmc.fit(MODELS[method], train, progress=False)
    return [{"status": fit.status, "scores": fit.thinned(250).score(test).pointwise.tolist()}]


def passages(rows: pd.DataFrame) -> dict[str, str]:
    cells = rows["scores"].map(lambda scores: f"{np.mean(scores):.3f}")
    cells += rows["status"].map(lambda x: "" if x in ("converged", "") else f", **{x}**")
    table = rows.assign(cell=cells).pivot(index="method", columns="pair", values="cell")
    table = table.loc[list(MODELS | PEERS), PAIRS]
    scores = rows.set_index(["method", "pair"])["scores"].map(np.array)
    leads = scores["SvM-a, K = 2"] - scores["Networks"]
    table.loc["The first less the networks (standard error)"] = leads.map(
        lambda lead: f"{lead.mean():+.3f} ({sem(lead):.3f})"
    )
    return {"directions": markdown(table.rename_axis("Method").reset_index())}
