"""Whole fits by svmc and by nutpie, each to be called in a fresh process.

Each gives its `seconds`, those of its `sampling` alone, and the smallest bulk `ess`.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import svmc
from experiments.cases import case, small_panel
from experiments.peers import sampler
from svmc.inference.diagnostics import diagnose
from svmc.inference.mcmc import chunks as chunking
from svmc.inference.target import Target, choose_probes
from svmc.support.compiling import compiled

WATCHED = 20  # locations
UNITS = 200  # of Flow's panel


def problem(name: str, seed: int) -> tuple[Any, Any]:
    """Return a model and its data."""
    if name == "SvM-a":
        return svmc.SvMa(), case("B", seed=seed)[1]
    if name == "Flow":
        table = small_panel(UNITS, 6, seed)
        return svmc.Flow(), svmc.read_panel(table, unit="unit", period="year")
    return case(name, seed=seed)


def least_ess(*draws: Any) -> float:
    flat = np.concatenate([np.reshape(x, (*x.shape[:2], -1)) for x in draws], axis=-1)
    return float(diagnose(flat[..., np.ptp(flat, axis=(0, 1)) > 0]).bulk.min())


def ess_of(fit: svmc.Fit) -> float:
    """For SvM-c, over the peer's quantities. For the others, over all that the sampler watches."""
    if not isinstance(fit.model, svmc.SvMc):
        return least_ess(*fit.watched.values())
    means = fit.mean_direction(fit.data.locations[:WATCHED]).to_numpy()
    return least_ess(fit.watched["weight"], fit.watched["nu"], means)


class Chunk(NamedTuple):
    seconds: float
    stats: dict[str, np.ndarray]  # (chain, sweep)


@contextmanager
def sampled_chunks() -> Iterator[list[Chunk]]:
    """Each chunk of sweeps after warm-up, as it was run."""
    advance, chunks = chunking.advance, []

    def recorded(chains: Any, target: Any, adapt: bool, restarts: int = 0) -> Any:
        start = time.perf_counter()
        chains, trace = advance(chains, target, adapt, restarts)
        if not adapt:
            chunks.append(Chunk(time.perf_counter() - start, trace.stats))
        return chains, trace

    with patch.object(chunking, "advance", recorded):
        yield chunks


def ours(name: str, seed: int) -> dict:
    model, data = problem(name, seed)
    jax.clear_caches()  # of whatever simulating compiled
    with sampled_chunks() as chunks:
        fit = svmc.fit(model, data, progress=False)
    times = {"seconds": fit.record["seconds"], "sampling": sum(each.seconds for each in chunks)}
    return times | {"ess": ess_of(fit), "status": fit.status}


def _own_density(model: Any, data: Any) -> tuple[Callable, np.ndarray, Callable]:
    """As `sampler.log_density`, from the float32 density that svmc's own gradients use."""
    data = model.accept(data)
    model = model.resolve(data)
    with patch("svmc.models.base.padded_length", lambda size: size):  # the peer needs no padding
        posterior = compiled(Target.for_gradients)(Target.of(model, data, model.bases(data)), {})
    start, unravel = ravel_pytree({k: np.zeros(s, "f4") for k, s in posterior.shapes.items()})

    def watch(flat: Any) -> list:
        params = unravel(flat)
        probes = choose_probes(data.locations)
        return jax.tree.leaves(posterior.watch(params, posterior.fields(params), probes))

    def watch_all(draws: np.ndarray) -> list:
        return jax.lax.map(lambda chain: jax.lax.map(watch, chain), draws)

    return lambda flat: posterior.log_density(unravel(flat)), np.asarray(start), watch_all


def peer(name: str, seed: int) -> dict:
    """Its sampling's seconds are those from the end of its warm-up, as a share of its gradients."""
    import nutpie

    model, data = problem(name, seed)
    traces, sample, density = [], nutpie.sample, sampler.log_density
    if isinstance(model, svmc.SvMc):
        true = {"omega": model.kernel.omega, "sigma": model.kernel.sigma, "mu": np.array(model.mu)}
        arguments = (true, data.locations, data.directions)
    else:
        arguments, density = (model, data, None), lambda model, data, _: _own_density(model, data)

    def recorded(*given: Any, **options: Any) -> Any:
        start = time.perf_counter()
        traces.append((sample(*given, **options), time.perf_counter() - start))
        return traces[0][0]

    with patch.object(nutpie, "sample", recorded), patch.object(sampler, "log_density", density):
        watched, seconds = sampler.nutpie(*arguments, low_rank=name == "E")
    trace, running = traces[0]
    kept, warm = (float(trace[g]["n_steps"].sum()) for g in ("sample_stats", "warmup_sample_stats"))
    times = {"seconds": seconds, "sampling": running * kept / (kept + warm)}
    return times | {"ess": least_ess(*map(np.asarray, watched))}
