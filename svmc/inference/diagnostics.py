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
    bulk: np.ndarray  # effective sample sizes
    tail: np.ndarray

    @property
    def ess(self) -> np.ndarray:
        return np.minimum(self.bulk, self.tail)


def _normal_scores(x: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(x.reshape(x.shape[0] * x.shape[1], -1).T)
    return ndtri((rankdata(rows, axis=1) - 3 / 8) / (rows.shape[1] + 1 / 4)).T.reshape(x.shape)


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def effective_size(draws: np.ndarray) -> np.ndarray:
    """For the mean of draws (chain, draw, ...). What never varies counts in full."""
    size = draws.shape[0] * draws.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        time = np.nan_to_num(size / effective_sample_size(draws), nan=1.0)
    return size / np.maximum(time, 1 / np.log10(size))


def diagnose(draws: np.ndarray) -> Health:
    """For draws (chain, draw, ...). R-hat needs two chains, and all need a few draws."""
    unknown = np.full(draws.shape[2:], np.nan)
    if draws.shape[1] < 4:
        return Health(unknown, unknown, unknown)
    split = _halves(draws)
    low, middle, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(0, 1))
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - middle))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(gelman_rubin(bulk), gelman_rubin(folded))
    tail = np.minimum(*(effective_size((split <= end).astype("f4")) for end in (low, high)))
    return Health(rhat if len(draws) > 1 else unknown, effective_size(bulk), tail)
