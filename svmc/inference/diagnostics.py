"""R-hat and effective sample sizes.

They are the rank-normalised ones that ArviZ reports (Vehtari et al., 2021), computed for many
quantities at once, which takes a quarter of ArviZ's time. Directions are judged by their
coordinates, never by angles.
"""

from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import gelman_rubin
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

from svmc.inference.matching import component_order, matched
from svmc.inference.state import Trace
from svmc.support.devices import in_threads

MAX_RHAT, MIN_ESS = 1.01, 400
BLOCK = 32  # quantities at a time


def with_average(name: str, draws: np.ndarray) -> list[np.ndarray]:
    """Return draws (chain, draw, K, probe, ...), after any mean over the probes that is shown."""
    varies = draws.ndim > 3 and draws.shape[3] > 1 and name != "mean_direction"
    return [draws.mean(axis=3, keepdims=True), draws] if varies else [draws]


def varying(trace: Trace) -> np.ndarray:
    """Everything watched that is not constant, as (chain, draw, quantity)."""
    named = matched(trace, component_order(trace)).items()
    quantities = [x for name, draws in named for x in with_average(name, draws)]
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
    """Return the ESS of the mean of draws (chain, draw, ...), by Geyer's monotone sequence.

    What never varies counts in full.
    """
    (chains, length), series = draws.shape[:2], np.ascontiguousarray(np.moveaxis(draws, 1, -1))
    means, padded = series.mean(axis=-1), next_fast_len(2 * length, real=True)
    power = np.mean(np.abs(rfft(series - means[..., None], padded)) ** 2, axis=0)
    covariance = irfft(power, padded)[..., :length].astype(float) / length
    within = covariance[..., :1] * length / (length - 1)
    total = covariance[..., :1] + (means.var(axis=0, ddof=1)[..., None] if chains > 1 else 0)
    correlation = 1 - (within - covariance) / np.where(total > 0, total, 1)
    correlation[..., 0] = 1

    # Lags are summed in pairs, up to the first pair that is not positive, of which the even counts.
    count = max((length - 1) // 2, 1)
    even, odd = correlation[..., : 2 * count : 2], correlation[..., 1 : 2 * count : 2]
    end = np.argmax((even + odd <= 0) | (np.arange(count) == count - 1), axis=-1, keepdims=True)
    pairs = np.minimum.accumulate(even + odd, axis=-1) * (np.arange(count) < end)
    time = 2 * pairs.sum(axis=-1) - 1 + np.take_along_axis(even, end, -1)[..., 0].clip(0)
    size = chains * length
    return size / np.where(total[..., 0] > 0, np.maximum(time, 1 / np.log10(size)), 1)


def diagnose(draws: np.ndarray) -> Health:
    """Diagnose draws (chain, draw, ...). R-hat needs two chains, and all need a few draws."""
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
    low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    middle = np.median(split, axis=(0, 1))
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - middle))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(gelman_rubin(bulk), gelman_rubin(folded))
    tail = np.minimum(*(effective_size((split <= end).astype("f4")) for end in (low, high)))
    return np.array([rhat, effective_size(bulk), tail], float)
