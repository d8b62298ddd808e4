"""During warm-up: which chains share a mode, and which modes are negligible."""

from typing import NamedTuple

import numpy as np

from svmc.inference.modes.partition import partition
from svmc.inference.modes.shares import islands
from svmc.inference.state import Chain, Trace

FAR_BEHIND = 8.0  # in log posterior mass, beyond three standard errors
BATCHES = 6  # of each chain, for that standard error


class Dropped(NamedTuple):
    """A chain that was taken out of a negligible mode."""

    chain: int
    sweep: int
    behind: float  # the best mode's log mass, less its own


def teams(window: Trace) -> np.ndarray:
    """A number for each chain, the same for those that spent most of the window on one island."""
    labels = partition(window)
    usual = [np.bincount(row).argmax() for row in islands(labels)[labels]]
    return np.unique(usual, return_inverse=True)[1]


def negligible(team: np.ndarray, lp: np.ndarray, log_volumes: np.ndarray) -> np.ndarray:
    """For each chain, how far its mode is behind, or 0 if that may not be far.

    A mode's log mass is about its mean log density, plus the log volume that its metric sees. A
    chain that is still climbing has a large standard error, and so is given more time.
    """
    batches = np.array([batch.mean(axis=1) for batch in np.array_split(lp, BATCHES, axis=1)])
    estimates = [(batches + log_volumes)[:, team == t].ravel() for t in range(team.max() + 1)]
    mass = np.array([each.mean() for each in estimates])
    error = np.array([each.std(ddof=1) / np.sqrt(len(each)) for each in estimates])
    best = np.argmax(mass - error)
    behind = mass[best] - mass
    return np.where(behind > FAR_BEHIND + 3 * np.hypot(error, error[best]), behind, 0)[team]


def reassign(chains: list[Chain], team: np.ndarray, dropped: np.ndarray) -> list[Chain]:
    """Each dropped chain becomes a copy, with its own key, of one in the mode that has fewest."""
    chains, sources = list(chains), list(np.flatnonzero(~dropped))
    for c in np.flatnonzero(dropped):
        crowd, copies = np.bincount(team[sources]), np.bincount(sources)
        source = min(sources, key=lambda s: (crowd[team[s]], copies[s]))
        chains[c] = chains[source]._replace(key=chains[c].key)
        sources.append(source)
    return chains
