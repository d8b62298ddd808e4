"""Default fits of SvM-c to real pairs of periods, the hardest that we know among them."""

from pathlib import Path

import pandas as pd

import svmc
from experiments.cases import PAPER
from experiments.common import markdown, real_moves
from svmc.results.leave_one_out import leave_one_out

DEFAULTS = {f"K = {K}": svmc.SvMc(K) for K in (1, 2, 3)}
MODELS = DEFAULTS | {"paper": PAPER}
FITTED = {
    "county_ages": ["K = 3", "K = 2", "K = 1"],
    "election": ["K = 2", "K = 1"],
    "la3": ["K = 3", "K = 2", "K = 1"],
    "employment": ["K = 3", "K = 2", "K = 1"],
}
SEEDS = 5
REPEATED = {  # on each seed
    "With the paper's settings, la3": ("la3", "paper"),
    "With K = 2, election": ("election", "K = 2"),
}
ONCE = [(pair, model, 0) for pair in FITTED for model in FITTED[pair]]
AGAIN = [(pair, model, seed) for pair, model in REPEATED.values() for seed in range(SEEDS)]
CASES = [
    {"pair": pair, "model": model, "seed": seed}
    for pair, model, seed in dict.fromkeys(ONCE + AGAIN)
]


def measure(folder: Path, pair: str, model: str, seed: int) -> list[dict]:
    fit = svmc.fit(MODELS[model], real_moves(folder, pair), seed=seed, progress=False)
    heaviest, score = fit.modes.iloc[0], leave_one_out(fit)[0].elpd
    return [{"status": fit.status, "rhat": heaviest["r_hat"], "ess": heaviest["ess"], "loo": score}]


def passages(rows: pd.DataFrame) -> dict[str, str]:
    cells = rows.apply(lambda row: "{rhat:.3f}, {ess:,.0f} ({loo:,.0f})".format(**row), axis=1)
    cells += rows["status"].map(lambda status: "" if status == "converged" else f", **{status}**")
    rows = rows.assign(cell=cells)
    table = rows[rows["seed"] == 0].pivot(index="pair", columns="model", values="cell")
    table = table.loc[list(FITTED), list(DEFAULTS)].rename_axis("Moves")
    by_seed = rows.groupby(["pair", "model"])["cell"].agg("; ".join)
    lines = [f"{words} gives on {SEEDS} seeds {by_seed[key]}." for words, key in REPEATED.items()]
    return {"convergence": markdown(table.reset_index()) + "\n" + "\n\n".join(lines)}
