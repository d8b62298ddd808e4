"""The paper's simulation studies: every model fitted to data from every generator."""

import itertools

import numpy as np
import pandas as pd

import svmc
from experiments.cases import SIX
from experiments.common import add_budget, budget, markdown, parser
from svmc.models import Model

KERNEL = svmc.SquaredExponential(0.1, 0.5)
UP_DOWN = [[0, 1], [0, -1]]
# For each number of parts, name: whether spatial, means or mu, weights, rho.
GENERATORS = {
    3: {
        "iV": (False, [[-1, 0]], [1], [5]),
        "iVM": (False, UP_DOWN, [0.3, 0.7], [5, 10]),
        "SvM": (True, [[-1, 0]], [1], [3]),
        "SvM-c": (True, UP_DOWN, [0.5, 0.5], [3, 8]),
        "SvM at 0": (True, [[1, 0]], [1], [3]),
    },
    6: {
        "iV": (False, [np.ones(5)], [1], [5]),
        "iVM": (False, SIX, [0.7, 0.3], [8, 3]),
        "SvM": (True, [np.ones(5)], [1], [3]),
        "SvM-c": (True, SIX, [0.7, 0.3], [8, 3]),
    },
}
# The paper's log predictive probabilities: a row for each model, a column for each generator.
PAPER = {
    3: [
        [-39.85, -78.20, -68.08, -91.99, -89.20],
        [-39.92, -47.60, -68.24, -86.47, -85.69],
        [-42.42, -84.28, -59.34, -92.43, -63.49],
        [-45.78, -56.79, -62.19, -73.40, -60.67],
    ],
    6: [
        [-96.28, -137.68, -157.62, -163.71],
        [-96.04, -98.74, -157.61, -163.73],
        [-112.91, -163.54, -127.95, -163.54],
        [-151.17, -123.91, -160.05, -138.40],
    ],
}


def models(parts: int) -> dict[str, Model]:
    one, two = (GENERATORS[parts][name][1] for name in ("SvM", "SvM-c"))
    spatial = {"SvM": svmc.SvM(KERNEL, one), "SvM-c": svmc.SvMc(2, KERNEL, two)}
    return {"iV": svmc.IV(), "iVM": svmc.IVM(2)} | spatial


def generate(parts: int, name: str, n: int, seed: int) -> svmc.Directions:
    """A constant mean is a field with no variance."""
    spatial, mu, weight, rho = GENERATORS[parts][name]
    kernel = KERNEL if spatial else svmc.SquaredExponential(100, 1e-12)
    model = svmc.SvMc(len(mu), kernel, mu, varsigma=0.05 * spatial)
    return svmc.simulate(model, n, parts=parts, weight=weight, rho=rho, seed=seed)


def recovery(fit: svmc.Fit) -> dict[str, float]:
    """Errors, and whether 95% regions hold the truth, averaged over components and locations."""
    truth = fit.data.truth.isel(location=slice(100))
    drawn = fit.mean_direction(fit.data.locations[:100]).values
    drawn, true = drawn.reshape(-1, *drawn.shape[2:]), truth["mean_direction"].values
    centre = drawn.mean(axis=0) / np.linalg.norm(drawn.mean(axis=0), axis=-1, keepdims=True)
    order = max(
        map(list, itertools.permutations(range(len(true)))), key=lambda o: np.sum(centre * true[o])
    )
    cosine = np.sum(centre * true[order], axis=-1)
    found = {
        "direction error, degrees": np.degrees(np.arccos(np.minimum(cosine, 1))).mean(),
        "direction covered": np.mean(cosine >= np.quantile((drawn * centre).sum(-1), 0.05, axis=0)),
    }
    for name in ("nu", "weight")[: len(true)]:
        draws, value = fit.idata.posterior[name].values, truth[name].values[order]
        low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
        found[f"{name} error"] = np.abs(draws.mean(axis=(0, 1)) - value).mean()
        found[f"{name} covered"] = np.mean((low <= value) & (value <= high))
    return found


def study(parts: int, replicates: int, train: int, test: int, options: dict) -> pd.DataFrame:
    rows = []
    for seed, (g, generator) in itertools.product(range(replicates), enumerate(GENERATORS[parts])):
        data = generate(parts, generator, train + test, 100 * seed + g)
        held = data.take(np.arange(train, train + test))
        for name, model in models(parts).items():
            fit = svmc.fit(model, data.take(np.arange(train)), seed=seed, **options)
            score = fit.thinned(100).score(held)
            row = {"seed": seed, "generator": generator, "model": name, "joint": score.joint}
            row |= {"elpd": score.elpd, "rhat": fit.summary()["r_hat"].max()}
            rows.append(row | (recovery(fit) if generator.split()[0] == name else {}))
    return pd.DataFrame(rows)


def report(parts: int, rows: pd.DataFrame) -> str:
    names, generators = list(models(parts)), list(GENERATORS[parts])
    joint = rows.groupby(["model", "generator"])["joint"]
    cells = (joint.mean().map("{:.1f}".format) + joint.std().map(" ± {:.1f}".format)).unstack()
    paper = pd.DataFrame(PAPER[parts], names, generators).map(" ({:.1f})".format)
    scores = (cells.loc[names, generators] + paper).rename_axis("fitted").reset_index()
    winners = rows.loc[rows.groupby(["generator", "seed"])["elpd"].idxmax()]
    wins = pd.crosstab(winners["model"], winners["generator"]).reindex(names, fill_value=0)
    own = rows.dropna(subset="nu error").drop(columns=["seed", "model", "joint", "elpd", "rhat"])
    tables = {
        "Joint score, mean ± sd (the paper's)": scores,
        "Replicates won by elpd": wins[generators].reset_index(),
        "Recovery by the generating model": own.groupby("generator", sort=False)
        .mean()
        .round(2)
        .reset_index(),
        "Largest R-hat": rows.pivot_table("rhat", "model", "generator", "max")
        .loc[names, generators]
        .round(2)
        .reset_index(),
    }
    return "\n".join(f"{title}\n\n{markdown(table)}" for title, table in tables.items())


def main(argv: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("--parts", type=int, choices=GENERATORS, default=3)
    options.add_argument("--replicates", type=int, default=5)
    add_budget(options)
    arguments = options.parse_args(argv)
    sizes = (1, 32, 6) if arguments.quick else (arguments.replicates, 500, 50)
    print(report(arguments.parts, study(arguments.parts, *sizes, budget(arguments))))


if __name__ == "__main__":
    main()
