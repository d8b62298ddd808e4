"""Fit SvM-c with default settings to every real panel, for each K and seed.

Rows are appended to a CSV file as they finish, and those already there are not run again.
"""

import itertools
from pathlib import Path

import pandas as pd

import svmc
from experiments.common import PANELS, markdown, parser, real_moves

FUNNEL = "la3, omega 0.5"  # the paper's kernel
KEY = ["panel", "periods", "K", "seed"]


def measure(model: svmc.SvMc, moves: svmc.Moves, seed: int) -> dict:
    fit = svmc.fit(model, moves, seed=seed, progress=False)
    summary = fit.summary()
    return {
        "converged": fit.converged,
        "rhat": summary["r_hat"].max(),
        "ess": summary["ess_bulk"].min(),
        "worst": summary["r_hat"].idxmax(),
        "spare": int(fit.spare.sum()),
        "seconds": fit.record["seconds"],
    }


def table(rows: pd.DataFrame) -> pd.DataFrame:
    """R-hat / ESS for each seed, in bold where the run did not converge."""
    cells = rows["rhat"].map("{:.3f}".format) + " / " + rows["ess"].map("{:.0f}".format)
    cells = cells.where(rows["converged"], "**" + cells + "**") + rows["spare"].map(
        lambda n: " s" * n
    )
    wide = rows.assign(cell=cells).pivot(index=KEY[:3], columns="seed", values="cell")
    return wide.add_prefix("seed ").fillna("not run").reset_index()


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--panels", nargs="+", default=[*PANELS, FUNNEL])
    options.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    options.add_argument("--output", type=Path, default=Path("runs/convergence.csv"))
    arguments = options.parse_args()
    output = arguments.output
    output.parent.mkdir(parents=True, exist_ok=True)
    for seed, panel in itertools.product(arguments.seeds, arguments.panels):
        kernel = svmc.SquaredExponential(0.5, 0.5) if panel == FUNNEL else None
        pairs = real_moves(arguments.data, panel.partition(",")[0])
        for (periods, moves), K in itertools.product(pairs.items(), (1, 2, 3)):
            key = [panel, periods, K, seed]
            if not (output.exists() and key in pd.read_csv(output)[KEY].values.tolist()):
                row = dict(zip(KEY, key, strict=True)) | measure(svmc.SvMc(K, kernel), moves, seed)
                pd.DataFrame([row]).to_csv(
                    output, mode="a", header=not output.exists(), index=False
                )
    print(markdown(table(pd.read_csv(output))))


if __name__ == "__main__":
    main()
