"""From a model and data to draws: the Python loop around the compiled chunks."""

import logging
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from svmc.data.history import Data
from svmc.gp.basis import Basis
from svmc.gp.kernels import Scale
from svmc.inference import starts
from svmc.inference.mcmc import chunks, coreset, omega_floor, warmup
from svmc.inference.mcmc import run as runs
from svmc.inference.mcmc.checkpoint import Checkpoint, Chosen
from svmc.inference.mcmc.chunks import run_chunk
from svmc.inference.mcmc.run import Dropped, Run
from svmc.inference.modes.status import Mode
from svmc.inference.placement import Placement
from svmc.inference.settings import Settings
from svmc.inference.state import Chain, Trace
from svmc.inference.target import Target
from svmc.models import Model
from svmc.models.encoding import to_json
from svmc.models.priors import MainField, Residual
from svmc.support.compiling import jitted, numbers_in
from svmc.support.devices import find_devices, in_threads, platform
from svmc.support.errors import InputError
from svmc.support.memory import require_memory

log = logging.getLogger("svmc")
OTHER_CALLS = "With chain_method=rows, every process must give the same model, data and settings."


class Draws(NamedTuple):
    trace: Trace
    bases: tuple[Basis, ...]
    probes: np.ndarray
    warmup: int  # sweeps
    thin: int
    dropped: tuple[Dropped, ...] = ()
    trusted: bool = False  # with several modes, whether they passed their checks


class Sampled(NamedTuple):
    model: Model  # as it was resolved
    draws: Draws
    modes: list[Mode]
    devices: dict[str, Any]  # on which the chains ran


def sample(
    model: Model,
    data: Data,
    settings: Settings,
    progress: bool = False,
    path: str | Path | None = None,
    inputs: str = "",
) -> Sampled:
    """The run is saved at any `path`, from which it resumes on these devices or on others.

    `inputs` is a hash of whatever else decides the draws: the data, and any code of the user's.
    """
    placement = Placement.of(settings.device, settings.chain_method)
    processes = placement.processes
    identity = f"{to_json(model)} {settings.anywhere()!r} {inputs}"
    hidden = None if progress and processes.is_first else True
    with (
        processes.watched(),
        jax.enable_x64(settings.precision == "float64"),
        jax.default_device(find_devices(settings.device)[0]),
        # BLAS rounds differently on more threads, and draws must not depend on the launcher.
        threadpool_limits(1, user_api="blas"),
        tqdm(desc="starting", unit=" sweeps", disable=hidden, leave=False) as bar,
    ):
        processes.require_same(identity.encode(), OTHER_CALLS)
        checkpoint = Checkpoint(path, identity, model.density_version, processes)
        driver = Driver(data, settings, placement)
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
                run = runs.advance(run, target, settings)
        except (KeyboardInterrupt, SystemExit):
            checkpoint.save(chosen, run, now=True)
            raise
        modes, trusted, _ = run.found or runs.modes_of(run, target)
    dropped = tuple(Dropped(*each) for each in run.dropped)  # a checkpoint has them as lists
    probes = chosen.model.row_numbers(data, len(placement.row_devices)).ravel()[target.probes]
    draws = Draws(run.trace(), chosen.bases, probes, run.warmed, run.thin, dropped, trusted)
    return Sampled(chosen.model, draws, modes, placement.description(len(run.chains)))


@dataclass(frozen=True)
class Driver:
    """The ways in which a run comes by a basis and chains."""

    data: Data
    settings: Settings
    placement: Placement

    def start(self, model: Model) -> tuple[Chosen, Target, Run]:
        chosen, omega = self.placement.processes.from_first(partial(self._choose, model))
        target, rng = self._target(chosen), np.random.default_rng(self.settings.seed)
        # A coreset needs a window of warm-up after the first, in which to prove itself.
        steered = coreset.suits(target) and len(warmup.windows(self.settings.warmup, target)) > 1
        blank = self._blank(target, steered)

        def first_chains() -> list[Chain]:
            ends = starts.find_starts(rng, target, self.settings.chains, omega)
            return warmup.recalibrated(warmup.start_chains(rng, ends, target, blank), target)

        tasks: list[Callable] = [first_chains]
        if self.placement.method == "threads":  # another core compiles the sweep meanwhile
            tasks.append(jitted(run_chunk, platform()).lower(*_arguments(blank, target)).compile)
        return (
            chosen,
            target,
            runs.begin(in_threads(operator.call, tasks)[0], target, self.settings),
        )

    def _choose(self, model: Model) -> tuple[Chosen, np.ndarray]:
        """Return the resolved model with its first bases, and where a learned omega starts."""
        model, tolerance = model.resolve(self.data), self.settings.tolerance
        prior, x = Scale.of(model.kernels, "omega"), model.coordinates(model.locations(self.data))
        if prior.learned and self.settings.precision == "float32":
            raise InputError("Learning omega factorises the kernel, which needs precision=float64.")
        omega = np.array([omega_floor.starting_omega(k, x, tolerance) for k in model.kernels])
        floor = omega_floor.floor_below(prior, omega)
        return Chosen(model, model.bases(self.data, tolerance, floor)), omega

    def resume(self, chosen: Chosen, checkpoint: Checkpoint) -> tuple[Chosen, Target, Run]:
        target = self._target(chosen)
        blank = self._blank(target, checkpoint.has_coreset)
        _, trace = jitted(run_chunk, platform()).trace(*_arguments(blank, target)).out_info
        run = checkpoint.run(blank, trace, target.posterior.size)
        log.info("Resuming after %d sweeps.", run.warmed + run.sweeps)
        return chosen, target, run

    def _blank(self, target: Target, steered: bool) -> Chain:
        joint_move = self.settings.joint_move
        return warmup.blank_chain(target, joint_move, steered and joint_move)

    def revised_floor(self, chosen: Chosen, run: Run) -> np.ndarray | None:
        prior, n = Scale.of(chosen.model.kernels, "omega"), len(self.data.locations)
        bases = chosen.bases[: len(chosen.model.kernels)]
        return omega_floor.revised_floor(run, prior, bases, n, chosen.first_basis)

    def exchange_basis(
        self, chosen: Chosen, old: Target, run: Run, floor: np.ndarray
    ) -> tuple[Chosen, Target, Run]:
        log.info("Warming up again, with a basis that suits the omega found.")
        choose = partial(chosen.model.bases, self.data, self.settings.tolerance, floor)
        bases = self.placement.processes.from_first(choose)
        chosen = Chosen(chosen.model, bases, first_basis=False)
        new = self._target(chosen)
        moved = [omega_floor.carry_over(c, old.posterior, new.posterior) for c in run.chains]
        chains = [warmup.with_local_metric(chain, new) for chain in moved]
        return chosen, new, runs.begin(chains, new, self.settings, run)

    def search(self, target: Target, run: Run) -> Run:
        """Warm up again, with more chains from many more starts."""
        log.info("The chains are in different modes. Searching for others.")
        rng = np.random.default_rng([self.settings.seed, 1 + run.searches])
        omega = np.median([chain.params.get("omega", 0.0) for chain in run.chains], axis=0)
        known = [chain.params for chain in run.chains]
        ends = starts.find_starts(rng, target, runs.SEARCH_CHAINS, omega, known)
        blank = self._blank(target, steered=run.chains[0].tuning.coreset is not None)
        chains = run.chains + warmup.start_chains(rng, ends, target, blank)
        again = runs.begin(warmup.recalibrated(chains, target), target, self.settings, run)
        return again._replace(warmed=run.warmed, searches=run.searches + 1)

    def _target(self, chosen: Chosen) -> Target:
        target = Target.of(
            chosen.model, self.data, chosen.bases, self.placement, self.settings.chains
        )
        _require_room_for_draws(target, chosen.model.K, self.settings)
        return target


def _arguments(chain: Chain, target: Target) -> tuple:
    """Return those with which `run_chunk` is called for one chain."""
    (chain,), *shared = chunks.arguments([chain], target, adapt=True)
    return chain, *shared


def _show(bar: tqdm, run: Run, draws: int) -> None:
    bar.total = run.warmed + sum(run.windows) + draws
    bar.set_description("warm-up" if run.windows else "sampling", refresh=False)
    bar.update(run.warmed + run.sweeps - bar.n)


def _require_room_for_draws(target: Target, K: int, settings: Settings) -> None:
    """The host holds the draws that are kept, and each chain's values for every row."""
    posterior = target.posterior
    field = posterior.shapes.get("field", (0, 0, 0))
    width = 2 + numbers_in(posterior.observed) // posterior.size
    others = posterior.without(posterior.shapes, Residual, MainField).values()
    draw = (
        4 * math.prod(field) + 8 * sum(map(math.prod, others)) + 24 * K * width * len(target.probes)
    )
    kept = max(settings.draws or runs.MOST_KEPT, (settings.warmup or 0) * 3 // 4)
    require_memory(
        settings.chains * (2.5 * kept * draw + 32 * K * posterior.size),
        f"Keeping {settings.chains} chains of {kept:,} draws, with {field[-1]:,} basis functions,",
        "Use fewer draws, chains, components or parts, or a larger omega.",
    )
