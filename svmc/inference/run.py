"""A run as a sequence of values, one for each chunk of sweeps, so that any can be resumed."""

from typing import NamedTuple

import numpy as np

from svmc.inference import warmup
from svmc.inference.diagnostics import MIN_ESS, diagnose, varying
from svmc.inference.gibbs import CHUNK
from svmc.inference.parallel import Runner, stack
from svmc.inference.settings import Settings
from svmc.inference.state import Chain, Trace
from svmc.inference.target import Target

# With no set number of draws, the diagnostics are checked after these many sweeps.
CHECKS = (500, 750, 1000, 1500, 2000, 3000, 4000, 6000, 8000, 12000, 16000)
MOST_KEPT = 1000  # draws a chain in such a run, held to by thinning
# From here on, a run ends early if at its present rate the last check would fail.
PATIENCE = 2000


class Run(NamedTuple):
    """Where a run stands."""

    chains: list[Chain]
    windows: list[int]  # of warm-up, still to finish
    pieces: list[Trace]  # of the current window, or the draws kept
    sweeps: int = 0  # in the current window, or since warm-up
    warmed: int = 0  # sweeps in finished windows
    thin: int = 1
    finished: bool = False

    def trace(self) -> Trace:
        return Trace.join(self.pieces)


def begin(chains: list[Chain], settings: Settings) -> Run:
    if settings.warmup is None:
        return Run(chains, [*warmup.WINDOWS, warmup.LAST_WINDOW], [])
    return Run(chains, warmup.fixed_windows(settings.warmup), [])


def advance(run: Run, target: Target, settings: Settings, runner: Runner) -> Run:
    """One more chunk, and whatever falls due after it."""
    results = runner(run.chains, target, np.array(bool(run.windows)))
    piece = stack([trace for _, trace in results])
    kept = np.flatnonzero((run.sweeps + np.arange(CHUNK)) % run.thin == 0)
    if settings.draws is not None and not run.windows:
        kept = kept[: settings.draws - run.sweeps]
    run = run._replace(
        chains=[chain for chain, _ in results],
        pieces=[*run.pieces, piece.map(lambda rows: rows.take(kept, axis=1))],
        sweeps=run.sweeps + CHUNK,
    )
    if run.windows:
        return _end_window(run, target, settings) if run.sweeps == run.windows[0] else run
    if settings.draws is not None:
        return run._replace(finished=run.sweeps >= settings.draws)
    return _check(run) if run.sweeps in CHECKS else run


def _end_window(run: Run, target: Target, settings: Settings) -> Run:
    chains, windows = run.chains, run.windows[1:]
    if windows:
        window = run.trace()
        chains = warmup.retune(chains, window, target)
        if settings.warmup is None and len(windows) == 1 and not warmup.settled(window):
            windows = [size for size in warmup.EXTRA_WINDOWS if size > run.sweeps][:1] + windows
    return Run(warmup.pool_steps(chains), windows, [], warmed=run.warmed + run.sweeps)


def _check(run: Run) -> Run:
    health = diagnose(varying(run.trace()))
    one_will_do = len(run.chains) == 1 and health._replace(rhat=np.ones(1)).converged
    hopeless = run.sweeps >= PATIENCE and health.ess.min() * CHECKS[-1] / run.sweeps < MIN_ESS
    if health.converged or one_will_do or hopeless or run.sweeps == CHECKS[-1]:
        return run._replace(finished=True)
    if CHECKS[CHECKS.index(run.sweeps) + 1] <= MOST_KEPT * run.thin:
        return run
    halved = run.trace().map(lambda rows: rows[:, ::2].copy())
    return run._replace(pieces=[halved], thin=2 * run.thin)
