"""Default fits of SvM-c to real pairs of periods, the hardest that we know among them."""

from pathlib import Path

import pandas as pd

import svmc
from experiments.cases import PAPER
from experiments.common import markdown, real_moves

MODELS = {f"K = {K}": svmc.SvMc(K) for K in (1, 2, 3)} | {"The paper's settings": PAPER}
FITTED = {  # the longest come first, which keeps all the workers busy
    "county_ages": ["K = 3", "K = 2", "K = 1"],
    "election": ["K = 2", "K = 1"],
    "la3": ["The paper's settings", "K = 3", "K = 2", "K = 1"],
    "employment": ["K = 3", "K = 2", "K = 1"],
}
CASES = [{"pair": pair, "model": model} for pair, models in FITTED.items() for model in models]


def measure(folder: Path, pair: str, model: str) -> list[dict]:
    fit = svmc.fit(MODELS[model], real_moves(folder, pair), progress=False)
    heaviest = fit.modes.iloc[0]
    return [{"status": fit.status, "rhat": heaviest["r_hat"], "ess": heaviest["ess"]}]


def passages(rows: pd.DataFrame) -> dict[str, str]:
    cells = rows["rhat"].map("{:.3f}, ".format) + rows["ess"].map("{:,.0f}".format)
    cells += rows["status"].map(lambda status: "" if status == "converged" else f", **{status}**")
    table = rows.assign(cell=cells).pivot(index="pair", columns="model", values="cell")
    table = table.loc[list(FITTED), list(MODELS)].rename_axis("Moves")
    return {"convergence": markdown(table.reset_index())}
