"""Sorting draws into modes, by cutting them in two wherever chains rarely cross a gap.

The places to look are the slowest watched quantities and linear combinations of them. Draws are
sorted one by one, so a chain that changes its mode part of the way serves both.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import median_filter

from svmc.inference.diagnostics import effective_size, varying
from svmc.inference.state import Trace

MOST_MODES = 8
FEWEST_DRAWS = 16  # on each side of a cut
LAG = 4  # draws
STAY = 4  # sweeps before and after: a chain is on the side that it is mostly on over these
SLOWEST, TRIED = 48, 3  # quantities that are combined; and how many of each kind are tried
GAP = 3.2  # standard deviations between the two sides. Halving one Gaussian gives 2.7.
RARELY = 25  # sweeps for one effective draw of the side that a chain is on
COMPARED, ALIKE = 200, 0.5  # draws of two modes, whose means agree within so many deviations


class Cut(NamedTuple):
    above: np.ndarray  # for each draw
    worth: float  # the sweeps for one effective draw of that, times the draws on the smaller side


def slow_combinations(x: np.ndarray, chain: np.ndarray) -> np.ndarray:
    """Time-lagged independent components of draws (draw, quantity), and the slowest quantities.

    A combination can blur several local modes that one quantity keeps apart.
    """
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    steps = (x[LAG:] - x[:-LAG])[chain[LAG:] == chain[:-LAG]]
    slowest = np.argsort(np.sum(steps**2, axis=0))[: min(SLOWEST, len(x) // FEWEST_DRAWS)]
    x, steps = x[:, slowest], steps[:, slowest]
    ridge = 0.01 * np.eye(len(slowest))
    spread, change = x.T @ x / len(x), steps.T @ steps / max(len(steps), 1)
    combined = x @ eigh(spread, change + ridge)[1][:, ::-1]
    return np.hstack([combined[:, :TRIED], x[:, :TRIED]])


def widest_gap(values: np.ndarray) -> tuple[float, float]:
    """The threshold that leaves least variance on its two sides, and how far apart those are."""
    ordered, n = np.sort(values), len(values)
    below = np.arange(FEWEST_DRAWS, n - FEWEST_DRAWS + 1)
    totals = np.cumsum(ordered - ordered.mean())[below - 1]
    best = below[np.argmax(totals**2 / (below * (n - below)))]
    low, high = ordered[:best], ordered[best:]
    return low[-1], (high.mean() - low.mean()) / np.sqrt((low.var() + high.var()) / 2 + 1e-12)


def find_cut(trace: Trace, members: np.ndarray, thin: int) -> Cut | None:
    """The best cut among the draws that `members` (chain, draw) marks, if there is one."""
    if members.sum() < 2 * FEWEST_DRAWS:
        return None
    x = varying(trace.map(lambda rows: rows[members][None]))[0]
    if not x.size:
        return None
    chain, cuts = np.nonzero(members)[0], []
    for values in slow_combinations(x, chain).T:
        threshold, gap = widest_gap(values)
        sides = np.split(values > threshold, np.flatnonzero(np.diff(chain)) + 1)
        above = np.concatenate([median_filter(side, 1 + 2 * (STAY // thin)) for side in sides])
        sweeps = thin * len(above) / float(effective_size((values[None] > threshold).astype("f4")))
        fewer = min(above.sum(), (~above).sum())
        if gap >= GAP and sweeps >= RARELY and fewer >= FEWEST_DRAWS:
            cuts.append(Cut(above, sweeps * fewer))
    return max(cuts, key=lambda cut: cut.worth, default=None)


def partition(trace: Trace, thin: int = 1) -> np.ndarray:
    """Each draw's mode, numbered from 0: (chain, draw)."""
    labels = np.zeros(trace.lp.shape, np.int8)
    cuts = {0: find_cut(trace, labels == 0, thin)}
    while len(cuts) < MOST_MODES and (found := {m: cut for m, cut in cuts.items() if cut}):
        old, new = max(found, key=lambda m: found[m].worth), len(cuts)
        labels[labels == old] = np.where(found[old].above, new, old)
        cuts |= {m: find_cut(trace, labels == m, thin) for m in (old, new)}
    for first, second in combinations(range(len(cuts)), 2):
        if _alike(trace, labels == first, labels == second):
            labels[labels == second] = first
    return np.unique(labels, return_inverse=True)[1].astype(np.int8)


def _alike(trace: Trace, *members: np.ndarray) -> bool:
    """Among other modes' draws, one mode's components may be matched in two ways, and so be cut."""
    if not all(each.any() for each in members):
        return False
    picks = [np.flatnonzero(m)[np.linspace(0, m.sum() - 1, COMPARED).astype(int)] for m in members]
    x = varying(trace.map(lambda rows: rows[np.unravel_index(picks, trace.lp.shape)]))
    return bool(np.all(np.ptp(x.mean(axis=1), axis=0) < ALIKE * x.std(axis=(0, 1))))
