"""A panel's own scales, in which Flow's terms and priors are all of the order of 1."""

from collections.abc import Iterator

import numpy as np

from svmc.data.history import History
from svmc.flow.coordinates import Parts, length
from svmc.flow.memory import Common, Memory, Typical
from svmc.support.errors import InputError

LEAST_MOVE = 0.05  # a part's typical move, beside that of the part that moves most
LEAST_COMMON = 0.1  # a common move, beside the typical one
POOLING = 2  # periods' worth of all the parts' common moves, that join those of each part
CAPPED = 0.98  # the quantile at which moves are capped, lest a wild row set a scale
STEP_VARIANCES = 4.0 ** np.arange(5, -5, -1)  # that are tried, beside the median count noise


def roots_and_sizes(history: History) -> tuple[Parts, np.ndarray]:
    """Return the root shares (period, part, unit), 0 for an absent unit, and the totals."""
    counted = history.present & history.counts
    return np.nan_to_num(np.sqrt(history.shares)).mT, np.where(counted, history.amounts.sum(-1), 1)


def memories(history: History, typical: Typical) -> Iterator[Memory]:
    """Yield the memory as it stood after each period."""
    memory = Memory.blank(len(history.units), typical, Common.blank(len(history.parts)))
    for row, size, time, seen in zip(
        *roots_and_sizes(history), history.time, history.present, strict=True
    ):
        memory = memory.after(row, size, time, seen, typical, seen)
        yield memory


def typical_of(history: History) -> Typical:
    (roots, sizes), present = roots_and_sizes(history), history.present
    last, moves = roots[0], []
    for row, seen, arrived in zip(roots[1:], present[1:], history.arrivals, strict=True):
        moves += [(row - last)[:, arrived]] if arrived.any() else []
        last = np.where(seen, row, last)
    sizes_of_moves = np.abs(np.hstack(moves))
    if not np.any(sizes_of_moves > 1e-12):
        raise InputError("No unit's shares ever change, so there is no move to learn from.")
    move = np.array([[_capped_mean(each[each > 1e-12])] for each in sizes_of_moves])
    move = np.maximum(move, LEAST_MOVE * move.max())

    common = np.hstack([np.median(each, axis=1, keepdims=True) for each in moves])
    squares = (common / move) ** 2 + LEAST_COMMON**2
    pooled = squares.sum(axis=1, keepdims=True) + POOLING * squares.mean()
    common = move * np.sqrt(pooled / (len(moves) + POOLING))
    log_size = float(np.log(sizes[present]).mean())
    typical = Typical(move, common, log_size, history.counts, 1.0, 1.0)
    return _with_variances(typical, history) if history.counts else typical


def _capped_mean(values: np.ndarray) -> float:
    if not len(values):
        return 0.0
    return np.minimum(values, np.quantile(values, CAPPED, method="lower")).mean()


def _with_variances(typical: Typical, history: History) -> Typical:
    """Add the variances under which the filter of count noise best predicts the next rows."""
    (roots, sizes), present = roots_and_sizes(history), history.present
    noise = typical.noise(sizes[present])
    centres = roots.sum(axis=-1, keepdims=True) / np.maximum(present.sum(axis=1), 1)[:, None, None]
    squares = np.sum((roots - centres) ** 2, axis=1)[present] / (len(history.parts) - 1)
    spread = squares.mean()
    for _ in range(10):  # weighted by precision, which depends on the answer
        weights = 1 / (spread + noise) ** 2
        spread = max(np.average(squares - noise, weights=weights), np.median(noise) / 10)

    tried = np.median(noise) * STEP_VARIANCES
    typical = typical._replace(spread=spread, step_variance=tried[:, None, None])
    errors = np.zeros(len(tried))
    for memory, row, arrived in zip(
        memories(history, typical), roots[1:], history.arrivals, strict=False
    ):
        if arrived.any():
            misses = (row - memory.level)[..., arrived]
            if arrived.sum() > 1:
                misses -= misses.mean(axis=-1, keepdims=True)
            errors += length(misses).sum(axis=(-1, -2))
    return typical._replace(step_variance=tried[np.argmin(errors)])
