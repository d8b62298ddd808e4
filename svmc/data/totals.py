"""Finding the columns that add up other columns."""

import re
from collections.abc import Sequence

import numpy as np

from svmc.data.messages import Notes, quote
from svmc.geometry import Floats

TOTAL = re.compile(r"((grand|overall)[ _])?(totals?|totale|gesamt|insgesamt|summe):?", re.I)
_TOTAL_WORD = re.compile(r"(?<![a-z])(total|sum$)|^all$", re.I)
_SAMPLE_ROWS = 500
# Published tables have slips, so a relation need not hold in every row.
_MOST = 0.9
# In fewer rows than this, one column can be the sum of others by chance.
_CONVINCING_ROWS = 5


def without_totals(parts: Sequence[str], amounts: Floats, chosen: bool, notes: Notes) -> list[int]:
    """The positions of the parts to keep. A total among `chosen` parts stays, with a warning."""
    known = amounts[np.nansum(amounts, axis=1) > 0]
    complete = known[~np.isnan(known).any(axis=1)]
    rows = complete if len(complete) else np.nan_to_num(known)
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE_ROWS)).astype(int)]
    keep = list(range(len(parts)))
    while len(rows) and len(keep) > 2:
        if not (found := _find_total([parts[j] for j in keep], rows[:, keep])):
            break
        position, why = found
        name = parts[keep[position]]
        doubtful = not _TOTAL_WORD.search(name) and (len(keep) == 3 or len(rows) < _CONVINCING_ROWS)
        if chosen or doubtful:
            notes.warn(f"{quote(name)} is used as a part, but {why}. Check the parts option.")
            break
        notes.warn(f"Left out {quote(name)}: {why}. The parts option overrides this.")
        del keep[position]
    return keep


@np.errstate(over="ignore", invalid="ignore")
def _find_total(parts: Sequence[str], rows: Floats) -> tuple[int, str] | None:
    """The position of a column that is not a part beside the others, and the evidence."""
    steps = np.array([_step(column) for column in rows.T])
    slack = (steps.sum() - steps.max() + np.median(steps)) / 2
    total = rows.sum(axis=1, keepdims=True)
    others = total - rows
    named = np.array([bool(_TOTAL_WORD.search(part)) for part in parts])
    evidence = {"it is the total of the other columns": _agree(rows, others, slack)}
    for whole in (1, 100):
        # A constant 1 beside percentages hides in their rounding, but spoils their mean.
        spoils = (rows == 1).all(axis=0) & (np.abs(others.mean(axis=0) - whole) < 0.25)
        evidence[f"the other columns add up to {whole} without it"] = _agree(
            others, whole, slack
        ) & (spoils | ~_agree(total, whole, slack))
        evidence[f"it is a total of {whole} throughout"] = named & _agree(rows, whole, 0)
    evidence["it is named as a total"] = np.array([bool(TOTAL.fullmatch(p)) for p in parts])
    # In some tables every heading has the word, and then it says nothing.
    largest = (rows >= others).mean(axis=0) >= _MOST
    evidence["its name and size are those of a total"] = named & largest & (named.sum() == 1)
    for why, found in evidence.items():
        if found.any():
            return int(np.argmax(found * (1 + named))), why
    return _find_subtotal(parts, rows) or _find_beside_shares(parts, rows, slack)


def _find_beside_shares(parts: Sequence[str], rows: Floats, slack: float) -> tuple[int, str] | None:
    """The largest column outside a run of shares that is complete in itself."""
    if _agree(rows.sum(axis=1, keepdims=True), np.array([1.0, 100.0]), slack).any():
        return None
    sums = np.cumsum([0, *rows.mean(axis=0)])
    for whole in (1, 100):
        runs = np.argwhere(np.triu(np.abs(sums - sums[:, None] - whole) < 0.05 * whole, 3))
        for start, stop in sorted(runs.tolist(), key=lambda run: run[0] - run[1])[:10]:
            if _agree(rows[:, start:stop].sum(axis=1, keepdims=True), whole, slack).any():
                sizes = rows.sum(axis=0)
                sizes[start:stop] = -1
                first, last = quote(parts[start]), quote(parts[stop - 1])
                return int(sizes.argmax()), f"{first} to {last} add up to {whole} without it"
    return None


def _find_subtotal(parts: Sequence[str], rows: Floats) -> tuple[int, str] | None:
    """A column that is exactly the sum of two or more that come just after or before it."""
    for j, column in enumerate(rows.T):
        used = rows[column > 0]
        if len(used) < _CONVINCING_ROWS:
            continue
        for run in (np.arange(j + 1, len(parts)), np.arange(j - 1, -1, -1)):
            # One row rules out nearly every run cheaply.
            for end in np.flatnonzero(np.isclose(used[0, run].cumsum(), used[0, j]))[:3]:
                members = np.sort(run[: end + 1])
                summed = rows[:, members]
                if summed.any(axis=0).sum() > 1 and np.allclose(summed.sum(axis=1), column, atol=0):
                    first, last = quote(parts[members[0]]), quote(parts[members[-1]])
                    return j, f"it is the total of {first} to {last}"
    return None


def _agree(values: Floats, target: Floats | int, slack: float) -> np.ndarray:
    """For each column, whether most rows meet the target up to rounding."""
    allowed = np.clip(slack, 0.002 * target, 0.05 * target)
    return (np.abs(values - target) <= allowed * (1 + 1e-9)).mean(axis=0) >= _MOST


def _step(column: Floats) -> float:
    """The coarsest unit to which a column seems to be rounded."""
    for step in (1000, 100, 10, 5, 1, 0.1, 0.01, 0.001):
        if column.any() and np.allclose(column / step, np.round(column / step), rtol=0, atol=1e-6):
            return step
    return 0.0
