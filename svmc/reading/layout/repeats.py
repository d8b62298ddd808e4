"""Cells that have the same unit, period and part, and the remedy that suits them."""

from itertools import chain

import numpy as np
import pandas as pd

from svmc.reading.labels import Labels, combinations
from svmc.reading.layout import dimensions
from svmc.reading.layout.cells import Cells
from svmc.reading.layout.time_columns import tells_time
from svmc.reading.options import Options
from svmc.reading.sums import MOST
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import listing, quote
from svmc.support.notes import Notes

MOST_VALUES = 50  # that a remedy lists
Differing = dict[int, list[str]]  # the values of each column


def counted_cells(
    cells: Cells, options: Options, place: np.ndarray, counts: np.ndarray, notes: Notes
) -> np.ndarray:
    """Return which cells are added up, where some have the same `place`. Or else refuse them."""
    table, repeated = cells.table, counts[place] > 1
    i, j = np.unravel_index(repeated.argmax(), place.shape)
    rows, groups = cells.rows[repeated[:, j]], place[repeated[:, j], j]
    differing = dimensions.differing(table, cells.others, rows, groups)
    differing = dict(sorted(differing.items(), key=lambda column: len(column[1])))
    codes = _codes_among_parts(cells, rows, groups) if options.parts is None else {}
    if options.repeats:
        notes.tell(f"{table.name}: added up the rows of the same unit, period and part.")
        why = "tells the repeated rows apart, like a code"
        cells.remarks.suspects.update(dict.fromkeys((table.headings[j] for j in codes), why))
        return _without_double_counting(cells, place, differing, options, notes)

    keys = {"unit": cells.unit} if options.unit or options.category else {}
    keys |= {"period": cells.period}
    keys |= {} if options.category is None else {"category": cells.part}
    what = ", ".join(
        f"{noun} {quote(key.names[np.broadcast_to(key.codes, place.shape)[i, j]])}"
        for noun, key in keys.items()
    )
    first, second = table.numbers[cells.rows[np.nonzero(place == place[i, j])[0][:2]]]
    where = f"in rows {first} and {second}" if first != second else f"in row {first}"
    advice = _advice(table, options, differing, codes)
    raise InputError(f"{table.name} has {what} twice: {where}. {advice}")


def _codes_among_parts(cells: Cells, rows: np.ndarray, groups: np.ndarray) -> Differing:
    """Columns of amounts whose few whole values tell the rows of each group apart."""
    found = {}
    for j in cells.columns if cells.part.codes.shape[1] > 1 else ():
        labels = cells.table.labels(j).at(rows)
        if 2 * len(labels.names) <= len(rows) and all(name.isdigit() for name in labels.names):
            _, distinct = combinations(Labels.of(groups), labels)
            if len(distinct) == len(rows):
                found[j] = labels.names.tolist()
    return found


def _advice(table: Table, options: Options, differing: Differing, codes: Differing) -> str:
    """Adding up is offered only where it cannot mix periods, or count a total twice."""
    columns = [(table.headings[j], values) for j, values in (codes | differing).items()]
    if times := [heading for heading, values in columns if tells_time(heading, values)]:
        return (
            f"Such rows differ in {listing(times)}. If that is part of the period, set the period "
            f"option to [{listing([*options.period, *times])}]; otherwise keep one value of it "
            "with the where option."
        )
    advice = []
    if columns:
        shown = "; ".join(f"{quote(name)} ({listing(values, 5)})" for name, values in columns[:4])
        advice.append(
            f"Such rows differ in {shown}. Keep one kind with the where option, or add the column "
            "to the unit option, or to the period option if it says when."
        )
    if not any(dimensions.is_total(value) for values in differing.values() for value in values):
        without = (
            f", and name the parts without {listing(map(table.title, codes))}" if codes else ""
        )
        advice.append(
            "If they are records to add up, and not copies or revisions, set the repeats option to "
            f"'sum'{without}."
        )
    if options.category is None:
        advice.append("If each part has its own row, set category and value.")
    return " ".join(advice)


def _without_double_counting(
    cells: Cells, place: np.ndarray, differing: Differing, options: Options, notes: Notes
) -> np.ndarray:
    """Where a total stands beside its terms, as TOTAL does beside modes of voting, it counts once.

    The total may be that of all the rows of its place, or of those that share another column.
    """
    table, counts = cells.table, np.ones(place.shape, bool)
    labels = {j: table.labels(j).at(cells.rows) for j in differing}
    for j, values in differing.items():
        totals = [x for x in values if dimensions.is_total(x) and not notes.is_kept(x)]
        if not totals:
            continue
        is_total = labels[j].test(totals.__contains__)[:, None]
        finer = (place * len(x.names) + x.codes[:, None] for k, x in labels.items() if k != j)
        found = (_spare(cells.amounts * counts, is_total, each) for each in chain([place], finer))
        if (spare := next((each for each in found if each is not None), None)) is not None:
            notes.tell(f"{table.name}: counted {listing(totals)} or its terms, and never both.")
            counts &= ~spare
            continue
        heading, terms = table.headings[j], [x for x in labels[j].names if x not in totals]
        notes.doubt(
            f"{table.name}, column {quote(heading)} has {listing(totals)} beside rows that do not "
            "add up to it.",
            {
                "For the totals alone": {"where": options.where | {heading: totals}},
                "For the other rows": {"where": options.where | {heading: terms[:MOST_VALUES]}},
                "If it is no total": notes.keeping(totals),
            },
        )
    return counts


def _spare(amounts: np.ndarray, is_total: np.ndarray, group: np.ndarray) -> np.ndarray | None:
    """Return the cells that repeat what others of their group say, or None if the two disagree.

    A total or a set of terms that is all 0 or blank says nothing.
    """
    group = pd.factorize(group.ravel())[0].reshape(group.shape)
    total, terms = (
        np.bincount(group.ravel(), np.nan_to_num(amounts * side).ravel())
        for side in (is_total, ~is_total)
    )
    has_total = np.bincount(group.ravel(), np.broadcast_to(is_total, group.shape).ravel()) > 0
    has_terms = np.bincount(group.ravel(), np.broadcast_to(~is_total, group.shape).ravel()) > 0
    both = (total > 0) & (terms > 0)
    agree = np.isclose(total, terms, rtol=0.002, atol=1)[both]
    if not (has_total & has_terms).any() or agree.sum() < MOST * len(agree):
        return None
    return (has_total & has_terms)[group] & (is_total != (total >= terms)[group])
