"""From a model and data to draws."""

import hashlib
import logging
import math
import operator
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from svmc.data import Directions
from svmc.errors import InputError
from svmc.gp.basis import Basis
from svmc.gp.process import Scale
from svmc.inference import reach, warmup
from svmc.inference import run as runs
from svmc.inference.checkpoint import Checkpoint
from svmc.inference.diagnostics import RANDOM_PROBES, REMOTE_PROBES, choose_probes
from svmc.inference.run import Run, Settings
from svmc.inference.runners import RUNNERS, best_method, compile_threaded, find_devices, in_threads
from svmc.inference.sweep import Chain, Trace
from svmc.memory import require_memory
from svmc.models import Model
from svmc.models.posterior import Posterior

log = logging.getLogger("svmc")


class Draws(NamedTuple):
    trace: Trace
    bases: tuple[Basis, ...]
    probes: np.ndarray
    warmup: int  # sweeps
    thin: int


def data_hash(data: Directions) -> str:
    digest = hashlib.sha256(repr(data.locations.shape).encode())
    for array in (data.locations, data.directions):
        digest.update(np.ascontiguousarray(array, "<f8").tobytes())
    return digest.hexdigest()


def sample(
    model: Model, data: Directions, settings: Settings, progress: bool, path: str | Path | None
) -> Draws:
    """Run the chains of a resolved model, with a checkpoint at `path` if there is one."""
    devices = find_devices(settings.device)
    method = best_method(devices) if settings.chain_method == "auto" else settings.chain_method
    omega = Scale.of(model.kernels, "omega")
    if omega.spread.any() and settings.precision == "float32":
        raise InputError("Learning omega factorises the kernel, which needs precision=float64.")
    checkpoint = Checkpoint(path, f"{model!r} {settings!r} {data_hash(data)}")
    probes = choose_probes(data.locations)

    with (
        jax.enable_x64(settings.precision == "float64"),
        jax.default_device(devices[0]),
        # BLAS rounds differently on more threads, and draws must not depend on the launcher.
        threadpool_limits(1, user_api="blas"),
        tqdm(unit=" sweeps", disable=None if progress else True, leave=False) as bar,
    ):
        start = np.array(
            [reach.start(k, data.locations, settings.tolerance) for k in model.kernels]
        )
        first = reach.around(omega, start)
        least = np.array(checkpoint.notes.get("least", first))
        chains: list[Chain] = []
        previous: Posterior | None = None
        while True:
            bar.set_description("starting")
            bases = model.bases(data.locations, settings.tolerance, least)
            posterior = model.posterior(data, bases)
            _check_memory(posterior, settings)
            posterior = jax.device_put(posterior)
            if previous is not None:
                chains = [reach.carry_over(chain, previous, posterior) for chain in chains]
            begin = partial(runs.begin, posterior, settings, chains, start)
            run = _start(posterior, probes, settings, method, checkpoint, begin)
            ranks = np.array([len(basis.landmarks) for basis in bases])
            room = ranks < len(data), (ranks > reach.CHEAP_RANK) & np.array_equal(least, first)
            try:
                while (revised := reach.revise(least, run, omega, *room)) is None:
                    checkpoint.save(run, least)
                    if run.finished:
                        return Draws(run.trace(), bases, probes, run.warmed, run.thin)
                    _show(bar, run, settings)
                    run = runs.advance(run, posterior, probes, settings, RUNNERS[method])
            except (KeyboardInterrupt, SystemExit):
                checkpoint.save(run, least, now=True)
                raise
            least, chains, previous = revised, run.chains, posterior
            log.info("Warming up again, with a basis that suits the omega found.")


def _start(
    posterior: Posterior,
    probes: np.ndarray,
    settings: Settings,
    method: str,
    saved: Checkpoint,
    begin: Callable[[], Run],
) -> Run:
    blank = warmup.blank_chain(posterior, settings.sampler == "default")
    if run := saved.take(blank):
        log.info("Resuming after %d sweeps.", run.warmed + run.sweeps)
        return run
    tasks: list[Callable] = [begin]
    if method == "threads":
        tasks.append(partial(compile_threaded, blank, posterior, probes, np.array(True)))
    return in_threads(operator.call, tasks)[0]


def _show(bar: tqdm, run: Run, settings: Settings) -> None:
    ahead = [size for size in runs.CHECKS if size > run.sweeps or run.windows]
    bar.total = run.warmed + sum(run.windows) + (settings.draws or ahead[0])
    bar.set_description("warm-up" if run.windows else "sampling", refresh=False)
    bar.update(run.warmed + run.sweeps - bar.n)


def _check_memory(posterior: Posterior, settings: Settings) -> None:
    shapes, (D, n) = dict(posterior.shapes), posterior.y.shape
    K, field = shapes["nu"][0], shapes.get("field", (0, 0, 0))
    bases = sum(leaf.nbytes for leaf in jax.tree.leaves(posterior.process))
    basis = bases * (2 + settings.chains * (3 if "omega" in shapes else 0.5))
    working = settings.chains * n * K * (D + 2) * (4 * warmup.METRIC_DRAWS + 100)
    draw = 4 * math.prod(field) + 24 * K * (D + 1) * (RANDOM_PROBES + REMOTE_PROBES)
    kept = max(settings.draws or runs.MOST_KEPT, (settings.warmup or 0) * 3 // 4)
    require_memory(
        basis + working + 2.5 * settings.chains * kept * draw,
        f"Keeping {settings.chains} chains of {kept:,} draws, with {n:,} moves and "
        f"{field[-1]:,} basis functions,",
        "Use fewer draws, chains, components or parts, or a larger omega.",
    )
