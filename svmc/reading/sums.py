"""Which columns of numbers add up to another, allowing for rounding."""

from collections.abc import Iterator

import numpy as np

from svmc.geometry import Floats

MOST = 0.9  # of the rows, in which a sum must hold: published tables have slips
WHOLES = (1, 100)  # what shares add up to
ALL_SUBSETS = 12  # of at most this many columns are tried
MOST_SOLVED = 100  # columns among which terms are sought by least squares
FEWEST_ROWS = 5  # from which anything is said of most rows
# A sum is believed if it predicts this many bits. Choosing among subsets needs more of them.
LEAST_BITS, LEAST_BITS_OF_SUBSETS = 5, 12
_SAMPLE_ROWS, _SCREENING_ROWS = 500, 24
_STEPS = (1000, 100, 10, 5, 1, 0.1, 0.01, 0.001)

Sums = dict[int, list[int]]  # the terms of each total, by their positions


def with_wholes(amounts: Floats) -> Floats:
    """Append a column for each of `WHOLES`, so that shares have a total like any other."""
    return np.column_stack([amounts, np.tile(WHOLES, (len(amounts), 1))])


def find_sums(amounts: Floats, given: np.ndarray) -> Sums:
    """Find the totals among `with_wholes(amounts)`. No term is a total itself.

    Gaps count as 0. That hides a total whose terms are missing in many rows, so the fullest rows
    are tried first by themselves.
    """
    known, sums = given & ~np.isnan(amounts), Sums()
    used = np.flatnonzero((amounts > 0).any(axis=1))
    filled = known[used].sum(axis=1)
    fullest = used[filled >= np.sort(filled)[-FEWEST_ROWS:][:1]]
    for rows in (fullest, used) if len(fullest) < len(used) else (used,):
        rows = spread(rows)
        table = with_wholes(np.where(known[rows], amounts[rows], np.nan))
        values, count = np.nan_to_num(table), amounts.shape[1]
        copies = _copies(values[:, :count])
        for j in [
            *np.argsort(values[:, :count].sum(axis=0), kind="stable").tolist(),
            count,
            count + 1,
        ]:
            if j in sums or not (has_total := ~np.isnan(table[:, j])).any():
                continue
            others = [i for i in range(count) if i != j and i not in sums and i not in copies]
            place = int(np.searchsorted(others, j))
            terms = addends(table[has_total, j], values[has_total][:, others], place)
            if len(terms):
                sums[j] = [others[i] for i in terms]
    return sums


def spread(rows: np.ndarray) -> np.ndarray:
    """Return a few hundred of the rows, from all through them."""
    return rows[:: -(-len(rows) // _SAMPLE_ROWS) or 1]


def _copies(values: Floats) -> set[int]:
    """Return the columns that repeat an earlier one, digit for digit."""
    first = np.unique(values, axis=1, return_index=True)[1]
    return {j for j in set(range(values.shape[1])) - set(first) if is_telling(values[:, j])}


def is_telling(column: Floats) -> bool:
    """Whether a column varies too much for another to equal it by chance."""
    return len(np.unique(column)) >= FEWEST_ROWS


def steps(rows: Floats) -> Floats:
    """Return the coarsest unit to which each column seems to be rounded."""
    found = np.zeros(rows.shape[1])
    for step in reversed(_STEPS):
        found[(np.abs(rows / step - np.round(rows / step)) <= 1e-6).all(axis=0)] = step
    return np.where(rows.any(axis=0), found, 0.0)


def rounding(terms: Floats) -> float:
    """Return how far the sum of these columns may be from its total by rounding alone."""
    return float(np.median(steps(terms))) * (terms.shape[1] + 1) / 2


def addends(target: Floats, columns: Floats, place: int = 0) -> np.ndarray:
    """Return the positions of two or more columns that add up to `target`, or of none.

    The target stands before the column at `place`. Fewer than all of the columns that are small
    enough are taken only if they do clearly better.
    """
    small = ((columns <= 1.05 * target[:, None]).mean(axis=0) >= MOST) & columns.any(axis=0)
    candidates, terms = np.flatnonzero(small), columns[:, small]
    found, least = candidates[:0], np.inf
    if len(candidates) < 2 or terms.sum() < MOST * target.sum():
        return found
    for chosen in _proposals(target, terms, int(small[:place].sum())):
        own = terms[:, chosen]
        error, used = np.abs(own.sum(axis=1) - target), (target > 0) | own.any(axis=1)
        if chosen.sum() < 2 or not np.median(error[used]) + error.mean() < least / 2:
            continue
        is_all = chosen.sum() == columns.any(axis=0).sum()
        loosest, tightest = (0.05, 0.002) if is_all else (0.01, 1e-6)
        allowed = np.clip(rounding(own), tightest * target, loosest * target) * (1 + 1e-9)
        holds = used & (error <= allowed)
        bits = np.log2(1 + target[holds] / max(steps(own).min(), 1e-3 * target.mean())).sum() / 2
        needed = LEAST_BITS if chosen.all() else LEAST_BITS_OF_SUBSETS
        if holds.sum() >= MOST * used.sum() and bits >= needed:
            found, least = candidates[chosen], np.median(error[used]) + error.mean()
    return found


def _proposals(target: Floats, terms: Floats, place: int) -> Iterator[np.ndarray]:
    """Yield masks of terms: all, the runs on either side of `place`, and the nearest subset."""
    count, sizes = terms.shape[1], terms.sum(axis=0)
    yield np.ones(count, bool)
    for run in (np.arange(place, count), np.arange(place)[::-1]):
        if len(run):
            end = np.abs(sizes[run].cumsum() - target.sum()).argmin()
            yield np.isin(np.arange(count), run[: end + 1])
    if count <= ALL_SUBSETS:
        subsets = np.arange(2**count)[::-1, None] >> np.arange(count) & 1
        rows = np.argsort(-target, kind="stable")[:_SCREENING_ROWS]
        misses = np.abs(subsets @ terms[rows].T - target[rows])
        errors = np.quantile(misses, MOST, axis=1, method="lower") + 1e-3 * misses.mean(axis=1)
        yield subsets[np.where(subsets.sum(axis=1) > 1, errors, np.inf).argmin()] > 0
    elif count < min(len(target), MOST_SOLVED):
        yield np.linalg.lstsq(terms, target)[0] > 0.5
