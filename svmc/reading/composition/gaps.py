"""What a total says of the gaps among its terms."""

from dataclasses import replace

import numpy as np

from svmc.geometry import Floats
from svmc.reading.labels import Labels, combinations
from svmc.reading.layout.records import Records, read_records
from svmc.reading.options import Options
from svmc.reading.sources import Piece
from svmc.reading.sums import Sums, find_sums, rounding, spread, with_wholes
from svmc.support.errors import InputError
from svmc.support.messages import counted
from svmc.support.notes import Notes


def settle_gaps(amounts: Floats, given: np.ndarray, sums: Sums, notes: Notes) -> Floats:
    """Return the amounts, with each gap as the totals show it to be.

    A blank is 0 where the other terms already add up to their total, as when a party does not stand
    everywhere. A term with no cell is missing, and not 0, where they fall short of it.
    """
    totals, settled = with_wholes(np.where(given, amounts, np.nan)), amounts.copy()
    for total, terms in sums.items():
        known = np.nan_to_num(amounts[:, terms])
        shortfall = totals[:, total] - known.sum(axis=1)
        slack = np.clip(rounding(spread(known)), 1e-9 * totals[:, total], 0.01 * totals[:, total])
        is_term = np.isin(np.arange(amounts.shape[1]), terms)
        is_met = (np.abs(shortfall) <= slack) & (totals[:, total] > 0)
        settled[is_met[:, None] & is_term & np.isnan(amounts)] = 0
        settled[
            (shortfall > np.maximum(slack, 0.01 * totals[:, total]))[:, None] & is_term & ~given
        ] = np.nan
    if zeros := int(np.sum(np.isnan(amounts) & (settled == 0))):
        notes.tell(f"Took {counted(zeros, 'blank')} as 0, where the rest adds up to the total.")
    if gaps := int(np.sum(np.isnan(settled) & ~np.isnan(amounts))):
        notes.tell(f"Took {counted(gaps, 'absent amount')} as missing, since a total has more.")
    return settled


def with_gaps_of_named_parts(
    records: Records, piece: Piece, options: Options, notes: Notes
) -> Records:
    """The parts option leaves the totals out, so read the table again with them."""
    gaps = np.isnan(records.amounts) | ~records.given
    if options.parts is None or piece.what is not None or not gaps.any():
        return records
    try:
        unnamed = replace(options, parts=None, remainder=None)
        whole = read_records(piece.table, unnamed, Notes(quiet=True), piece.when, lenient=True)
    except InputError:  # the other columns need not be readable
        return records
    settled = settle_gaps(whole.amounts, whole.given, find_sums(whole.amounts, whole.given), notes)
    rows, amounts = _rows_in(whole, records), records.amounts.copy()
    for j, part in enumerate(records.parts):
        if part in whole.parts:
            own = gaps[:, j] & (rows >= 0)
            amounts[own, j] = settled[rows[own], whole.parts.index(part)]
    return replace(records, amounts=amounts)


def _rows_in(whole: Records, records: Records) -> np.ndarray:
    """Return the row of each record's unit and period in `whole`, or -1."""
    units = Labels.chain([whole.unit, records.unit])
    row, first = combinations(units, Labels.chain([whole.period, records.period]))
    found = first[row[len(whole.amounts) :]]
    return np.where(found < len(whole.amounts), found, -1)
