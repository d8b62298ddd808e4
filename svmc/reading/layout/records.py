"""From cells to records: the amounts of the parts, for each unit and period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from svmc.data.periods import Period, as_periods, names_a_time
from svmc.errors import InputError
from svmc.messages import Notes, check_parts, fold, label, listing, quote, select
from svmc.reading.formats.files import Source, open_table
from svmc.reading.labels import Labels
from svmc.reading.layout import dimensions
from svmc.reading.layout.cells import Cells, find_cells
from svmc.reading.layout.columns import dated_headings
from svmc.reading.layout.options import Layout, refuse_repeats
from svmc.reading.limits import check_size
from svmc.reading.numbers import Floats, read_amounts, read_column
from svmc.reading.table import Table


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


def read_sources(
    source: Source | Mapping[Any, Source],
    layout: Layout,
    sheet: str | None,
    encoding: str | None,
    notes: Notes,
) -> tuple[list[Records], bool]:
    """The records of each table, and whether each table is one part."""

    def opened(each: Source) -> Table:
        return open_table(each, layout.keys, sheet, encoding, notes)

    if not isinstance(source, Mapping):
        return [read_records(opened(source), layout, notes)], False
    if not source:
        raise InputError("Each file needs a period of its own; got [].")
    first = next(iter(source.values()))
    table = opened(first)

    def table_of(key: Any) -> Table:
        return table if source[key] is first else opened(source[key])

    if all(map(names_a_time, source)) or not _has_own_periods(table, layout):
        periods = as_periods(list(source), notes)
        if "" in periods or len(set(periods)) < len(periods):
            raise InputError(f"Each file needs a period of its own; got [{listing(source)}].")
        pairs = zip(source, periods, strict=True)
        return [read_records(table_of(key), layout, notes, when=when) for key, when in pairs], False
    if layout.category is not None:  # the tables name their own parts too
        return [read_records(table_of(key), layout, notes) for key in source], False

    notes.tell("Each table has its own periods, so the keys of the mapping are the parts.")
    keys, names = list(source), [label(key) for key in source]
    refuse_repeats(names, "Part")
    asked = select(names if layout.parts is None else layout.parts, names, "part", "The mapping")
    asked += select([layout.remainder], names, "part", "The mapping") if layout.remainder else []
    tables = [
        read_records(table_of(keys[i]), layout, notes, what=names[i]) for i in dict.fromkeys(asked)
    ]
    _refuse_measures_that_differ(tables)
    return tables, True


def read_records(
    table: Table, layout: Layout, notes: Notes, when: Period | None = None, what: str | None = None
) -> Records:
    """`when` is the period of the whole table, or `what` its part, if it has just one."""
    cells = find_cells(table, layout, when, what, notes)
    unit, period, part = cells.unit, cells.period, cells.part
    parts = part.names.tolist()
    pairs = unit.codes * len(period.names) + period.codes
    pairs = np.broadcast_to(pairs, (len(cells.rows), pairs.shape[1]))
    record, distinct = pd.factorize(pairs.ravel())
    record = record.reshape(pairs.shape)
    if layout.category is not None and len(parts) > 3:
        check_parts(parts, f"The parts are the values in column {quote(layout.category)}.")
    check_size(f"{table.name}, with a column per part,", len(distinct), len(parts))

    shape = (len(distinct), len(parts))
    place = np.broadcast_to(record * len(parts) + part.codes, cells.amounts.shape)
    found = {} if part.codes.shape[1] > 1 else dimensions.measures(table, cells.others, cells.rows)
    counts = np.bincount(place.ravel(), minlength=shape[0] * shape[1])
    if counts.max() > 1:
        _check_repeats(cells, layout, place, counts, notes)
    dimensions.refuse_mixed_measures(table.name, found, record[:, 0])
    amounts = np.bincount(place.ravel(), cells.amounts.ravel(), len(counts))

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
    )
    if layout.category is not None and table.has(layout.remainder):
        return _with_total_column(records, cells, layout, record, notes)
    return records


def _has_own_periods(table: Table, layout: Layout) -> bool:
    if table.has(layout.period):
        names = table.labels(table.find(layout.period)).names
        return sum(name[:1].isdigit() or names_a_time(name) for name in names) > 1
    # "Built 2014 or later" and "Built 1939 or earlier" are parts: no name recurs.
    dated = set(dated_headings(table, []).values())
    return len({each.name for each in dated}) < len(dated)


def _check_repeats(
    cells: Cells, layout: Layout, place: np.ndarray, counts: np.ndarray, notes: Notes
) -> None:
    """Refuse cells with the same keys, unless they are to be added. Say how their rows differ."""
    table, repeated = cells.table, counts[place] > 1
    i, j = np.unravel_index(repeated.argmax(), place.shape)
    involved = repeated[:, j]
    differing = dimensions.differing(table, cells.others, cells.rows[involved], place[involved, j])
    columns = sorted(differing, key=lambda column: len(column[1]))
    if layout.add_repeats:
        notes.tell(f"{table.name}: added up the rows of the same unit, period and part.")
        for heading, values in columns:
            if totals := [value for value in values if dimensions.is_total(value)]:
                notes.warn(
                    f"{table.name}: the rows that were added include {quote(totals[0])} in column "
                    f"{quote(heading)}. If that is a total, choose rows with the where option."
                )
        return

    keys = {"unit": cells.unit, "period": cells.period}
    keys |= {} if layout.category is None else {"category": cells.part}
    what = ", ".join(
        f"{noun} {quote(key.names[np.broadcast_to(key.codes, place.shape)[i, j]])}"
        for noun, key in keys.items()
    )
    first, second = table.numbers[cells.rows[np.nonzero(place == place[i, j])[0][:2]]]
    where = f"in rows {first} and {second}" if first != second else f"in row {first}"
    advice = ["If they are records to add up, set the repeats option to 'sum'."]
    if columns:
        shown = "; ".join(
            f"{quote(heading)} ({listing(values, 5)})" for heading, values in columns[:4]
        )
        advice.insert(
            0,
            f"Such rows differ in {shown}. Keep one kind with the where option, or add the column "
            "to the unit option.",
        )
    if layout.category is None:
        advice.append("If each part has its own row, set category and value.")
    raise InputError(f"{table.name} has {what} twice: {where}. {' '.join(advice)}")


def _with_total_column(
    records: Records, cells: Cells, layout: Layout, record: np.ndarray, notes: Notes
) -> Records:
    """In long form the total may be a column, which repeats it beside each part."""
    table, j = cells.table, cells.table.find(layout.remainder)
    column = {j: read_column(table.columns[j], layout.missing)}
    written = np.broadcast_to(
        read_amounts(table, column, cells.rows, layout.decimal, notes), record.shape
    )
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


def _refuse_measures_that_differ(tables: list[Records]) -> None:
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
