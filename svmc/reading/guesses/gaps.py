"""Missing amounts that are 0, since the rest of their row already adds up to the total."""

from dataclasses import replace

import numpy as np

from svmc.errors import InputError
from svmc.geometry import Floats
from svmc.messages import Notes, counted
from svmc.reading.guesses.sums import MOST, addends, sample_rows
from svmc.reading.labels import Labels, combinations
from svmc.reading.layout.options import Layout
from svmc.reading.layout.records import Records, read_records
from svmc.reading.sources import Piece

_MOST_TOTALS = 10  # of the largest columns, which are tried as the total


def gaps_as_zero(amounts: Floats, whole: Floats, notes: Notes) -> Floats:
    """Returns of elections leave a cell empty where a party did not stand, in most rows."""
    gaps = np.isnan(amounts).any(axis=1)
    full = gaps & np.isclose(np.nansum(amounts, axis=1), whole, rtol=1e-9)
    if gaps.mean() <= 0.5 or full.sum() < MOST * gaps.sum():
        return amounts
    notes.warn(
        f"Missing amounts are taken as 0 in {counted(full.sum(), 'row')}, where the others "
        "already add up to the total."
    )
    return np.where(full[:, None], np.nan_to_num(amounts), amounts)


def with_zeros_of_named_parts(
    records: Records, piece: Piece, layout: Layout, notes: Notes
) -> Records:
    """The parts option leaves out the total and the other parts, so read these as well."""
    if layout.parts is None or piece.what is not None or not np.isnan(records.amounts).any():
        return records
    try:
        unnamed = replace(layout, parts=None, remainder=None)
        everything = read_records(piece.table, unnamed, Notes(quiet=True), piece.when, lenient=True)
    except InputError:
        return records
    members, whole = _parts_of_a_whole(everything.amounts)
    if not len(members):
        return records
    filled = gaps_as_zero(everything.amounts[:, members], whole, notes)
    rows, amounts = _rows_in(everything, records), records.amounts.copy()
    for member, column in zip(members, filled.T, strict=True):
        if (part := everything.parts[member]) in records.parts:
            amounts[(rows >= 0) & (column[rows] == 0), records.parts.index(part)] = 0
    return replace(records, amounts=amounts)


def _parts_of_a_whole(amounts: Floats) -> tuple[np.ndarray, Floats]:
    """Columns that add up to another column, or to 1 or 100, with their gaps as 0; and that sum."""
    table = np.column_stack([np.nan_to_num(amounts), np.full((len(amounts), 2), [1.0, 100.0])])
    sample = sample_rows(table)
    for total in np.argsort(-sample.sum(axis=0))[:_MOST_TOTALS]:
        others = np.setdiff1d(np.arange(amounts.shape[1]), total)
        members = others[addends(sample[:, total], sample[:, others], 0.0)]
        if np.isnan(amounts[:, members]).any():
            return members, table[:, total]
    return np.arange(0), table[:, 0]


def _rows_in(everything: Records, records: Records) -> np.ndarray:
    """For each of the records, the row of its unit and period in `everything`, or -1."""
    units = Labels.chain([everything.unit, records.unit])
    row, first = combinations(units, Labels.chain([everything.period, records.period]))
    found = first[row[len(everything.amounts) :]]
    return np.where(found < len(everything.amounts), found, -1)
