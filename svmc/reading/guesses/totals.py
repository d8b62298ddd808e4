"""Finding the columns that add up other columns, or that stand beside a complete set."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svmc.geometry import Floats
from svmc.messages import listing, quote
from svmc.reading.guesses.sums import CONVINCING_ROWS, MOST, addends, agree, rounding, steps
from svmc.reading.labels import TOTAL

_TOTAL_WORD = re.compile(r"(?<![a-z])(total|sum$)|^all$", re.I)
_NEAR_TOTAL = 1.15
_MOST_SEARCHED = 200  # columns, for subtotals that are not beside their terms


class Finding(NamedTuple):
    """Columns that seem not to be parts, and the evidence. If it is `doubtful`, they stay."""

    positions: list[int]
    why: str
    doubtful: bool = False


def find_totals(parts: Sequence[str], rows: Floats) -> Finding | None:
    """Columns that are not parts beside the others. More may show once these are gone."""
    if len(parts) == 2:
        return _find_named_total(parts, rows)
    slack = rounding(rows)
    found = (
        _find_grand_total(parts, rows, slack)
        or _find_beside_total(parts, rows)
        or _find_named_total(parts, rows)
        or _find_subtotal_beside(parts, rows)
        or _find_beside_shares(parts, rows, slack)
        or _find_subtotal(parts, rows)
    )
    if found is None or any(_TOTAL_WORD.search(parts[j]) for j in found.positions):
        return found
    return found._replace(doubtful=len(rows) < CONVINCING_ROWS)


def find_overlap(parts: Sequence[str], rows: Floats) -> Finding | None:
    """Columns that seem to count the same things as the others, though none is an exact total."""
    total = rows.sum(axis=1, keepdims=True)
    if len(parts) < 4 or len(rows) < CONVINCING_ROWS:
        return None
    halves = agree(rows.cumsum(axis=1), total / 2, 0)
    if halves.any():
        why = "adds up to the same as the other columns, like a second breakdown"
        return Finding(list(range(halves.argmax() + 1)), why, doubtful=True)
    near = ((rows >= total / 2) & (rows <= _NEAR_TOTAL * (total - rows))).mean(axis=0) >= MOST
    if near.any():
        why = "it is always a little over the sum of the others, like a total"
        return Finding([int(near.argmax())], why, doubtful=True)
    return None


def _named(parts: Sequence[str]) -> np.ndarray:
    return np.array([bool(_TOTAL_WORD.search(part)) for part in parts])


def _find_grand_total(parts: Sequence[str], rows: Floats, slack: float) -> Finding | None:
    total, named = rows.sum(axis=1, keepdims=True), _named(parts)
    others = total - rows
    evidence = {"it is the total of the other columns": agree(rows, others, slack)}
    for whole in (1, 100):
        # A constant 1 beside percentages hides in their rounding, but spoils their mean.
        spoils = (rows == 1).all(axis=0) & (np.abs(others.mean(axis=0) - whole) < 0.25)
        needless = spoils | ~agree(total, whole, slack)
        why = f"the other columns add up to {whole} without it"
        evidence[why] = agree(others, whole, slack) & needless
        evidence[f"it is a total of {whole} throughout"] = named & agree(rows, whole, 0)
    for why, found in evidence.items():
        if found.any():
            return Finding([int(np.argmax(found * (1 + named)))], why)
    return None


def _find_beside_total(parts: Sequence[str], rows: Floats) -> Finding | None:
    """The columns outside a set that adds up to the one called Total."""
    totals = [j for j, part in enumerate(parts) if TOTAL.fullmatch(part)]
    if len(totals) != 1 or len(rows) < CONVINCING_ROWS or not rows[:, totals].any():
        return None
    if subtotal := _find_subtotal(parts, rows, skipped=totals[0]):
        return subtotal  # until it is gone, several sets add up to the total
    others = np.delete(np.arange(len(parts)), totals)
    members = others[addends(rows[:, totals[0]], rows[:, others], steps(rows[:, totals])[0])]
    outside = [j for j in others.tolist() if j not in members and rows[:, j].any()]
    if len(members) < 3 or not outside:
        return None
    return Finding(outside, f"the others add up to {quote(parts[totals[0]])} without it")


def _find_named_total(parts: Sequence[str], rows: Floats) -> Finding | None:
    if plain := [j for j, part in enumerate(parts) if TOTAL.fullmatch(part)]:
        return Finding(plain[:1], "it is named as a total")
    # In some tables every heading has the word, and then it says nothing.
    if len(named := np.flatnonzero(_named(parts))) == 1:
        column = rows[:, named[0]]
        if (column >= rows.sum(axis=1) - column).mean() >= MOST:
            return Finding([named[0]], "its name and size are those of a total")
    return None


def _find_beside_shares(parts: Sequence[str], rows: Floats, slack: float) -> Finding | None:
    """The columns outside a set of shares that is complete in itself."""
    if agree(rows.sum(axis=1, keepdims=True), np.array([1.0, 100.0]), slack).any():
        return None
    for whole in (1, 100):
        members = _run_of_shares(rows, whole, slack)
        if not len(members):
            members = addends(np.full(len(rows), whole), rows, whole / 100)
        outside = [j for j in range(len(parts)) if j not in members]
        if len(members) >= 3 and rows[:, outside].any():
            shares = listing((parts[j] for j in members), 5)
            return Finding(outside, f"{shares} add up to {whole} alone")
    return None


def _run_of_shares(rows: Floats, whole: int, slack: float) -> np.ndarray:
    """The longest run of adjacent columns that adds up to `whole`."""
    sums = np.cumsum([0, *rows.mean(axis=0)])
    runs = np.argwhere(np.triu(np.abs(sums - sums[:, None] - whole) < 0.05 * whole, 3))
    for start, stop in sorted(runs.tolist(), key=lambda run: run[0] - run[1])[:10]:
        if agree(rows[:, start:stop].sum(axis=1, keepdims=True), whole, slack).any():
            return np.arange(start, stop)
    return np.arange(0)


def _find_subtotal_beside(parts: Sequence[str], rows: Floats) -> Finding | None:
    """A column that is exactly the sum of two or more that come just after or before it."""
    for j, column in enumerate(rows.T):
        if len(used := np.flatnonzero(column)) < CONVINCING_ROWS:
            continue
        for run in (np.arange(j + 1, len(parts)), np.arange(j - 1, -1, -1)):
            # One row rules out nearly every run cheaply.
            for end in np.flatnonzero(np.isclose(rows[used[0], run].cumsum(), column[used[0]]))[:3]:
                members = np.sort(run[: end + 1])
                summed = rows[:, members]
                if summed.any(axis=0).sum() > 1 and np.allclose(summed.sum(axis=1), column, atol=0):
                    first, last = quote(parts[members[0]]), quote(parts[members[-1]])
                    return Finding([j], f"it is the total of {first} to {last}")
    return None


def _find_subtotal(parts: Sequence[str], rows: Floats, skipped: int = -1) -> Finding | None:
    """The smallest column that is the sum of two or more, wherever they stand."""
    order, step = np.argsort(rows.sum(axis=0), kind="stable"), steps(rows)
    for rank, j in enumerate(order[:_MOST_SEARCHED]):
        if j != skipped and np.count_nonzero(rows[:, j]) >= CONVINCING_ROWS:
            members = np.sort(order[addends(rows[:, j], rows[:, order[:rank]], step[j])])
            if len(members):
                return Finding([j], f"it is the total of {listing((parts[i] for i in members), 5)}")
    return None
