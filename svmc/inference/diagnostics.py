"""R-hat and effective sample sizes.

They are the rank-normalised ones that ArviZ reports, computed for many quantities at once.
Directions are judged by their coordinates, never by angles.
"""

from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from svmc.inference.matching import component_order, matched
from svmc.inference.parallel import in_threads
from svmc.inference.state import Trace

MAX_RHAT, MIN_ESS = 1.01, 400
BLOCK = 32  # quantities at a time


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
    """Ties share their average rank. This is faster than `scipy.stats.rankdata`."""
    size = x.shape[0] * x.shape[1]
    rows = np.ascontiguousarray(x.reshape(size, -1).T)
    order = np.argsort(rows, axis=1)
    rises = np.diff(np.take_along_axis(rows, order, axis=1), axis=1, prepend=-np.inf) > 0
    first = np.flatnonzero(rises)
    tied = np.diff(first, append=rises.size)
    table = ndtri((np.arange(2 * size) / 2 + 5 / 8) / (size + 1 / 4))  # for every half rank
    scores = np.empty(rows.shape, np.float32)
    in_order = np.repeat(table[2 * (first % size) + tied - 1], tied).reshape(rows.shape)
    np.put_along_axis(scores, order, in_order, axis=1)
    return scores.T.reshape(x.shape)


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
    flat = draws.reshape(*draws.shape[:2], -1)
    blocks = np.array_split(flat, flat.shape[-1] // BLOCK + 1, axis=-1)
    found = np.hstack(in_threads(_diagnose, blocks)) if flat.size else np.zeros((3, 0))
    rhat, bulk, tail = (row.reshape(unknown.shape) for row in found)
    return Health(rhat if len(draws) > 1 else unknown, bulk, tail)


def _diagnose(draws: np.ndarray) -> np.ndarray:
    split = _halves(draws)
    low, middle, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(0, 1))
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - middle))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(gelman_rubin(bulk), gelman_rubin(folded))
    tail = np.minimum(*(effective_size((split <= end).astype("f4")) for end in (low, high)))
    return np.array([rhat, effective_size(bulk), tail], float)
