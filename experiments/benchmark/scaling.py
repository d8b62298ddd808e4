"""What many chains, many fits and many moves cost. Each is to be called in a fresh process."""

import io
import os
import re
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import jax
import numpy as np

import svmc
from experiments.benchmark.fits import ess_of, problem, sampled_chunks
from experiments.benchmark.timing import compiling
from experiments.cases import case
from experiments.common import in_fresh_process
from experiments.processes import in_processes
from svmc.cli import main
from svmc.inference.mcmc.chunks import CHUNK

MILLION = 1_000_000
SWEEP = ["data=simulated", "kernel.omega=0.1,0.2,0.5,1", "kernel.sigma=0.25,0.5,1"]


def many_chains(method: str, seed: int) -> dict:
    """Under vmap, every chain spends as many gradients on a block as the slowest does."""
    options: dict = {"chains": 64, "warmup": 200, "draws": 100, "progress": False}
    with sampled_chunks() as chunks:
        fit = svmc.fit(*case("B", seed=seed), chain_method=method, **options)
    blocks = [[each.stats["leapfrogs"] + 1, each.stats["nuts_leapfrogs"]] for each in chunks]
    spent = np.concatenate(blocks, axis=-1)  # (block, chain, sweep)
    if method == "vmap":
        spent = np.broadcast_to(spent.max(axis=1, keepdims=True), spent.shape)
    return {"ess": ess_of(fit), "gradients": int(spent.sum())}


def one_core(method: str, seed: int) -> dict:
    """The caller holds the process to one core. The run has a set length, to be alike for both."""
    assert len(os.sched_getaffinity(0)) == 1
    options: dict = {"warmup": 275, "draws": 1000, "progress": False}
    return {
        "seconds": svmc.fit(*case("B", seed=seed), chain_method=method, **options).record["seconds"]
    }


def _use_cache(folder: str) -> None:
    jax.config.update("jax_enable_compilation_cache", True)
    jax.config.update("jax_compilation_cache_dir", f"{folder}/cache")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)  # as the commands do


def _with_compiling(work: Callable[[], Any]) -> dict:
    """Its seconds, those in which anything was compiling, and those that XLA had a part in."""
    began = time.perf_counter()
    with compiling() as every_stage, compiling("backend") as last_stage:
        work()
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "compiling": every_stage.seconds, "XLA": last_stage.seconds}


def sweep(_: str, seed: int) -> dict:
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        _use_cache(folder)

        def command() -> None:
            assert main(["fit", "-m", *SWEEP, f"data.seed={seed}", f"output={folder}/runs"]) == 0

        return _with_compiling(command)


def _cached_fit(folder: str, name: str, seed: int, fewer: int) -> dict:
    _use_cache(folder)
    model, data = problem(name, seed, fewer)
    jax.clear_caches()
    return _with_compiling(lambda: svmc.fit(model, data, progress=False))


def second_fit(name: str, seed: int) -> dict:
    """Another process has filled the cache, from other data that had three units fewer."""
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(_cached_fit, folder, name, seed + 100, 3)
        return _cached_fit(folder, name, seed, 0)


def _short_fit(folder: str, method: str) -> dict:
    """Its peak is read from /proc, since `getrusage` remembers that of the parent process."""
    model, data = case("B", 1)[0], svmc.Directions(**np.load(f"{folder}/moves.npz"))
    with sampled_chunks() as chunks:
        fit = svmc.fit(model, data, warmup=75, draws=25, chain_method=method, progress=False)
    peak = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]
    return {
        "seconds": fit.record["seconds"],
        "seconds a sweep": np.mean([each.seconds for each in chunks]) / CHUNK,
        "acceptance": np.mean([each.stats["joint_acceptance"] for each in chunks]),
        "peak GB": 1024 * int(peak) / 1e9,
    }


def large(how: str, seed: int) -> dict:
    """A short fit of a million moves of case B. Of two processes, the higher peak counts."""
    data = case("B", MILLION, seed)[1]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/moves.npz", locations=data.locations, directions=data.directions)
        if how == "two processes":
            return max(in_processes(2, _short_fit, folder, "rows"), key=lambda x: x["peak GB"])
        return in_fresh_process(_short_fit, folder, how)
