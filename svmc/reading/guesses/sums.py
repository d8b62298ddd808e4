"""Whether some columns of numbers add up to another, allowing for rounding."""

import numpy as np

from svmc.geometry import Floats

# Published tables have slips, so a relation need not hold in every row.
MOST = 0.9
# In fewer rows than this, one column can be the sum of others by chance.
CONVINCING_ROWS = 5
_SAMPLE_ROWS = 500
_STEPS = (1000, 100, 10, 5, 1, 0.1, 0.01, 0.001)
ALL_SUBSETS = 12  # of at most this many columns
_SCREENING_ROWS = 24


def steps(rows: Floats) -> Floats:
    """The coarsest unit to which each column seems to be rounded."""
    found = np.zeros(rows.shape[1])
    for step in reversed(_STEPS):
        found[(np.abs(rows / step - np.round(rows / step)) <= 1e-6).all(axis=0)] = step
    return np.where(rows.any(axis=0), found, 0.0)


def rounding(rows: Floats) -> float:
    """How far the sum of all columns but one may be from that one, by rounding alone."""
    each = steps(rows)
    return float(each.sum() - each.max() + np.median(each)) / 2


def agree(values: Floats, target: Floats | float, slack: float) -> np.ndarray:
    """For each column, whether most rows meet the target up to rounding."""
    allowed = np.clip(slack, 0.002 * target, 0.05 * target)
    return (np.abs(values - target) <= allowed * (1 + 1e-9)).mean(axis=0) >= MOST


def addends(target: Floats, columns: Floats, step: float) -> np.ndarray:
    """The positions of two or more columns that add up to `target`, or of none.

    Each number may have been rounded to `step`, but the sum must be within 1%.
    """
    small = ((columns <= target[:, None] + step).mean(axis=0) >= MOST) & columns.any(axis=0)
    candidates, terms = np.flatnonzero(small), columns[:, small]
    if len(candidates) < 2 or terms.sum() < MOST * target.sum():
        return candidates[:0]
    for chosen in (np.ones(len(candidates), bool), _likeliest(target, terms)):
        error = np.abs(terms[:, chosen].sum(axis=1) - target)
        allowed = np.minimum(step * (chosen.sum() + 1) / 2, 0.01 * target) + 1e-6 * target
        if chosen.sum() > 1 and (error <= allowed)[target > 0].mean() >= MOST:
            return candidates[chosen]
    return candidates[:0]


def _likeliest(target: Floats, terms: Floats) -> np.ndarray:
    """The subset of the terms whose sum is nearest to the target, as a mask."""
    count = terms.shape[1]
    if count <= ALL_SUBSETS:
        subsets = np.arange(2**count)[::-1, None] >> np.arange(count) & 1
        rows = np.argsort(-target, kind="stable")[:_SCREENING_ROWS]
        errors = np.abs(subsets @ terms[rows].T - target[rows]).sum(axis=1)
        return subsets[np.where(subsets.sum(axis=1) > 1, errors, np.inf).argmin()] > 0
    if count < min(len(target), 200):
        return np.linalg.lstsq(terms, target)[0] > 0.5
    return np.zeros(count, bool)


def sample_rows(amounts: Floats) -> Floats:
    """Rows from all through a table: the complete ones, or if there are few, all with gaps as 0."""
    gaps = np.asarray(np.isnan(amounts).any(axis=1))
    used = np.flatnonzero((amounts > 0).any(axis=1))
    if len(complete := used[~gaps[used]]) >= max(1, min(CONVINCING_ROWS, len(used) / 2)):
        used = complete
    spread = np.linspace(0, len(used) - 1, min(len(used), _SAMPLE_ROWS)).astype(int)
    return np.nan_to_num(amounts[used[spread]])
