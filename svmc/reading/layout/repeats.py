"""Cells that have the same unit, period and part, and the remedy that suits them."""

import numpy as np

from svmc.errors import InputError
from svmc.messages import Notes, listing, quote
from svmc.reading.labels import Labels, combinations
from svmc.reading.layout import dimensions
from svmc.reading.layout.cells import Cells
from svmc.reading.layout.options import Layout
from svmc.reading.layout.time_columns import tells_time

Differing = list[tuple[str, list[str]]]  # the heading and values of each column


def check_repeats(
    cells: Cells, layout: Layout, place: np.ndarray, counts: np.ndarray, notes: Notes
) -> None:
    """Refuse cells of the same `place`, unless they are to be added. Say how their rows differ."""
    table, repeated = cells.table, counts[place] > 1
    i, j = np.unravel_index(repeated.argmax(), place.shape)
    rows, groups = cells.rows[repeated[:, j]], place[repeated[:, j], j]
    differing = list(dimensions.differing(table, cells.others, rows, groups))
    differing.sort(key=lambda column: len(column[1]))
    codes = _codes_among_parts(cells, rows, groups) if layout.parts is None else []
    if layout.add_repeats:
        _note_what_was_added(table.name, differing, codes, notes)
        return

    keys = {"unit": cells.unit} if layout.unit or layout.category else {}
    keys |= {"period": cells.period}
    keys |= {} if layout.category is None else {"category": cells.part}
    what = ", ".join(
        f"{noun} {quote(key.names[np.broadcast_to(key.codes, place.shape)[i, j]])}"
        for noun, key in keys.items()
    )
    first, second = table.numbers[cells.rows[np.nonzero(place == place[i, j])[0][:2]]]
    where = f"in rows {first} and {second}" if first != second else f"in row {first}"
    advice = _advice(layout, differing, codes)
    raise InputError(f"{table.name} has {what} twice: {where}. {advice}")


def _codes_among_parts(cells: Cells, rows: np.ndarray, groups: np.ndarray) -> Differing:
    """Columns of amounts whose few whole values tell the rows of each group apart."""
    found = []
    for j in cells.columns if cells.part.codes.shape[1] > 1 else ():
        labels = cells.table.labels(j).at(rows)
        if 2 * len(labels.names) <= len(rows) and all(name.isdigit() for name in labels.names):
            _, distinct = combinations(Labels.of(groups), labels)
            if len(distinct) == len(rows):
                found.append((cells.table.headings[j], labels.names.tolist()))
    return found


def _advice(layout: Layout, differing: Differing, codes: Differing) -> str:
    """Adding up is offered only where it cannot mix periods, or count a total with its terms."""
    columns = codes + differing
    if times := [heading for heading, values in columns if tells_time(heading, values)]:
        return (
            f"Such rows differ in {listing(times)}. If that is part of the period, set the period "
            f"option to [{listing([*layout.period, *times])}]; otherwise keep one value of it with "
            "the where option."
        )
    advice = []
    if columns:
        shown = "; ".join(f"{quote(name)} ({listing(values, 5)})" for name, values in columns[:4])
        advice.append(
            f"Such rows differ in {shown}. Keep one kind with the where option, or add the column "
            "to the unit option, or to the period option if it says when."
        )
    if not any(dimensions.is_total(value) for _, values in differing for value in values):
        without = f", and name the parts without {listing(dict(codes))}" if codes else ""
        advice.append(
            "If they are records to add up, and not copies or revisions, set the repeats option to "
            f"'sum'{without}."
        )
    if layout.category is None:
        advice.append("If each part has its own row, set category and value.")
    return " ".join(advice)


def _note_what_was_added(name: str, differing: Differing, codes: Differing, notes: Notes) -> None:
    notes.tell(f"{name}: added up the rows of the same unit, period and part.")
    for heading, values in differing:
        if totals := [value for value in values if dimensions.is_total(value)]:
            notes.warn(
                f"{name}: the rows that were added include {quote(totals[0])} in column "
                f"{quote(heading)}. If that is a total, choose rows with the where option."
            )
    if codes:
        notes.warn(
            f"{name}: {listing(dict(codes))} is added up as a part, but it tells the repeated rows "
            "apart, like a code. If it is one, choose the columns with the parts option."
        )
