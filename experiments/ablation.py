"""What each of the sampler's tricks gains: a cold fit's speed with it, over that without it.

Each is taken out by itself, on the cases that should show it. Speed is the smallest bulk ESS for
each second of one core, compiling included, over short fits with up to three seeds.
Measurements go to --output as they end, and a stopped run goes on from there.
"""

import os
import time
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np

import svmc
from experiments import context, seeds
from experiments.benchmark.fits import ess_of, problem
from experiments.benchmark.timing import compiling
from experiments.common import in_fresh_process, markdown, parser, read, real_moves, resumed
from svmc import compiling as compiler
from svmc.flow.blocks import Blocks
from svmc.flow.design import Design
from svmc.gp import basis
from svmc.inference import float32, starts, target
from svmc.inference.mcmc import chunks, coreset, gibbs, integrator
from svmc.inference.mcmc.blocks import joint
from svmc.inference.metric import coordinates, estimation, head
from svmc.inference.metric.cascade import Cascade, root_of_inverse
from svmc.models import directional
from svmc.vmf.density import log_peak

SIZES = {"chains": 2, "warmup": 275, "draws": 500, "seeds": 3}
OTHER_SIZES: dict[str, dict] = {
    "B, vmap": {"chains": 64, "warmup": 200, "draws": 100, "chain_method": "vmap", "seeds": 1},
    "joined counties": {"warmup": 100, "draws": 200, "seeds": 1},
    "SvM-a, short": {"warmup": 100, "draws": 200, "seeds": 1},
    "E": {"seeds": 1},
    "learned": {"draws": 300},
    "LA, learned": {"draws": 300, "seeds": 2},
    "us_county_president": {"warmup": 150, "draws": 150},
}
AT_SCALES, CASCADE_OF, LEADING = estimation.at_scales, Cascade.of, Blocks.leading
VALUES, RESIDUALS = Cascade.values, Cascade.residuals
RESCALING = coordinates.Coordinates.given_amplitudes


def _full_basis(_: Any, omega: float, locations: np.ndarray, *__: Any, **___: Any) -> basis.Basis:
    return basis.Basis(locations, np.eye(len(locations)), np.array(omega))


def _diagonal_root(precision: np.ndarray) -> np.ndarray:
    return root_of_inverse(np.diag(np.diag(precision)))


def _at_median_scales(params: dict, *others: Any) -> Any:
    return AT_SCALES(jax.tree.map(lambda x: 0 * x, params), *others)


def _independent_periods(dense: np.ndarray, periods: np.ndarray, means: np.ndarray) -> Cascade:
    return CASCADE_OF(dense, periods * np.eye(*periods.shape[1:], len(dense)), means)


def _values_at_full_pull(self: Cascade, residuals: Any, scale: Any) -> Any:
    return VALUES(self, scale * residuals, jnp.ones_like(scale))


def _residuals_at_full_pull(self: Cascade, values: Any, scale: Any) -> Any:
    return RESIDUALS(self, values, jnp.ones_like(scale)) / scale


def _with_fixed_features(blocks: Blocks, rows: Any) -> list:
    return [*LEADING(blocks, rows), blocks.fixed[:, rows.side.units]]


def _unscaled(self: coordinates.Coordinates, vector: Any) -> tuple:
    growth, _ = RESCALING(self, vector)
    return growth, growth


def _same(value: Any, *_: Any) -> Any:
    return value


def _without_option(name: str) -> tuple:
    kept = {k: value for k, value in compiler.CPU_OPTIONS.items() if k != name}
    return compiler, "CPU_OPTIONS", kept


# Each trick's cases, and the attributes that take it out.
TRICKS: dict[str, tuple[list[str], list[tuple[Any, str, Any]]]] = {
    "low rank": (["SvM-a, short"], [(basis, "principal_basis", _full_basis)]),
    "head": (["A", "D", "B, Matérn"], [(head, "LEAST_HEAD", np.inf)]),
    "dense metric": (["B"], [(estimation, "root_of_inverse", _diagonal_root)]),
    "stretch": (["A", "B", "LA, paper"], [(estimation, "stretched", _same)]),
    "long trajectories": (["B"], [(gibbs, "DURATIONS", np.full(gibbs.CHUNK, np.pi / 2))]),
    "median step": (["B, vmap"], [(chunks, "_common_step", lambda _: chunks.SHORT_STEP)]),
    "metric at scales": (
        ["learned", "LA, learned"],
        [(estimation, "at_scales", _at_median_scales)],
    ),
    "period blocks": (["country_age"], [(Cascade, "of", _independent_periods)]),
    "scaled pull": (
        ["country_employment"],
        [
            (Cascade, "values", _values_at_full_pull),
            (Cascade, "residuals", _residuals_at_full_pull),
        ],
    ),
    "fixed features": (
        ["joined counties"],
        [(Blocks, "leading", _with_fixed_features), (Design, "by_unit", lambda *_: None)],
    ),
    "shared metric": (
        ["country_age", "joined counties"],
        [(target.Target, "shares_metric", False)],
    ),
    "one set of amplitudes": (["us_county_president"], [(estimation, "_at_amplitudes", _same)]),
    "rescaling": (["country_age"], [(coordinates.Coordinates, "given_amplitudes", _unscaled)]),
    "exact leapfrog": (
        ["D"],
        [(each, "kick_and_drift", lambda step: (step / 2, step)) for each in (joint, integrator)],
    ),
    "float32": (["C"], [(each, "lowered", _same) for each in (joint, target, float32)]),
    "softening": (["A"], [(estimation.projected, "squared_width", lambda *_: None)]),
    "series": (["B"], [(directional, "quick_log_peak", log_peak)]),
    "coreset": (["E"], [(coreset, "LEAST_DATA", np.inf)]),
    "batches": (["E"], [(starts, "LEAST_BATCH", np.inf)]),
    "threads": (["B"], [(svmc, "fit", partial(svmc.fit, chain_method="vmap"))]),
    "older emitters": (["B"], [_without_option("xla_cpu_use_fusion_emitters")]),
    "less optimisation": (["B"], [_without_option("xla_backend_optimization_level")]),
    "stored": (["B"], [(jax.lax, "optimization_barrier", _same)]),
}
NOTHING = "nothing"


def _problem(folder: Path, case: str) -> tuple[Any, Any]:
    if case == "joined counties":
        return svmc.Flow(), context.read(folder, "us_county_president_2000_2024")[0]
    if case == "LA, learned":
        return seeds.LEARNED, real_moves(folder, "la3")["2000-2018"]
    if case == "LA, paper":
        return seeds.PAPER, real_moves(folder, "la3")["2000-2018"]
    if case == "learned":
        model = svmc.SvM(svmc.SquaredExponential().learned())
        return model, real_moves(folder, "employment")["1995-2015"]
    if case == "B, Matérn":
        model, data = problem("B", seed=0)
        return model.updated(kernel=svmc.Matern(1.5, 0.5, 0.5)), data
    if (folder / f"{case}.csv").exists():
        return svmc.Flow(), read(folder / f"{case}.csv")
    return problem(case.partition(",")[0], seed=0)


def _measure(folder: Path, without: str, case: str) -> dict:
    parser(None)
    model, data = _problem(folder, case)
    jax.clear_caches()
    for change in TRICKS[without][1] if without != NOTHING else []:
        patch.object(*change).start()
    options, ess = SIZES | OTHER_SIZES.get(case, {}), []
    count = options.pop("seeds")
    began = time.perf_counter()
    with compiling() as spans:
        for seed in range(count):
            ess.append(ess_of(svmc.fit(model, data, seed=seed, progress=False, **options)))
    running = (time.perf_counter() - began - spans.seconds) / count
    return {"ess": np.mean(ess), "compiling": spans.seconds, "running": running}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--tricks", nargs="+", default=list(TRICKS), choices=TRICKS)
    options.add_argument("--output", type=Path, default=Path("runs/ablation.csv"))
    arguments = options.parse_args()
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    keys = [
        {"without": without, "case": case}
        for trick in arguments.tricks
        for case in TRICKS[trick][0]
        for without in (NOTHING, trick)
    ]
    rows = resumed(arguments.output, keys, partial(in_fresh_process, _measure, arguments.data))
    rows["seconds"] = rows["compiling"] + rows["running"]
    whole = rows[rows["without"] == NOTHING].set_index("case").loc[rows["case"]].reset_index()
    rows["ESS"], rows["time"] = whole["ess"] / rows["ess"], rows["seconds"] / whole["seconds"]
    rows["gain"] = rows["ESS"] * rows["time"]
    shown = rows[rows["without"] != NOTHING][["without", "case", "ESS", "time", "gain"]]
    print(markdown(shown.round(2)))


if __name__ == "__main__":
    main()
