"""Fit a model with default settings to every real panel, for each K and seed."""

from functools import partial
from pathlib import Path

import pandas as pd

import svmc
from experiments.common import PANELS, markdown, parser, real_moves, resumed

MODELS = {"svmc": svmc.SvMc, "svma": svmc.SvMa}


def measure(folder: Path, model: str, panel: str, periods: str, K: int, seed: int) -> dict:
    fit = svmc.fit(MODELS[model](K), real_moves(folder, panel)[periods], seed=seed, progress=False)
    heaviest = fit.modes.iloc[0]
    return {
        "status": fit.status,
        "rhat": heaviest["r_hat"],
        "ess": heaviest["ess"],
        "spare": int(fit.spare.sum()),
        "seconds": fit.record["seconds"],
    }


def table(rows: pd.DataFrame) -> pd.DataFrame:
    """The heaviest mode's R-hat / ESS for each seed, with any status but converged."""
    cells = rows["rhat"].map("{:.3f}".format) + " / " + rows["ess"].map("{:.0f}".format)
    cells += rows["status"].map(lambda status: "" if status == "converged" else f", {status}")
    cells += rows["spare"].map(lambda n: f", {n} spare" if n else "")
    index = ["model", "panel", "periods", "K"]
    wide = rows.assign(cell=cells).pivot(index=index, columns="seed", values="cell")
    return wide.add_prefix("seed ").fillna("not run").reset_index()


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--model", default="svmc", choices=MODELS)
    options.add_argument("--panels", nargs="+", default=PANELS)
    options.add_argument("--K", type=int, nargs="+", default=[1, 2, 3])
    options.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    options.add_argument("--output", type=Path, default=Path("runs/convergence.csv"))
    arguments = options.parse_args()
    keys = [
        {"model": arguments.model, "panel": panel, "periods": periods, "K": K, "seed": seed}
        for seed in arguments.seeds
        for panel in arguments.panels
        for periods in real_moves(arguments.data, panel)
        for K in arguments.K
    ]
    rows = resumed(arguments.output, keys, partial(measure, arguments.data))
    print(markdown(table(rows)))
    print(markdown(pd.crosstab(rows["K"], rows["status"]).reset_index()))
    print(
        f"Seconds, least, median and most: {rows['seconds'].quantile([0, 0.5, 1]).round().values}"
    )


if __name__ == "__main__":
    main()
