"""From cells to records: the amounts of the parts, for each unit and period."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from svmc.periods import Period
from svmc.reading.labels import Labels
from svmc.reading.layout import dimensions
from svmc.reading.layout.amounts import Block, read_amounts
from svmc.reading.layout.cells import Cells, Remarks, find_cells
from svmc.reading.layout.repeats import counted_cells
from svmc.reading.limits import check_size
from svmc.reading.numbers import Floats, read_column
from svmc.reading.options import Options
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import check_parts, fold, listing, quote
from svmc.support.notes import Notes


@dataclass(frozen=True)
class Records:
    """A row of `amounts` for each `unit` and `period`, and a column for each of `parts`.

    `given` marks the amounts for which the table has a cell; the others are 0. `rows` says where
    in the table each record starts, and `measures` which units of measure its columns name.
    `dropped` has the unit, period and reason of what was set aside.
    """

    name: str
    unit: Labels
    period: Labels
    parts: list[str]
    amounts: Floats
    given: np.ndarray
    rows: np.ndarray
    measures: dict[str, list[str]]
    dropped: pd.DataFrame
    remarks: Remarks

    def at(self, kept: np.ndarray) -> "Records":
        arrays = {name: getattr(self, name)[kept] for name in ("amounts", "given", "rows")}
        return replace(self, unit=self.unit.at(kept), period=self.period.at(kept), **arrays)


def read_records(
    table: Table,
    options: Options,
    notes: Notes,
    when: Period | None = None,
    what: str | None = None,
    lenient: bool = False,
) -> Records:
    """See `find_cells` for the arguments."""
    cells = find_cells(table, options, when, what, lenient, notes)
    unit, period, part = cells.unit, cells.period, cells.part
    parts = part.names.tolist()
    pairs = unit.codes * len(period.names) + period.codes
    pairs = np.broadcast_to(pairs, (len(cells.rows), pairs.shape[1]))
    record, distinct = pd.factorize(pairs.ravel())
    record = record.reshape(pairs.shape)
    if options.category is not None and len(parts) > 3:
        check_parts(parts, f"The parts are the values in column {quote(options.category)}.")
    check_size(f"{table.name}, with a column per part,", len(distinct), len(parts))

    shape = (len(distinct), len(parts))
    place = np.broadcast_to(record * len(parts) + part.codes, cells.amounts.shape)
    found = {} if part.codes.shape[1] > 1 else dimensions.measures(table, cells.others, cells.rows)
    counts = np.bincount(place.ravel(), minlength=shape[0] * shape[1])
    added = cells.amounts
    if counts.max() > 1:
        added = np.where(counted_cells(cells, options, place, counts, notes), added, 0)
    dimensions.refuse_mixed_measures(table.name, found, record[:, 0])
    amounts = np.bincount(place.ravel(), added.ravel(), len(counts))

    starts = np.empty(len(distinct), int)
    starts[record[::-1]] = cells.rows[::-1, None]
    records = Records(
        name=table.name,
        unit=Labels(distinct // len(period.names), unit.names),
        period=Labels(distinct % len(period.names), period.names),
        parts=parts,
        amounts=np.asarray(amounts, np.float64).reshape(shape),
        given=counts.reshape(shape) > 0,
        rows=starts,
        measures={heading: each.names.tolist() for heading, each in found.items()},
        dropped=cells.dropped,
        remarks=cells.remarks,
    )
    if options.category is not None and table.has(options.remainder):
        return _with_total_column(records, cells, options, record, notes)
    return records


def _with_total_column(
    records: Records, cells: Cells, options: Options, record: np.ndarray, notes: Notes
) -> Records:
    """In long form the total may be a column, which repeats it beside each part."""
    table, j = cells.table, cells.table.find(options.remainder)
    column = read_column(table.columns[j], options.missing, options.zero)
    block = Block(table, {j: column}, cells.rows)
    written, faults = read_amounts(block, options, notes)
    for fault in faults:
        notes.doubt(*block.doubt(fault))
    written = np.broadcast_to(written, record.shape)
    totals = np.full(len(records.amounts), np.nan)
    np.fmax.at(totals, record, written)
    if (other := (written < totals[record]).any(axis=1)).any():
        raise InputError(
            f"{table.cell(cells.rows[other.argmax()], j)}, but another row of that unit and period "
            "has a larger total. The remainder option needs one total for each."
        )
    return replace(
        records,
        parts=[*records.parts, table.headings[j]],
        amounts=np.column_stack([records.amounts, totals]),
        given=np.column_stack([records.given, np.ones(len(totals), bool)]),
    )


def refuse_measures_that_differ(tables: list[Records]) -> None:
    """Tables of one part each must share their unit of measure."""
    seen: dict[str, Records] = {}
    for records in tables:
        for heading, values in records.measures.items():
            first = seen.setdefault(heading, records)
            if set(map(fold, values)).isdisjoint(map(fold, first.measures[heading])):
                raise InputError(
                    f"The units of measure differ: column {quote(heading)} holds "
                    f"{listing(first.measures[heading])} in {first.name}, but {listing(values)} in "
                    f"{records.name}. Convert the amounts to one measure."
                )
