"""From a model and data to draws: the Python loop around the compiled chunks."""

import logging
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from svmc.compiling import compiled
from svmc.errors import InputError
from svmc.gp.basis import Basis
from svmc.gp.kernels import Scale
from svmc.inference import parallel, starts
from svmc.inference.mcmc import omega_floor, warmup
from svmc.inference.mcmc import run as runs
from svmc.inference.mcmc.checkpoint import Checkpoint, Chosen
from svmc.inference.mcmc.gibbs import run_chunk
from svmc.inference.mcmc.run import Dropped, Run
from svmc.inference.metric.estimation import scored_draws
from svmc.inference.modes.status import Mode
from svmc.inference.settings import Settings
from svmc.inference.state import Chain, Trace
from svmc.inference.target import Target
from svmc.memory import require_memory
from svmc.models import Model
from svmc.models.priors import MainField, Residual

log = logging.getLogger("svmc")


class Draws(NamedTuple):
    trace: Trace
    bases: tuple[Basis, ...]
    probes: np.ndarray
    warmup: int  # sweeps
    thin: int
    dropped: tuple[Dropped, ...] = ()
    trusted: bool = False  # with several modes, whether they passed their checks


def sample(
    model: Model,
    data: Any,
    settings: Settings,
    progress: bool = False,
    path: str | Path | None = None,
    data_hash: str = "",
) -> tuple[Model, Draws, list[Mode]]:
    """The model as resolved, its draws and their modes. The run is saved at any `path`."""
    devices = parallel.find_devices(settings.device)
    method = settings.chain_method
    method = parallel.best_method(devices) if method == "auto" else method
    checkpoint = Checkpoint(path, f"{model!r} {settings!r} {data_hash}")
    with (
        jax.enable_x64(settings.precision == "float64"),
        jax.default_device(devices[0]),
        # BLAS rounds differently on more threads, and draws must not depend on the launcher.
        threadpool_limits(1, user_api="blas"),
        tqdm(
            desc="starting", unit=" sweeps", disable=None if progress else True, leave=False
        ) as bar,
    ):
        driver = Driver(data, settings, method)
        saved = checkpoint.chosen()
        chosen, target, run = driver.resume(saved, checkpoint) if saved else driver.start(model)
        try:
            while True:
                if (floor := driver.revised_floor(chosen, run)) is not None:
                    chosen, target, run = driver.exchange_basis(chosen, target, run, floor)
                if run.search_due:
                    run = driver.search(target, run)
                checkpoint.save(chosen, run, now=run.finished)
                if run.finished:
                    break
                _show(bar, run, settings.draws or run.next_check)
                run = runs.advance(run, target, settings, parallel.RUNNERS[method])
        except (KeyboardInterrupt, SystemExit):
            checkpoint.save(chosen, run, now=True)
            raise
        modes, trusted, _ = run.found or runs.modes_of(run, target, parallel.RUNNERS[method])
    dropped = tuple(Dropped(*each) for each in run.dropped)  # a checkpoint has them as lists
    probes = np.asarray(target.probes)
    draws = Draws(run.trace(), chosen.bases, probes, run.warmed, run.thin, dropped, trusted)
    return chosen.model, draws, modes


@dataclass(frozen=True)
class Driver:
    """The ways in which a run comes by a basis and chains."""

    data: Any
    settings: Settings
    method: str

    def start(self, model: Model) -> tuple[Chosen, Target, Run]:
        model, tolerance = model.resolve(self.data), self.settings.tolerance
        prior, x = Scale.of(model.kernels, "omega"), model.coordinates(model.locations(self.data))
        if prior.learned and self.settings.precision == "float32":
            raise InputError("Learning omega factorises the kernel, which needs precision=float64.")
        omega = np.array([omega_floor.starting_omega(k, x, tolerance) for k in model.kernels])
        floor = omega_floor.floor_below(prior, omega)
        chosen = Chosen(model, model.bases(self.data, tolerance, floor))
        target = self._target(chosen)
        rng = np.random.default_rng(self.settings.seed)
        tasks: list[Callable] = [partial(self._chains, rng, target, self.settings.chains, omega)]
        if self.method == "threads":
            blank = warmup.blank_chain(target, self.settings.joint_move)
            plan = warmup.plan([blank], True)
            tasks.append(partial(compiled(run_chunk).program, blank, target, plan))
        chains = parallel.in_threads(operator.call, tasks)[0]
        return chosen, target, runs.begin(chains, self.settings)

    def resume(self, chosen: Chosen, checkpoint: Checkpoint) -> tuple[Chosen, Target, Run]:
        target = self._target(chosen)
        blank = warmup.blank_chain(target, self.settings.joint_move)
        _, trace = jax.eval_shape(run_chunk, blank, target, warmup.plan([blank], True))
        run = checkpoint.run(blank, trace)
        log.info("Resuming after %d sweeps.", run.warmed + run.sweeps)
        return chosen, target, run

    def revised_floor(self, chosen: Chosen, run: Run) -> np.ndarray | None:
        prior, n = Scale.of(chosen.model.kernels, "omega"), len(self.data.locations)
        bases = chosen.bases[: len(chosen.model.kernels)]
        return omega_floor.revised_floor(run, prior, bases, n, chosen.first_basis)

    def exchange_basis(
        self, chosen: Chosen, old: Target, run: Run, floor: np.ndarray
    ) -> tuple[Chosen, Target, Run]:
        log.info("Warming up again, with a basis that suits the omega found.")
        bases = chosen.model.bases(self.data, self.settings.tolerance, floor)
        chosen = Chosen(chosen.model, bases, first_basis=False)
        new = self._target(chosen)
        moved = [omega_floor.carry_over(c, old.posterior, new.posterior) for c in run.chains]
        chains = [warmup.with_local_metric(chain, new) for chain in moved]
        return chosen, new, runs.begin(chains, self.settings, run)

    def search(self, target: Target, run: Run) -> Run:
        """Warm up again, with more chains from many more starts."""
        log.info("The chains are in different modes. Searching for others.")
        rng = np.random.default_rng([self.settings.seed, 1 + run.searches])
        omega = np.median([chain.params.get("omega", 0.0) for chain in run.chains], axis=0)
        more = self._chains(rng, target, runs.SEARCH_CHAINS, omega, run.chains)
        again = runs.begin(run.chains + more, self.settings, run)
        return again._replace(warmed=run.warmed, searches=run.searches + 1)

    def _chains(
        self,
        rng: np.random.Generator,
        target: Target,
        count: int,
        omega: np.ndarray,
        known: Sequence[Chain] = (),
    ) -> list[Chain]:
        positions = [chain.params for chain in known]
        ends = starts.find_starts(rng, target, count, omega, positions)
        return warmup.start_chains(rng, ends, target, self.settings.joint_move)

    def _target(self, chosen: Chosen) -> Target:
        target = Target.of(chosen.model, self.data, chosen.bases)
        _check_memory(target, chosen.model.K, target.posterior.size, self.settings)
        return jax.device_put(target)


def _show(bar: tqdm, run: Run, draws: int) -> None:
    bar.total = run.warmed + sum(run.windows) + draws
    bar.set_description("warm-up" if run.windows else "sampling", refresh=False)
    bar.update(run.warmed + run.sweeps - bar.n)


def _check_memory(target: Target, K: int, n: int, settings: Settings) -> None:
    """A rough bound in bytes: the bases, each chain's working arrays, and the draws kept."""
    posterior = target.posterior
    field = posterior.shapes.get("field", (0, 0, 0))
    width = 2 + sum(
        x.size // n for x in jax.tree.leaves(posterior.observed) if x.shape[-1:] == (n,)
    )
    copies = 2 + settings.chains * (3 if "omega" in posterior.shapes else 0.5)
    bases = copies * sum(leaf.nbytes for leaf in jax.tree.leaves(posterior.process))
    working = settings.chains * n * K * width * (4 * scored_draws(target) + 100)
    others = posterior.without(posterior.shapes, Residual, MainField).values()
    draw = (
        4 * math.prod(field) + 8 * sum(map(math.prod, others)) + 24 * K * width * len(target.probes)
    )
    kept = max(settings.draws or runs.MOST_KEPT, (settings.warmup or 0) * 3 // 4)
    require_memory(
        bases + working + 2.5 * settings.chains * kept * draw,
        f"Keeping {settings.chains} chains of {kept:,} draws, with {n:,} moves and "
        f"{field[-1]:,} basis functions,",
        "Use fewer draws, chains, components or parts, or a larger omega.",
    )
