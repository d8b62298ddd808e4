"""The paper's simulation studies: every model fitted to data from every generator."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import svmc
from experiments import sweeps
from experiments.cases import SIX
from experiments.common import markdown, parser
from experiments.sweeps import FAILED, each
from svmc.cli import outputs, sources, tables

NAMES = {"iv": "iV", "ivm": "iVM", "svm": "SvM", "svmc": "SvM-c"}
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


def generate(parts: int, name: str, n: int, seed: int) -> svmc.Directions:
    """A constant mean is a field with no variance."""
    spatial, mu, weight, rho = GENERATORS[parts][name]
    kernel = KERNEL if spatial else svmc.SquaredExponential(100, 1e-12)
    model = svmc.SvMc(len(mu), kernel, mu, varsigma=0.05 * spatial)
    return svmc.simulate(model, n, parts=parts, weight=weight, rho=rho, seed=seed)


def recovery(fit: svmc.Fit, data: svmc.Directions) -> dict[str, float]:
    """Errors, and whether 95% regions hold the truth, averaged over components and locations."""
    truth = data.truth.isel(location=fit.data.units[:100].astype(int) - 1)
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


def study(
    parts: int, replicates: int, train: int, test: int, output: Path, settings: list[str]
) -> pd.DataFrame:
    made = {}
    for seed, (g, generator) in itertools.product(range(replicates), enumerate(GENERATORS[parts])):
        path = output / f"{generator.replace(' ', '-')}-{seed}.csv"
        data = generate(parts, generator, train + test, 100 * seed + g)
        outputs.write_table(path, tables.as_panel(sources.as_moves(data)))
        made[str(path)] = seed, generator, data

    words = [each("data.path", made), "data.unit=unit", "data.period=period", *settings]
    words += [f"data.holdout={test / (train + test)}"]
    words += [f"kernel.omega={KERNEL.omega}", f"kernel.sigma={KERNEL.sigma}"]
    one, two = (np.asarray(GENERATORS[parts][name][1]).tolist() for name in ("SvM", "SvM-c"))
    jobs = [
        sweeps.sweep(output, *words, "model=iv,ivm,svm", f"model.mu={one}"),
        sweeps.sweep(output, *words, "model=svmc", f"model.mu={two}"),
    ]
    rows = []
    for job in pd.concat(jobs).to_dict("records"):
        (seed, generator, data), name = made[job["data.path"]], NAMES[job["model"]]
        row = {"seed": seed, "generator": generator, "model": name, "status": job["status"]}
        if job["status"] != FAILED:
            row |= {"joint": job["joint"], "elpd": job["elpd"]}
            if generator.split()[0] == name:
                row |= recovery(svmc.load(job["folder"].posterior), data)
        rows.append(row)
    return pd.DataFrame(rows, columns=[*dict.fromkeys([*itertools.chain(*rows), "joint", "elpd"])])


def report(parts: int, rows: pd.DataFrame) -> str:
    """A fit that has not converged is counted as failed, and is in no other figure."""
    names, generators = list(NAMES.values()), list(GENERATORS[parts])

    def cell(joint: pd.Series) -> str:
        usable, failed = joint.count(), joint.isna().sum()
        score = f"{joint.mean():.1f}" + f" ± {joint.std():.1f}" * int(usable > 1)
        return ", ".join([score] * int(usable > 0) + [f"{failed} failed"] * int(failed > 0))

    cells = rows.groupby(["model", "generator"])["joint"].apply(cell).unstack()
    paper = pd.DataFrame(PAPER[parts], names, generators).map(" ({:.1f})".format)
    scores = (cells.loc[names, generators] + paper).rename_axis("fitted").reset_index()
    usable = rows[rows["status"] != FAILED]
    winners = usable.sort_values("elpd").groupby(["generator", "seed"]).tail(1)
    wins = pd.crosstab(winners["model"], winners["generator"])
    wins = wins.reindex(index=names, columns=generators, fill_value=0)
    recovered = rows.groupby("generator")[list(rows.filter(regex="error|covered"))].mean()
    found = {
        "Joint score, mean ± sd (the paper's)": scores,
        "Replicates won by elpd": wins.reset_index(),
        "Recovery by the generating model": recovered.loc[generators].round(2).reset_index(),
        "Statuses": pd.crosstab(rows["model"], rows["status"]).loc[names].reset_index(),
    }
    return "\n".join(f"{title}\n\n{markdown(table)}" for title, table in found.items())


def main(argv: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("--parts", type=int, choices=GENERATORS, default=3)
    options.add_argument("--replicates", type=int, default=5)
    sweeps.add_options(options)
    arguments = options.parse_args(argv)
    sizes = (1, 32, 6) if arguments.quick else (arguments.replicates, 500, 50)
    output = arguments.output / f"simulated-{arguments.parts}{'-quick' * arguments.quick}"
    rows = study(arguments.parts, *sizes, output, sweeps.settings(arguments))
    print(report(arguments.parts, rows))


if __name__ == "__main__":
    main()
