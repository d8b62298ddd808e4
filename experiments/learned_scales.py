"""Learning omega and sigma: coverage on case B, and one learned fit beside a grid of fixed ones.

Coverage uses the default settings. The grid and the learned fit beside it have the same settings.
"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import svmc
from experiments import sweeps
from experiments.cases import case
from experiments.common import markdown, parser, real_moves
from svmc.results.scores import Score, rank

OMEGAS, SIGMAS = (0.05, 0.1, 0.2, 0.5), (0.5, 1.0, 2.0)
FOLDS = 10
PAIRS = {"la3": "2000-2018", "elections": "2004-2008"}


def health(fit: svmc.Fit) -> dict:
    table = fit.summary()
    return {
        "R-hat": table["r_hat"].max(),
        "ESS": table["ess_bulk"].min(),
        "seconds": fit.record["seconds"],
    }


def coverage(seed: int) -> dict:
    """With a prior median three times too small."""
    model, data = case("B", seed=seed)
    truth = model.kernel.omega
    kernel = model.kernel.with_scales(omega=svmc.LogNormal(truth / 3, 1.0))
    fit = svmc.fit(model.updated(kernel=kernel), data, seed=seed, progress=False)
    low, high = np.quantile(fit.idata.posterior["omega"], [0.025, 0.975])
    row = {"seed": seed, "2.5%": low, "97.5%": high, "covers": low <= truth <= high} | health(fit)
    print(row, flush=True)
    return row


def against_grid(moves: svmc.Moves, K: int, folds: int, options: dict) -> pd.DataFrame:
    """Hold out each of the first `folds` tenths in turn, starting with `moves.split(0.1)`."""
    kernels = {"learned": svmc.SquaredExponential().learned(), "default": svmc.SquaredExponential()}
    for omega, sigma in itertools.product(OMEGAS, SIGMAS):
        kernels[f"omega {omega}, sigma {sigma}"] = svmc.SquaredExponential(omega, sigma)
    order, size = np.random.default_rng(0).permutation(len(moves)), round(len(moves) / FOLDS)
    densities, rows = {name: [] for name in kernels}, []
    for fold, held in enumerate(np.split(order, size * np.arange(1, FOLDS))[:folds]):
        train, test = moves.take(np.setdiff1d(order, held)), moves.take(np.sort(held))
        for name, kernel in kernels.items():
            fit = svmc.fit(svmc.SvMc(K, kernel), train, progress=False, **options)
            score = fit.score(test)
            densities[name].append(score.pointwise)
            rows.append({"name": name} | health(fit))
            print(fold, score, rows[-1], flush=True)
    scores = {name: Score(np.nan, np.concatenate(each)) for name, each in densities.items()}
    totals = (
        pd.DataFrame(rows).groupby("name").agg({"R-hat": "max", "ESS": "min", "seconds": "sum"})
    )
    return rank(scores).drop(columns="joint").join(totals).reset_index()


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, nargs="*", default=range(10))
    options.add_argument("--data", type=Path, help="the folder with the panels, for the grid")
    options.add_argument("--panels", nargs="+", default=list(PAIRS), choices=PAIRS)
    options.add_argument("-K", type=int, default=2, help="components, on the panels")
    options.add_argument("--folds", type=int, default=FOLDS, choices=range(1, FOLDS + 1))
    sweeps.add_sizes(options)
    options.set_defaults(chains=2, warmup=200, draws=300)
    arguments = options.parse_args()
    if arguments.seeds:
        print(markdown(pd.DataFrame(map(coverage, arguments.seeds))))
    for name in arguments.panels if arguments.data else ():
        moves = real_moves(arguments.data, name)[PAIRS[name]]
        table = against_grid(moves, arguments.K, arguments.folds, sweeps.sizes(arguments))
        print(name, markdown(table), sep="\n", flush=True)


if __name__ == "__main__":
    main()
