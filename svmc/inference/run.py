"""A run as a sequence of values, one for each chunk of sweeps, so that any can be resumed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from svmc.errors import InputError, check_choice, check_count, check_positive
from svmc.inference import warmup
from svmc.inference.diagnostics import MIN_ESS, diagnose, varying
from svmc.inference.runners import RUNNERS, Runner, stack
from svmc.inference.sweep import CHUNK, Chain, Trace
from svmc.models.posterior import Posterior

# With no set number of draws, the diagnostics are checked after these many sweeps.
CHECKS = (500, 750, 1000, 1500, 2000, 3000, 4000, 6000, 8000, 12000, 16000)
MOST_KEPT = 1000  # draws a chain in such a run, held to by thinning
# From here on, a run ends early if at its present rate the last check would fail.
PATIENCE = 2000


@dataclass(frozen=True)
class Settings:
    """The arguments of `svmc.fit` that decide the draws."""

    chains: int
    warmup: int | None
    draws: int | None
    seed: int
    sampler: str
    chain_method: str
    precision: str
    device: str
    tolerance: float

    def __post_init__(self) -> None:
        for name, least in {"chains": 1, "seed": 0, "warmup": 0, "draws": 1}.items():
            if getattr(self, name) is not None or name in ("chains", "seed"):
                object.__setattr__(self, name, check_count(name, getattr(self, name), least))
        check_choice("sampler", self.sampler, ("default", "paper"))
        check_choice("chain_method", self.chain_method, ("auto", *RUNNERS))
        check_choice("precision", self.precision, ("float64", "float32"))
        check_choice("device", self.device, ("auto", "cpu", "gpu"))
        tolerance = check_positive("tolerance", self.tolerance, zero=True)
        if tolerance >= 1:
            raise InputError(f"tolerance is a share of the variance, below 1, not {tolerance!r}.")
        object.__setattr__(self, "tolerance", tolerance)


class Run(NamedTuple):
    """Where a run stands."""

    chains: list[Chain]
    windows: list[int]  # of warm-up, still to finish
    pieces: list[Trace]  # of the current window, or the draws kept
    sweeps: int = 0  # in the current window, or since warm-up
    warmed: int = 0  # sweeps in finished windows
    thin: int = 1
    finished: bool = False

    def trace(self, fields: bool = True) -> Trace:
        """The pieces joined, as (chain, draw, ...). `fields=False` skips the bulk of them."""
        return {
            name: np.concatenate([p[name] for p in self.pieces], axis=1)
            if fields or name != "field"
            else None
            for name in self.pieces[0]
        }


def begin(posterior: Posterior, settings: Settings, earlier: list[Chain], omega: np.ndarray) -> Run:
    """From the `earlier` chains if there are any, and else from EM at a standardised `omega`."""
    chains = [warmup.restart_chain(chain, posterior) for chain in earlier] or warmup.start_chains(
        posterior, settings.chains, settings.seed, settings.sampler == "default", omega
    )
    if settings.warmup is None:
        return Run(chains, [*warmup.WINDOWS, warmup.LAST_WINDOW], [])
    return Run(chains, warmup.fixed_windows(settings.warmup), [])


def advance(
    run: Run, posterior: Posterior, probes: np.ndarray, settings: Settings, runner: Runner
) -> Run:
    """One more chunk, and whatever falls due after it."""
    results = runner(run.chains, posterior, probes, np.array(bool(run.windows)))
    piece = stack([trace for _, trace in results])
    kept = np.flatnonzero((run.sweeps + np.arange(CHUNK)) % run.thin == 0)
    if settings.draws is not None and not run.windows:
        kept = kept[: settings.draws - run.sweeps]
    run = run._replace(
        chains=[chain for chain, _ in results],
        pieces=[*run.pieces, {name: rows.take(kept, axis=1) for name, rows in piece.items()}],
        sweeps=run.sweeps + CHUNK,
    )
    if run.windows:
        return _end_window(run, posterior, settings) if run.sweeps == run.windows[0] else run
    if settings.draws is not None:
        return run._replace(finished=run.sweeps >= settings.draws)
    return _check(run) if run.sweeps in CHECKS else run


def _end_window(run: Run, posterior: Posterior, settings: Settings) -> Run:
    chains, windows = run.chains, run.windows[1:]
    if windows:
        window = run.trace()
        chains = warmup.retune(chains, window, posterior)
        if settings.warmup is None and len(windows) == 1 and not warmup.settled(window):
            windows = [size for size in warmup.EXTRA_WINDOWS if size > run.sweeps][:1] + windows
    return Run(warmup.pool_steps(chains), windows, [], warmed=run.warmed + run.sweeps)


def _check(run: Run) -> Run:
    health = diagnose(varying(run.trace(fields=False)))
    one_will_do = len(run.chains) == 1 and health._replace(rhat=np.ones(1)).converged
    hopeless = run.sweeps >= PATIENCE and health.ess.min() * CHECKS[-1] / run.sweeps < MIN_ESS
    if health.converged or one_will_do or hopeless or run.sweeps == CHECKS[-1]:
        return run._replace(finished=True)
    if CHECKS[CHECKS.index(run.sweeps) + 1] <= MOST_KEPT * run.thin:
        return run
    halved = {name: rows[:, ::2].copy() for name, rows in run.trace().items()}
    return run._replace(pieces=[halved], thin=2 * run.thin)
