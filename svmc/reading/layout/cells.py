"""The cells that hold amounts, and the unit, period and part of each.

Every layout is one arrangement of these three keys. Each comes from a column, and so belongs to a
row; or from the headings, and so belongs to a column; or from the name given to the whole table.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from svmc.periods import Period, as_period
from svmc.reading.dated import Heading
from svmc.reading.labels import Labels
from svmc.reading.layout.amounts import Block, Fault, read_amounts
from svmc.reading.layout.columns import (
    amount_columns,
    dated_headings,
    named_columns,
    plain_headings,
    refuse_sub_columns,
)
from svmc.reading.layout.rows import KeyedRows, sort_rows, unit_faults
from svmc.reading.numbers import MISSING, Floats, ParsedColumn, read_column
from svmc.reading.options import KeyColumns, Options, refuse_repeats
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import MAX_PARTS, check_parts, fold, label, listing, select
from svmc.support.notes import Doubt, Notes

BLANK = "(blank)"
ONLY_UNIT = "all"  # of a table that names none


class Key(NamedTuple):
    """Labels whose codes broadcast over the cells: a column, a row or a single one."""

    codes: np.ndarray
    names: np.ndarray

    @staticmethod
    def of_rows(labels: Labels) -> "Key":
        return Key(labels.codes[:, None], labels.names)

    @staticmethod
    def of_columns(labels: Labels) -> "Key":
        return Key(labels.codes[None, :], labels.names)


@dataclass(frozen=True)
class Remarks:
    """What the cells showed of some parts, by name. It matters only for the parts that are used."""

    faults: dict[str, list[Doubt]] = field(default_factory=dict)  # cells that are no amounts
    suspects: dict[str, str] = field(default_factory=dict)  # why a column may be no part, or be one
    labels: dict[str, str] = field(default_factory=dict)  # the cell below the heading
    dashes: dict[str, list[str]] = field(default_factory=dict)  # that are taken for gaps

    def __or__(self, other: "Remarks") -> "Remarks":
        return Remarks(*(vars(other)[name] | own for name, own in vars(self).items()))


@dataclass(frozen=True)
class Cells:
    """The `amounts` in some `rows` and `columns` of a table. The `others` have no role."""

    table: Table
    rows: np.ndarray
    columns: list[int]
    amounts: Floats
    unit: Key
    period: Key
    part: Key
    others: list[int]
    dropped: pd.DataFrame
    remarks: Remarks


def find_cells(
    table: Table,
    options: Options,
    when: Period | None,
    what: str | None,
    lenient: bool,
    notes: Notes,
) -> Cells:
    """Find the amounts and their keys.

    `when` is the period of the whole table, or `what` its part, if it has just one. A `lenient`
    search takes all columns of numbers, though they may not belong together.
    """
    table = table.with_titles([*(options.parts or ()), options.remainder or ""])
    keys, headings = _keys_and_headings(table, options, when, what)
    headings_are_parts = keys.category is None and what is None
    asked = _asked_for(table, options, keys, headings, headings_are_parts)
    joined = set(map(fold, options.joined))
    wanted = (
        [j for j in headings if fold(table.headings[j]) not in joined] if asked is None else asked
    )
    columns = {j: read_column(table.columns[j], options.missing, options.zero) for j in wanted}
    rows = sort_rows(table, options, keys, list(columns.values()), notes)
    if keys.category is not None:
        rows = _with_parts(table, options, rows, notes)
    dated = any(each.period for each in headings.values())
    suspects: dict[int, str] = {}
    if asked is None:
        columns, suspects = amount_columns(table, columns, rows, when, notes)
    elif dated:
        columns = {j: each for j, each in columns.items() if not each.blank[rows.positions].all()}
    headings_are_units = (
        not keys.unit and keys.category is not None and any(headings[j].name for j in columns)
    )
    if headings_are_units:
        columns, rows = _without_faulty_units(table, options, headings, columns, rows, notes)
    names = [headings[j].name for j in columns]
    if not columns and asked != []:
        check_parts([], f"No column of {table.name} holds amounts: {listing(table.headings)}.")
    refuse_repeats(
        (" ".join(filter(None, headings[j])) for j in columns), f"In {table.name}, the heading"
    )

    block = Block(table, columns, rows.positions)
    amounts, faults = np.ones((len(rows.positions), 1)), list[Fault]()
    if asked != []:
        amounts, faults = read_amounts(block, options, notes)
    named, remarks = Key.of_columns(Labels.of(names)), Remarks()
    if headings_are_parts:
        if asked is None and not lenient:
            refuse_sub_columns(table, names)
        if not lenient:
            _check_percent_signs(block, amounts)
        remarks.suspects.update({headings[j].name: why for j, why in suspects.items()})
        if first := rows.positions[0]:  # a row of labels may give each column's measure
            above = (label(table.columns[j].iloc[first - 1]) for j in columns)
            remarks.labels.update(zip(names, above, strict=True))
        part = named
    else:
        if not headings_are_units and len(named.names) > 1:
            raise InputError(
                f"{table.name} has amounts under {listing(named.names)}. Name one with the value "
                "option."
            )
        part = Key.of_rows(rows.category) if what is None else Key.of_columns(Labels.of([what]))
    if dated:
        periods = [as_period(headings[j].period) for j in columns]
        notes.tell(f"{table.name}: the headings give the periods.")
        period = Key.of_columns(Labels.of(periods))
    else:
        period = Key.of_rows(rows.period) if when is None else Key.of_columns(Labels.of([when]))
    if keys.unit:
        unit = Key.of_rows(rows.unit)
    else:
        unit = named if headings_are_units else Key.of_columns(Labels.of([ONLY_UNIT]))
    others = [j for j in range(len(table.headings)) if j not in columns and j not in keys.all]
    dropped = rows.dropped if when is None else rows.dropped.assign(period=when)
    if asked != []:
        _remark_on_cells(block, faults, part, remarks)
    return Cells(
        table, rows.positions, list(columns), amounts, unit, period, part, others, dropped, remarks
    )


def _remark_on_cells(block: Block, faults: list[Fault], part: Key, remarks: Remarks) -> None:
    def by_part(cells: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        for code in pd.unique(np.broadcast_to(part.codes, cells.shape)[cells])[:MAX_PARTS]:
            yield part.names[code], cells & (part.codes == code)

    for fault in faults:
        for name, cells in by_part(fault.cells):
            remarks.faults.setdefault(name, []).append(block.doubt(fault._replace(cells=cells)))
    dashes = block.stack("dash")
    remarks.dashes.update(dict.fromkeys(dict(by_part(dashes)), block.texts(dashes)))


def _keys_and_headings(
    table: Table, options: Options, when: Period | None, what: str | None
) -> tuple[KeyColumns, dict[int, Heading]]:
    """The key columns, and the headings of those that may hold amounts."""
    keys = options.key_columns(
        table, dated_rows=when is None and any(map(table.has, options.period))
    )
    if when is not None or keys.period:
        periods = set(map(fold, options.period))
        unused = [j for j, each in enumerate(table.headings) if fold(each) in periods]
        return keys, plain_headings(table, keys.all + unused, when)
    headings = dated_headings(table, keys.all, keys.category is not None or what is not None)
    if len({each.period for each in headings.values()}) > 1:
        return keys, headings
    for name in options.period:
        table.find(name)
    raise InputError(
        f"Name the period column, or give a mapping of periods to files. The headings of "
        f"{table.name} do not hold periods: {listing(map(table.title, range(len(table.columns))))}."
    )


def _asked_for(
    table: Table, options: Options, keys: KeyColumns, headings: dict[int, Heading], are_parts: bool
) -> list[int] | None:
    """The columns of amounts that the options name: none to count rows, and None if left open."""
    dated = any(each.period for each in headings.values())
    if are_parts:
        if options.value is not None:
            raise InputError("A table in long form needs both category and value.")
        if options.parts is None:
            return None
        parts = named_columns(table, headings, options.parts)
        total = named_columns(table, headings, [options.remainder]) if options.remainder else []
        return list(dict.fromkeys(parts + total))
    if options.value is not None:
        # With a column per period, value may be the publisher's word for all of them.
        bare = dated and not any(each.name for each in headings.values())
        return None if bare else named_columns(table, headings, [options.value])
    if dated or not keys.unit or keys.category is None:
        return None
    if not options.repeats:
        raise InputError(
            "A table in long form needs both category and value. To count its rows instead, set "
            "the repeats option to 'sum'."
        )
    return []


def _with_parts(table: Table, options: Options, rows: KeyedRows, notes: Notes) -> KeyedRows:
    """The rows of the categories that are asked for, with one spelling for each."""
    spelling: dict[str, str] = {}
    names = [
        spelling.setdefault(fold(text).rstrip("."), text or BLANK) for text in rows.category.names
    ]
    category = rows.category.renamed(names)
    parts = category.names.tolist()
    if options.parts is not None:
        total = [
            part for part in parts if options.remainder and fold(part) == fold(options.remainder)
        ]
        chosen = [parts[i] for i in select(options.parts, parts, "part", table.name)]
        parts = list(dict.fromkeys(chosen + total))
    if unnamed := [part for part in parts if fold(part) in MISSING or part == BLANK]:
        notes.tell(f"{table.name}: the category {listing(unnamed)} is kept as a part of its own.")
    codes = pd.Index(parts, dtype=object).get_indexer(category.names)[category.codes]
    kept = codes >= 0
    if not kept.any():
        check_parts(parts)
    category = Labels(codes[kept], np.array(parts, object))
    return KeyedRows(
        rows.positions[kept], rows.unit.at(kept), rows.period.at(kept), category, rows.dropped
    )


def _without_faulty_units(
    table: Table,
    options: Options,
    headings: dict[int, Heading],
    columns: dict[int, ParsedColumn],
    rows: KeyedRows,
    notes: Notes,
) -> tuple[dict[int, ParsedColumn], KeyedRows]:
    """Where each unit is a column, set aside the totals and those that are excluded."""
    units = Labels.of([headings[j].name for j in columns])
    aside: dict[str, tuple[str, str, str]] = {}
    for reason, fault in unit_faults(units, [units], options, notes).items():
        if names := [name for name in units.at(fault).names if name not in aside]:
            notes.tell(f"{table.name}: set aside {listing(names)} ({reason}).")
            aside |= {name: (name, "", reason) for name in names}
    dropped = pd.DataFrame(
        [*rows.dropped.to_numpy().tolist(), *aside.values()],
        columns=rows.dropped.columns,
        dtype=object,
    )
    kept = {j: column for j, column in columns.items() if headings[j].name not in aside}
    return kept, rows._replace(dropped=dropped)


def _check_percent_signs(block: Block, amounts: Floats) -> None:
    """12% is 0.12, so a bare 30 among percentages would dwarf them."""
    signed = block.stack("percent")
    if not signed.any():
        return
    # A lone column without signs may be a count of the whole, which is found as a total.
    whole = np.isclose(np.where(signed, amounts, 0).sum(axis=1), 1, atol=0.05)
    bare = ~signed & (amounts > 1) & signed.any(axis=1, keepdims=True)
    if (bare := bare & (signed.any(axis=0) | (whole.mean() < 0.5))).any():
        raise InputError(
            f"{block.first(bare)} beside percentages. Give every part a "
            "percent sign, or choose the columns with the parts option."
        )
