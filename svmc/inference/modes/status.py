"""The modes of a run, and whether they can be trusted. A mode is a group of whole chains."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.special import logsumexp

from svmc.gp.process import Params
from svmc.inference.diagnostics import MAX_RHAT, MIN_ESS, diagnose, varying
from svmc.inference.modes.grouping import group_chains
from svmc.inference.modes.shares import Masses
from svmc.inference.state import Trace
from svmc.inference.target import Target
from svmc.models.posterior import Posterior
from svmc.support.compiling import compiled
from svmc.support.processes import to_host

CONVERGED, SEVERAL_MODES, NOT_CONVERGED = "converged", "several modes", "not converged"
MODE_RHAT, MODE_ESS = 1.05, 100  # for one mode of several to be sound
MOST_UNSOUND = 0.05  # the share that may lie in other modes, such as those with one chain
# Between two halves of the chains, the mean difference in an observation's log predictive density.
MOST_DISAGREEMENT = 0.04
DRAWS, OBSERVATIONS = 400, 1000  # on which that is measured
ROUNDING = 1e-6  # by which the chains' log densities of a row of padding may differ


class Mode(NamedTuple):
    trace: Trace
    chains: tuple[int, ...]
    rhat: float  # the worst of all that is watched
    ess: float  # the least, bulk or tail
    share: float = 1.0
    share_se: float = np.nan
    method: str = "only mode"  # or "mass". Fits of format 2 have others.
    judged_by: str = "components"  # fits of format 2 may have "predictions"

    @property
    def converged(self) -> bool:
        return self.rhat <= MAX_RHAT and self.ess >= MIN_ESS

    @property
    def sound(self) -> bool:
        return self.rhat <= MODE_RHAT and self.ess >= MODE_ESS


class FoundModes(NamedTuple):
    """The modes among a run's draws so far."""

    modes: list[Mode]  # heaviest first
    trusted: bool
    ess: float  # so far: pooled if the modes were weighed, and else the sum over groups of chains


def diagnosed(trace: Trace, chains: Sequence[int], moving: int = 1) -> Mode:
    """Return these chains as a mode.

    It has no diagnostics if under `moving` quantities vary, as when chains are frozen.
    """
    own = trace.of_chains(chains)
    mode = Mode(own, tuple(map(int, chains)), np.nan, np.nan)
    if (draws := varying(own)).shape[-1] < moving:
        return mode
    health = diagnose(draws)
    return mode._replace(rhat=float(health.rhat.max()), ess=float(health.ess.min()))


def pooled_ess(modes: Sequence[Mode]) -> float:
    """Return the ESS of a weighted mean over the modes."""
    return 1 / sum(mode.share**2 / mode.ess for mode in modes)


def mostly_sound(modes: Sequence[Mode]) -> bool:
    return sum(mode.share for mode in modes if not mode.sound) <= MOST_UNSOUND


def well_mixed(modes: Sequence[Mode]) -> bool:
    return mostly_sound(modes) and pooled_ess(modes) >= MIN_ESS


def find_modes(
    trace: Trace,
    weigh: Callable[[], Masses],
    predict: Callable[[], np.ndarray],
    final: bool = True,
) -> FoundModes:
    """Groups of chains count as modes only if one of them is sound.

    Until the `final` call, they are not weighed unless they could pass.
    `predict` gives the chains' `log_predictions`.
    """
    whole = diagnosed(trace, range(len(trace.lp)))
    if whole.converged or not (groups := group_chains(trace)).any():
        return FoundModes([whole], whole.converged, whole.ess)
    moving = varying(trace).shape[-1]
    modes = [
        diagnosed(trace, np.flatnonzero(groups == g).tolist(), moving) for g in np.unique(groups)
    ]
    if sum(mode.ess for mode in modes if mode.sound) < (MODE_ESS if final else MIN_ESS):
        return FoundModes([whole], False, sum(mode.ess for mode in modes))
    masses = weigh()
    each = zip(modes, *np.array(masses.shares(groups)).tolist(), strict=True)
    modes = [mode._replace(share=share, share_se=se, method="mass") for mode, share, se in each]
    trusted = well_mixed(modes) and disagreement(groups, masses, predict()) <= MOST_DISAGREEMENT
    return FoundModes(sorted(modes, key=lambda mode: -mode.share), trusted, pooled_ess(modes))


def disagreement(groups: np.ndarray, masses: Masses, predictions: np.ndarray) -> float:
    """Return how far the predictions of two halves of the chains differ.

    The chains are dealt out mode by mode, and each half is weighed by its own estimates.
    """
    predictions = predictions[:, np.ptp(predictions, axis=0) > ROUNDING]  # leaves out any padding
    dealt, halves = np.argsort(groups, kind="stable"), []
    for half in (dealt[::2], dealt[1::2]):
        _, own, counts = np.unique(groups[half], return_inverse=True, return_counts=True)
        weights = (masses.of_chains(half).shares(own)[0] / counts)[own]
        halves.append(logsumexp(predictions[half], axis=0, b=weights[:, None]))
    return float(np.mean(np.abs(halves[0] - halves[1]))) if predictions.size else 0.0


def log_predictions(trace: Trace, target: Target) -> Float[np.ndarray, "chain observation"]:
    """Each chain's log predictive density of some of the observations."""
    posterior = target.posterior
    rows = np.random.default_rng(0).permutation(posterior.size)[:OBSERVATIONS]

    def of_chain(draws: list[Params]) -> np.ndarray:
        each = np.array([to_host(_log_densities(draw, posterior, rows)) for draw in draws])
        return logsumexp(each, axis=0, b=1 / len(each))

    return np.array(target.placement.each(of_chain, trace.spaced_draws(DRAWS)))


@compiled
def _log_densities(draw: Params, posterior: Posterior, rows: Array) -> Array:
    return posterior.pointwise(draw, posterior.fields(draw))[rows]
