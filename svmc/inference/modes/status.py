"""The modes of a run, each diagnosed by itself, and the status that they add up to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from svmc.inference.diagnostics import MAX_RHAT, MIN_ESS, diagnose, varying
from svmc.inference.modes.partition import partition
from svmc.inference.state import Trace

CONVERGED, SEVERAL_MODES, NOT_CONVERGED = "converged", "several modes", "not converged"
MODE_RHAT, MODE_ESS = 1.05, 100  # for one mode of several to be sound
MOST_UNSOUND = 0.2  # the share that may lie in modes that were seen too briefly for that
WANDERING_RHAT = 1.3  # components that reach this do move, though they may keep changing roles
MOST = 0.95  # of the observations, whose predictions must then have converged

Predict = Callable[[Trace], np.ndarray]  # some observations' log densities: (chain, draw, each)
Weigh = Callable[[np.ndarray], tuple[np.ndarray, str]]  # from labels to shares and their method


class Mode(NamedTuple):
    trace: Trace  # its draws, end to end, cut into as many rows as chains were asked for
    chains: tuple[int, ...]  # that they came from
    rhat: float
    ess: float  # the least, bulk or tail
    share: float = 1.0
    method: str = "only mode"
    judged_by: str = "components"  # or "predictions": what `rhat` and `ess` are of
    places: np.ndarray | None = None  # of its draws, counted through all the chains; not saved

    @property
    def sound(self) -> bool:
        return self.rhat <= MODE_RHAT and self.ess >= MODE_ESS


def sound_ess(modes: list[Mode]) -> float:
    return sum(mode.ess for mode in modes if mode.sound)


def status(modes: list[Mode]) -> str:
    if len(modes) == 1:
        return CONVERGED if modes[0].rhat <= MAX_RHAT and modes[0].ess >= MIN_ESS else NOT_CONVERGED
    unsound = sum(mode.share for mode in modes if not mode.sound)
    enough = sound_ess(modes) >= MIN_ESS and unsound <= MOST_UNSOUND
    return SEVERAL_MODES if enough else NOT_CONVERGED


def gather(trace: Trace, members: np.ndarray, rows: int, moving: int = 1) -> Mode:
    """The draws that `members` (chain, draw) marks, as a mode.

    It has no diagnostics if fewer than `moving` quantities vary in it, as when chains are frozen.
    """
    rows = min(rows, members.sum())
    length = members.sum() // rows
    own = trace.map(lambda x: x[members][: rows * length].reshape(rows, length, *x.shape[2:]))
    chains = tuple(np.flatnonzero(members.any(axis=1)).tolist())
    mode = Mode(own, chains, np.nan, np.nan, places=np.flatnonzero(members)[: rows * length])
    if (draws := varying(own)).shape[-1] < moving:
        return mode
    health = diagnose(draws)
    return mode._replace(rhat=float(health.rhat.max()), ess=float(health.ess.min()))


def by_predictions(mode: Mode, predict: Predict) -> Mode:
    """Components can change roles, or a field turn in a corner, while most predictions hold."""
    if mode.sound or not mode.rhat <= WANDERING_RHAT:
        return mode
    health = diagnose(predict(mode.trace))
    rhat, ess = float(np.quantile(health.rhat, MOST)), float(np.quantile(health.ess, 1 - MOST))
    other = mode._replace(rhat=rhat, ess=ess, judged_by="predictions")
    return other if other.sound else mode


def find_modes(
    trace: Trace, thin: int, rows: int, weigh: Weigh, predict: Predict | None = None
) -> list[Mode]:
    """Heaviest first. Draws that converge as they are, or in no part, count as one mode.

    `predict` is given once more draws have been tried, and then serves as a last resort.
    """
    whole = [gather(trace, np.ones(trace.lp.shape, bool), rows)]
    if rows == 1 or status(whole) == CONVERGED or not (labels := partition(trace, thin)).any():
        return whole
    moving = varying(trace).shape[-1]
    modes = [gather(trace, labels == m, rows, moving) for m in range(labels.max() + 1)]
    if predict is None and not any(mode.sound for mode in modes):
        return whole
    shares, method = weigh(labels)
    modes = [m._replace(share=float(s), method=method) for m, s in zip(modes, shares, strict=True)]
    if predict is not None and status(modes) == NOT_CONVERGED:
        modes = [by_predictions(mode, predict) for mode in modes]
    return sorted(modes, key=lambda m: -m.share) if any(m.sound for m in modes) else whole
