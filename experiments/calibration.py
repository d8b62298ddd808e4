"""Simulation-based calibration of the whole of `svmc.fit`.

Parameters are drawn from the prior and data from the model. If the fit is right, the rank of each
true value among its posterior draws is uniform. The statistics do not depend on labels.

That holds for independent draws. In 400 replicates, those of a right but slow chain lean to the
ends by about 44 / ESS standard errors, so such a chain is run again for longer (Talts et al. 2018).

A bias of 0.3 posterior standard deviations leans 400 ranks by 5.9 standard errors, and 100 by only
2.9. So a model's replicates are judged together as well as by their number of parts. `planted` is
the least z of any statistic once that bias is added to its draws, and should be over the limit.
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import svmc
from experiments.common import markdown, parser
from svmc.inference.diagnostics import effective_size
from svmc.inference.settings import Settings
from svmc.models import Model
from svmc.models.simulation import Simulated
from svmc.results.directions import DirectionFit

LIMIT = 4.0  # standard errors
DRAWS, LEAST_ESS = (300, 1200, 4800), 30  # the lengths to try in turn, and when to stop
REPLICATES = 400
FURTHER = 3  # times the replicates are added to a model that is over the limit
PLANTED = 0.3  # posterior standard deviations
N = 32
DEFAULT_FIT = "SvM-c, default fit"  # four chains, the stopping rule and the search for modes
MODELS = ("iV", "iVM", "SvM", "SvM-c", "SvM-p", "learned", "SvM-a", "SvM-a, K = 2", DEFAULT_FIT)


def example(name: str, parts: int) -> Model:
    kernel = svmc.SquaredExponential(0.25, 0.5)
    mu = np.outer([1.5, -1.5], np.eye(parts - 1)[1])
    return {
        "iV": svmc.IV(),
        "iVM": svmc.IVM(2),
        "SvM": svmc.SvM(kernel, mu[:1], tau=2.0),
        "SvM-c": svmc.SvMc(2, kernel, mu, tau=2.0),
        "SvM-p": svmc.SvMp(2, kernel.with_scales(sigma=1.5)),
        "learned": svmc.SvMc(
            2, kernel.with_scales(omega=svmc.LogNormal(0.25, 0.5)).learned(), mu, tau=2.0
        ),
        "SvM-a": svmc.SvMa(1, kernel, scale=4.0),
        "SvM-a, K = 2": svmc.SvMa(2, kernel, scale=4.0),
    }[name.removesuffix(", default fit")]


def statistics(y: np.ndarray, weight: np.ndarray, nu: np.ndarray, mean: np.ndarray) -> dict:
    """From weight (..., K, n), nu (..., K) at the first location, and mean (..., K, n, D)."""
    resultant = np.sum(weight[..., None] * mean, axis=-3)
    found = {
        "nu": np.sum(weight[..., 0] * nu, axis=-1),
        "direction": resultant[..., 0, 0],
        "agreement": np.sum(resultant * y, axis=(-1, -2)),
    }
    return found | {"weight": weight[..., 0].max(axis=-1)} if nu.shape[-1] > 1 else found


def compared(model: Model, nu: np.ndarray, data: Simulated, fit: svmc.Fit) -> tuple[dict, dict]:
    """Each statistic's true value, and its draws as (chain, draw). nu is what the prior gave."""
    x, y, truth, watched = data.locations, data.directions, data.truth, fit.watched
    if isinstance(model, svmc.SvMa):
        nu = np.log(truth["rho"].values[:, 0])
    drawn_nu = np.log(fit.concentration(x).values[..., 0])
    true = statistics(
        y, truth["weight"].values.reshape(model.K, -1), nu, truth["mean_direction"].values
    )
    drawn = statistics(y, fit.weight(x).values, drawn_nu, fit.mean_direction(x).values)
    for name in {"amplitude", "weight_amplitude"} & set(watched):
        true[name] = truth[name].values.sum()
        drawn[name] = watched[name].reshape(*drawn["nu"].shape, -1).sum(axis=-1)
    for name in {"omega", "sigma"} & set(watched):
        true[name], drawn[name] = truth[name].item(), watched[name][:, :, 0]
    return true, drawn


def rank_the_truth(runs: Iterable[tuple[dict, dict]], rng: np.random.Generator) -> dict:
    """The share of draws below the truth, spread evenly over (0, 1), and the same if biased.

    Each of the ever longer `runs` gives the statistics' true values and their draws, as (chain,
    draw). The first that has enough effective draws counts, or else the last.
    """
    for run in runs:
        true, drawn = run
        if min(effective_size(x).min() for x in drawn.values()) >= LEAST_ESS:
            break
    found = {}
    for statistic, x in sorted(drawn.items()):
        for prefix, bias in {"": 0, "planted ": PLANTED * x.std()}.items():
            below = np.sum(x + bias < true[statistic])
            found[prefix + statistic] = (below + rng.random()) / (x.size + 1)
    return found


def ranks(
    name: str, parts: int, seed: int, lengths: Sequence[int] = DRAWS, chains: int = 1
) -> dict:
    """Of one replicate of a model of directions."""
    model, rng = example(name, parts), np.random.default_rng([seed, 1])
    weight, nu = rng.dirichlet(np.ones(model.K)), rng.normal(0, model.tau, model.K)
    data = svmc.simulate(model, N, parts=parts, weight=weight, rho=np.exp(nu), seed=seed)

    def run(**length: Any) -> tuple[dict, dict]:
        settings = Settings(seed=seed + 10**6, tolerance=model.tolerance, **length)
        return compared(model, nu, data, DirectionFit.sample(model, data, settings))

    if name == DEFAULT_FIT:
        return rank_the_truth([run()], rng)
    return rank_the_truth((run(chains=chains, warmup=100, draws=n) for n in lengths), rng)


def z_scores(uniforms: pd.DataFrame) -> pd.DataFrame:
    """How far the ranks lean to one side, and to the ends, in standard errors."""
    centred, root = uniforms - 0.5, np.sqrt(len(uniforms))
    lean, ends = centred.mean() * np.sqrt(12), ((centred**2).mean() - 1 / 12) * np.sqrt(180)
    return pd.DataFrame({"lean": lean * root, "ends": ends * root})


def as_fitted(rows: Sequence[dict]) -> pd.DataFrame:
    return pd.DataFrame(rows).filter(regex="^(?!planted)")


def calibrate(name: str, parts: int, replicates: int, draws: int) -> pd.DataFrame:
    """The short form, with chains of one length."""
    return z_scores(as_fitted([ranks(name, parts, seed, [draws]) for seed in range(replicates)]))


def judge(replicate: Callable[[int], dict], replicates: int, kinds: int = 1) -> dict:
    """The largest |z|, of all the replicates or of one of the `kinds` that they take in turn.

    One over the limit is judged again, with further replicates added. Among so many statistics one
    can be over by chance. More replicates dilute that, and double the z of a real fault.
    """

    def largest(rows: list[dict]) -> pd.Series:
        groups = [rows, *(rows[kind::kinds] for kind in range(kinds))]
        return pd.concat(z_scores(as_fitted(each)).abs().stack() for each in groups).nlargest(1)

    rows = [replicate(seed) for seed in range(replicates)]
    if (first := largest(rows).item()) > LIMIT:
        rows += [replicate(replicates + more) for more in range(FURTHER * replicates)]
    z, planted = largest(rows), z_scores(pd.DataFrame(rows).filter(like="planted"))
    worst = {"largest z": z.item(), "at": ", ".join(z.index[0])}
    return (
        {"replicates": len(rows), "z at first": first}
        | worst
        | {"planted": planted["lean"].abs().min()}
    )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=REPLICATES, help="for each model")
    options.add_argument("--chains", type=int, default=1)
    options.add_argument("--parts", type=int, nargs="+", default=[3, 6])
    options.add_argument("--models", nargs="+", default=MODELS, choices=MODELS)
    arguments = options.parse_args()
    parts = arguments.parts

    def replicate(name: str, seed: int) -> dict:
        return ranks(name, parts[seed % len(parts)], seed, chains=arguments.chains)

    rows = []
    for name in arguments.models:
        found = judge(partial(replicate, name), arguments.replicates, len(parts))
        print(name, found, file=sys.stderr)
        rows.append({"model": name} | found)
    table = pd.DataFrame(rows)
    print(markdown(table.round(1)))
    sys.exit(int(table["largest z"].max() > LIMIT))


if __name__ == "__main__":
    main()
