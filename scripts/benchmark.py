"""Measure svmc beside NumPyro, in one run. Run nothing else meanwhile.

Every measurement has a fresh process and no compilation cache. ESS is the smallest bulk effective
sample size over the weights, nu and the mean directions' coordinates at 20 locations.
"""

import multiprocessing
import os
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import numpy as np
import pandas as pd

import svmc
from experiments.common import markdown, parser

WATCH = np.arange(20)
PEER_CHAINS = min(4, os.cpu_count() or 1)  # one for each core


def health(*draws: np.ndarray) -> dict[str, float]:
    import arviz
    import xarray

    flat = np.concatenate([np.reshape(x, (*x.shape[:2], -1)) for x in draws], axis=-1)
    table = xarray.Dataset({"x": (("chain", "draw", "quantity"), flat.astype(float))})
    return {"ess": float(arviz.ess(table)["x"].min()), "rhat": float(arviz.rhat(table)["x"].max())}


def ours(name: str, options: dict) -> dict[str, float]:
    from experiments.cases import case
    from svmc import fit

    model, data = case(name)
    start = time.perf_counter()
    result = fit(model, data, progress=False, **options)
    seconds = time.perf_counter() - start
    posterior, means = result.idata.posterior, result.mean_direction(data.locations[WATCH])
    return {"seconds": seconds} | health(
        posterior["weight"].values, posterior["nu"].values, means.values
    )


def numpyro_nuts(name: str, low_rank: bool, warmup: int, draws: int) -> dict[str, float]:
    """In float32, NumPyro's default and its faster choice, from a factor computed in float64.

    `sampling` is the share of its gradients that came after warm-up.
    """
    jax.config.update("jax_num_cpu_devices", PEER_CHAINS)
    from numpyro.infer import MCMC, NUTS, init_to_median

    from experiments import peer
    from experiments.cases import case
    from svmc.gp.basis import build_bases

    model, data = case(name)
    start = time.perf_counter()
    with jax.enable_x64(True):
        if low_rank:
            basis = build_bases(model.kernels, data.locations)[0]
            factor = (
                model.kernel.sigma
                * basis.evaluate(model.kernel, model.kernel.omega, data.locations).T
            )
        else:
            factor = np.asarray(
                peer.dense_factor(data.locations, model.kernel.omega, model.kernel.sigma)
            )
    arguments = [np.asarray(x, "f4", order="C") for x in (data.directions, factor, model.mu)] + [
        WATCH
    ]

    class Recorded(NUTS):
        """Adapts as usual, while MCMC keeps every step and compiles once."""

        def init(self, key: jax.Array, _: int, *rest: Any, **named: Any) -> Any:
            return super().init(key, warmup, *rest, **named)

    kernel = Recorded(peer.svmc_model, init_strategy=init_to_median)
    mcmc = MCMC(
        kernel, num_warmup=0, num_samples=warmup + draws, num_chains=PEER_CHAINS, progress_bar=False
    )
    mcmc.run(jax.random.key(0), *arguments, extra_fields=("~z.phi", "~z.w", "num_steps"))
    found = jax.device_get(mcmc.get_samples(group_by_chain=True))
    seconds = time.perf_counter() - start
    steps = np.asarray(mcmc.get_extra_fields(group_by_chain=True)["num_steps"])
    return {"seconds": seconds, "sampling": steps[:, warmup:].sum() / steps.sum()} | health(
        *(found[name][:, warmup:] for name in ("weight", "nu", "mean"))
    )


def scaling(n: int) -> dict[str, float]:
    """A short fit of case B, with the chunks after warm-up timed."""
    from experiments.cases import case
    from svmc.inference.parallel import RUNNERS

    threaded, times = RUNNERS["threads"], []

    def timed(*arguments: Any) -> Any:
        start = time.perf_counter()
        results = threaded(*arguments)
        times.append((time.perf_counter() - start) / len(results[0][1].lp))
        return results

    RUNNERS["threads"] = timed
    model, data = case("B", n)
    fit = svmc.fit(model, data, warmup=100, draws=50, progress=False, chain_method="threads")
    return {
        "ms a sweep of 4 chains": 1e3 * np.mean(times[-2:]),
        "leapfrogs": fit._draws.trace.stats["leapfrogs"].mean(),
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }


def gradient(name: str) -> dict[str, float]:
    """On one core: the joint move's gradient, and a floor for its arithmetic.

    The floor is its two matrix products at the rate of a large square one, plus two exponentials,
    a logarithm and a square root for each observation and component.
    """
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    from threadpoolctl import threadpool_limits

    from experiments.cases import case
    from svmc.compiling import jitted
    from svmc.inference.float32 import for_gradients

    model, data = case(name)
    posterior = for_gradients(jax.device_put(model.posterior(data)), {})
    params, repeats = posterior.draw_prior(jax.random.key(0)), 200

    def steps(params: dict, posterior: Any) -> dict:
        def step(_: int, moving: dict) -> dict:
            slope = jax.grad(lambda moving: posterior.log_density(params | moving))(moving)
            return jax.tree.map(lambda x, g: x + 1e-9 * g, moving, slope)

        return jax.lax.fori_loop(0, repeats, step, {k: v for k, v in params.items() if k != "phi"})

    square, cells = np.ones((1024, 1024), "f4"), np.ones((model.K, len(data)), "f4")
    squares = 2 * params["field"].size * len(data) / len(square) ** 3

    def elementwise() -> None:
        for _ in range(repeats):
            np.exp(cells), np.exp(cells), np.log(cells), np.sqrt(cells)

    def best(function: Callable) -> float:
        times = []
        for _ in range(5):
            start = time.perf_counter()
            jax.block_until_ready(function())
            times.append(time.perf_counter() - start)
        return 1e6 * min(times)

    with threadpool_limits(1):
        return {
            "gradient, us": best(lambda: jitted(steps)(params, posterior)) / repeats,
            "floor, us": squares * best(lambda: square @ square) + best(elementwise) / repeats,
        }


def fresh(function: Callable, *arguments: Any) -> dict[str, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(function, *arguments).result()
    print(function.__name__, *arguments, result, flush=True)
    return result


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--cases", nargs="*", default=list("ABCD"))
    options.add_argument("--sizes", nargs="*", type=int, default=[2_000, 20_000, 200_000])
    options.add_argument("--peer-warmup", type=int, default=200)
    options.add_argument("--peer-draws", type=int, default=1000)
    options.add_argument("--slow-draws", type=int, default=300, help="the dense peer's on B and C")
    arguments = options.parse_args()
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    warmup, rows = arguments.peer_warmup, []
    for name in arguments.cases:
        draws = arguments.slow_draws if name in "BC" else arguments.peer_draws
        runs = {
            "svmc": fresh(ours, name, {"draws": 2000}),
            "svmc, default draws": fresh(ours, name, {}),
            "NumPyro": fresh(numpyro_nuts, name, False, warmup, draws),
        }
        if name == "B":
            runs["NumPyro, same basis"] = fresh(
                numpyro_nuts, name, True, warmup, arguments.peer_draws
            )
            runs["sampler=paper"] = fresh(
                ours, name, {"sampler": "paper", "warmup": 1000, "draws": 8000}
            )
            runs["svmc, vmap"] = fresh(ours, name, {"draws": 2000, "chain_method": "vmap"})
            runs["svmc, float32"] = fresh(ours, name, {"draws": 2000, "precision": "float32"})
        for sampler, run in runs.items():
            rate, our_rate = (r["ess"] / r["seconds"] for r in (run, runs["svmc"]))
            ratio, share = our_rate / rate, run.get("sampling", np.nan)
            row = {"case": name, "sampler": sampler} | {
                k: run[k] for k in ("seconds", "ess", "rhat")
            }
            rows.append(row | {"ESS/s": rate, "svmc is": ratio, "its warm-up free": ratio * share})
    sizes = [{"n": n} | fresh(scaling, n) for n in arguments.sizes]
    gradients = [{"case": name} | fresh(gradient, name) for name in arguments.cases]
    print(*(markdown(pd.DataFrame(table)) for table in (rows, sizes, gradients) if table), sep="\n")


if __name__ == "__main__":
    main()
