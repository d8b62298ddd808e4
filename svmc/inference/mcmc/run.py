"""A run as a sequence of values, one for each chunk of sweeps, so that any can be resumed."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np

from svmc.inference.mcmc import chunks, coreset, warmup
from svmc.inference.mcmc.chunks import CHUNK
from svmc.inference.mcmc.stopping import FIRST_CHECK, SEARCHES, Stopping
from svmc.inference.modes import status
from svmc.inference.modes.grouping import group_chains, group_with_labels
from svmc.inference.modes.images import with_rival_images
from svmc.inference.modes.shares import Masses, allot
from svmc.inference.settings import Settings
from svmc.inference.state import Chain, Trace
from svmc.inference.target import Target
from svmc.support.compiling import numbers_in

log = logging.getLogger("svmc")
MOST_KEPT = 1000  # draws a chain in a run that chooses its length, held to by thinning
JUDGED_WINDOW = 100  # sweeps: in a shorter window, a chain may not have reached its mode
# Chains in rival images join for these windows, once the others have left EM's ends behind.
IMAGES_WINDOWS = [*warmup.WINDOWS[2:], warmup.LAST_WINDOW]
SEARCH_CHAINS = 4  # that a search for further modes adds
MOST_CHAINS = 3  # times those asked for, to which the chains of several modes are made up
PATH_LENGTHS = (250, 2000)  # in leapfrogs, for estimating masses: in warm-up, and at most
CHEAP_PATH = 2_000_000  # leapfrogs times the numbers in the data


class Dropped(NamedTuple):
    """A chain that was taken out of a negligible mode."""

    chain: int
    sweep: int
    behind: float  # the best mode's log mass, less its own


class Run(NamedTuple):
    """Where a run stands."""

    chains: list[Chain]
    windows: list[int]  # of warm-up, still to finish
    pieces: list[Trace]  # of the current window, or the draws kept
    sweeps: int = 0  # in the current window, or since warm-up
    warmed: int = 0  # sweeps in finished windows
    thin: int = 1
    next_check: int = FIRST_CHECK
    finished: bool = False
    dropped: tuple[Dropped, ...] = ()
    searches: int = 0  # for further modes, so far
    search_due: bool = False
    restarts: int = 0
    found: status.FoundModes | None = None  # by the last check; not saved

    def trace(self) -> Trace:
        return Trace.join(self.pieces)

    def stopping(self, settings: Settings) -> Stopping:
        return Stopping(settings, self.sweeps, len(self.chains), self.restarts, self.searches)


def begin(
    chains: list[Chain], target: Target, settings: Settings, before: Run | None = None
) -> Run:
    """Warm-up from its start. What a run `before` this one learned of the modes is kept."""
    run = Run(chains, warmup.windows(settings.warmup, target), [])
    return run._replace(dropped=before.dropped, searches=before.searches) if before else run


def advance(run: Run, target: Target, settings: Settings) -> Run:
    """Run one more chunk, and do whatever falls due after it."""
    chains, piece = chunks.advance(run.chains, target, bool(run.windows), run.restarts)
    kept = np.flatnonzero((run.sweeps + np.arange(CHUNK)) % run.thin == 0)
    if settings.draws is not None and not run.windows:
        kept = kept[: settings.draws - run.sweeps]
    run = run._replace(
        chains=chains,
        pieces=[*run.pieces, piece.map(lambda rows: rows.take(kept, axis=1))],
        sweeps=run.sweeps + CHUNK,
    )
    if run.windows:
        return _end_window(run, target, settings) if run.sweeps == run.windows[0] else run
    if settings.draws is not None:
        return run._replace(finished=run.sweeps >= settings.draws)
    return _check(run, target, settings) if run.sweeps >= run.next_check else run


def _end_window(run: Run, target: Target, settings: Settings) -> Run:
    window, length = run.trace(), run.sweeps
    warmed = run.warmed + length
    run = run._replace(windows=run.windows[1:], pieces=[], sweeps=0, warmed=warmed, thin=1)
    if run.chains[0].tuning.coreset and warmed > CHUNK and coreset.has_failed(window):
        log.info("A sample of the moves does not steer well. Warming up again with all of them.")
        return begin([chain.tuned(coreset=None) for chain in run.chains], target, settings, run)
    if not run.windows:
        return run._replace(chains=warmup.pool_steps(run.chains))
    judged = length >= JUDGED_WINDOW
    late = window.spaced_draws(warmup.KEPT_DRAWS, first=window.lp.shape[1] // 3)
    teams = _teams(run, window, target)
    chains, draws = warmup.adapt(run.chains, late, teams, target, stretch=judged)
    if judged or warmed == CHUNK:  # the first window leaves EM's ends behind
        chains = warmup.recalibrated(chains, target, draws)
    run = run._replace(chains=warmup.pool_steps(chains))
    if run.windows == IMAGES_WINDOWS and settings.warmup is None and settings.chains > 1:
        return run._replace(chains=with_rival_images(run.chains, target))
    if not judged:
        return run

    if not warmup.settled(window):
        groups = group_chains(window)
        longer = [size for size in warmup.EXTRA_WINDOWS if size > length]
        if groups.any() or not longer:
            masses = Masses.of(run.chains, draws, target, PATH_LENGTHS[0])
            return _keep_heavy_modes(run, groups, masses, settings)
        if settings.warmup is None:
            return run._replace(windows=[longer[0], *run.windows])
    return run._replace(chains=run.chains[: settings.chains])


def _teams(run: Run, window: Trace, target: Target) -> np.ndarray:
    """Number the chains so that those with one number share a metric.

    A slow chain has seen only a part of its mode, and a metric for that part would keep it there.
    """
    if target.shares_metric:
        return np.zeros(len(run.chains), int)
    return group_with_labels(window) if run.restarts else np.arange(len(run.chains))


def _keep_heavy_modes(run: Run, groups: np.ndarray, masses: Masses, settings: Settings) -> Run:
    """Drop the chains of negligible mass. Then search for more modes, or share the chains out."""
    behind, negligible = masses.estimate.max() - masses.estimate, masses.negligible()
    dropped = [Dropped(int(c), run.warmed, float(behind[c])) for c in np.flatnonzero(negligible)]
    run, kept = run._replace(dropped=(*run.dropped, *dropped)), np.flatnonzero(~negligible)
    shares = masses.of_chains(kept).shares(groups[kept])[0]

    earlier = groups[: -SEARCH_CHAINS if run.searches else 0]
    new_share = shares[~np.isin(np.unique(groups[kept]), earlier)].sum()
    several = bool(groups.any()) or len(kept) < min(2, len(groups))
    if run.stopping(settings).should_search(several, new_share):
        return run._replace(chains=[run.chains[c] for c in kept], search_due=True)

    most = settings.chains * (MOST_CHAINS if settings.automatic else 1)
    sources = kept[allot(groups[kept], shares, settings.chains, most)]
    return run._replace(chains=warmup.rekeyed([run.chains[c] for c in sources]), searches=SEARCHES)


def modes_of(run: Run, target: Target, final: bool = True) -> status.FoundModes:
    """The modes of the draws so far, and whether they can be trusted."""
    trace, cheap = run.trace(), CHEAP_PATH // numbers_in(target.posterior.observed)
    length = int(np.clip(max(run.sweeps // 8, cheap), *PATH_LENGTHS))

    def weigh() -> Masses:
        return Masses.of(run.chains, trace.spaced_draws(warmup.KEPT_DRAWS), target, length)

    predict = partial(status.log_predictions, trace, target)
    return status.find_modes(trace, weigh, predict, final)


def _check(run: Run, target: Target, settings: Settings) -> Run:
    """Finish, warm up again with the draws so far as a window, or go on to a later check."""
    rules = run.stopping(settings)
    found = modes_of(run, target, final=rules.may_give_up)
    if rules.should_restart(found):
        windows = [run.sweeps, CHUNK * (run.sweeps // (10 * CHUNK))]
        run = run._replace(windows=windows, restarts=run.restarts + 1, next_check=run.sweeps)
        return _end_window(run, target, settings)
    if rules.should_stop(found):
        return run._replace(finished=True, found=found)
    run = run._replace(next_check=rules.next_check(found))
    while run.next_check > MOST_KEPT * run.thin:
        halved = run.trace().map(lambda rows: rows[:, ::2].copy())
        run = run._replace(pieces=[halved], thin=2 * run.thin)
    return run
