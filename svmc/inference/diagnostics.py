"""R-hat and effective sample sizes.

They are the rank-normalised ones that ArviZ reports, computed
for all quantities at once. Directions are judged by their coordinates, never by angles.
"""

from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata

from svmc.inference.matching import component_order, matched
from svmc.inference.state import Trace

MAX_RHAT, MIN_ESS = 1.01, 400


def varying(trace: Trace) -> np.ndarray:
    """Everything watched that is not constant, as (chain, draw, quantity)."""
    quantities = matched(trace, component_order(trace)).values()
    flat = np.concatenate([x.reshape(*x.shape[:2], -1) for x in quantities], axis=-1)
    return flat[..., np.ptp(flat, axis=(0, 1)) > 0]


class Health(NamedTuple):
    rhat: np.ndarray
    ess: np.ndarray

    @property
    def converged(self) -> bool:
        return bool(np.all(self.rhat <= MAX_RHAT) and np.all(self.ess >= MIN_ESS))


def _normal_scores(x: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(x.reshape(x.shape[0] * x.shape[1], -1).T)
    return ndtri((rankdata(rows, axis=1) - 3 / 8) / (rows.shape[1] + 1 / 4)).T.reshape(x.shape)


def diagnose(draws: np.ndarray) -> Health:
    """For draws (chain, draw, ...). R-hat needs two chains, and both need a few draws."""
    chains, half = len(draws), draws.shape[1] // 2
    unknown = np.full(draws.shape[2:], np.nan)
    if half < 2:
        return Health(unknown, unknown)
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk = _normal_scores(split)
    tails = _normal_scores(np.abs(split - np.median(split, axis=(0, 1))))
    size = 2 * chains * half
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(gelman_rubin(bulk), gelman_rubin(tails))
        ess = size / np.maximum(size / effective_sample_size(bulk), 1 / np.log10(size))
    return Health(rhat if chains > 1 else unknown, ess)
