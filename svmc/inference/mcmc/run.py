"""A run as a sequence of values, one for each chunk of sweeps, so that any can be resumed."""

from functools import partial
from typing import NamedTuple

import numpy as np

from svmc.compiling import numbers_in
from svmc.inference.diagnostics import MIN_ESS
from svmc.inference.mcmc import warmup
from svmc.inference.mcmc.gibbs import CHUNK
from svmc.inference.modes import rivals, shares
from svmc.inference.modes import status as modes
from svmc.inference.parallel import Runner, stack
from svmc.inference.settings import Settings
from svmc.inference.state import Chain, Trace
from svmc.inference.target import Target

# With no set number of draws, the diagnostics are checked after these many sweeps.
CHECKS = (500, 750, 1000, 1500, 2000, 3000, 4000, 6000, 8000, 12000, 16000)
COSTLY = 100_000  # numbers in the data. With fewer, sweeps are too cheap to check before 1,000
MOST_KEPT = 1000  # draws a chain in such a run, held to by thinning
PATIENCE = 2000  # from here on, a mode may be judged by its predictions
GIVING_UP = 4000  # and from here, a run ends if at its present rate not one mode would be sound
JUDGED_WINDOW = 100  # sweeps: in a shorter one, a chain may not have reached its mode


class Run(NamedTuple):
    """Where a run stands."""

    chains: list[Chain]
    windows: list[int]  # of warm-up, still to finish
    pieces: list[Trace]  # of the current window, or the draws kept
    sweeps: int = 0  # in the current window, or since warm-up
    warmed: int = 0  # sweeps in finished windows
    thin: int = 1
    finished: bool = False
    dropped: tuple[rivals.Dropped, ...] = ()
    search: str = "not due"  # for more modes: then "due" once rivals turn up, and "done"
    found: list[modes.Mode] | None = None  # by the check that finished the run; not saved

    def trace(self) -> Trace:
        return Trace.join(self.pieces)


def begin(chains: list[Chain], settings: Settings, before: Run | None = None) -> Run:
    """Warm-up from its start. What a run `before` this one learned of the modes is kept."""
    windows = [*warmup.WINDOWS, warmup.LAST_WINDOW]
    run = Run(
        chains, windows if settings.warmup is None else warmup.fixed_windows(settings.warmup), []
    )
    return run._replace(dropped=before.dropped, search=before.search) if before else run


def advance(run: Run, target: Target, settings: Settings, runner: Runner) -> Run:
    """One more chunk, and whatever falls due after it."""
    results = runner(run.chains, target, warmup.plan(run.chains, bool(run.windows)))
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
    due = run.sweeps in CHECKS and run.sweeps >= first_check(target)
    return _check(run, target, settings) if due else run


def first_check(target: Target) -> int:
    return CHECKS[0] if numbers_in(target.posterior.observed) >= COSTLY else MOST_KEPT


def _end_window(run: Run, target: Target, settings: Settings) -> Run:
    window = run.trace()
    run = run._replace(windows=run.windows[1:], pieces=[], sweeps=0, warmed=run.warmed + run.sweeps)
    if run.windows:
        chains, log_volumes = warmup.refit(run.chains, window, target)
        run = run._replace(chains=chains)
        if window.lp.shape[1] >= JUDGED_WINDOW:
            run = _review(run, window, log_volumes, settings)
    return run._replace(chains=warmup.pool_steps(run.chains))


def _review(run: Run, window: Trace, log_volumes: np.ndarray, settings: Settings) -> Run:
    """After a long window: drop negligible modes, and decide whether to warm up further."""
    length, team = window.lp.shape[1], rivals.teams(window)
    behind = rivals.negligible(team, window.lp[:, length // 3 :], log_volumes)
    kept = behind == 0
    dropped = [rivals.Dropped(c, run.warmed, float(x)) for c, x in enumerate(behind) if x]
    chains = rivals.reassign(run.chains, team, ~kept)
    run = run._replace(chains=chains, dropped=(*run.dropped, *dropped))
    if settings.warmup is not None or len(run.windows) > 1:
        return run

    if warmup.settled(window.map(lambda rows: rows[kept])):
        return run._replace(chains=chains[: settings.chains])
    has_rivals = len(set(team[kept])) > 1
    if has_rivals and run.search == "not due" and settings.draws is None:
        return run._replace(search="due")
    longer = [] if has_rivals else [size for size in warmup.EXTRA_WINDOWS if size > length][:1]
    return run._replace(windows=longer + run.windows)


def modes_of(run: Run, target: Target, settings: Settings) -> list[modes.Mode]:
    trace = run.trace()

    def log_volumes() -> np.ndarray:
        return warmup.refit(run.chains, trace, target)[1]

    weigh = partial(shares.weigh, trace, posterior=target.posterior, log_volumes=log_volumes)
    predict = partial(shares.log_densities, posterior=target.posterior)
    long = run.sweeps >= PATIENCE
    return modes.find_modes(trace, run.thin, settings.chains, weigh, predict if long else None)


def _check(run: Run, target: Target, settings: Settings) -> Run:
    found = modes_of(run, target, settings)
    ess = sum(mode.ess for mode in found)
    one_will_do = settings.chains == 1 and ess >= MIN_ESS
    hopeless = run.sweeps >= GIVING_UP and not ess * CHECKS[-1] / run.sweeps >= modes.MODE_ESS
    spent = run.sweeps * len(run.chains) >= CHECKS[-1] * settings.chains
    if modes.status(found) != modes.NOT_CONVERGED or one_will_do or hopeless or spent:
        return run._replace(finished=True, found=found)
    if CHECKS[CHECKS.index(run.sweeps) + 1] <= MOST_KEPT * run.thin:
        return run
    halved = run.trace().map(lambda rows: rows[:, ::2].copy())
    return run._replace(pieces=[halved], thin=2 * run.thin)
