"""The cells that hold amounts, and the unit, period and part of each.

Every layout is one arrangement of these three keys. Each comes from a column, and so belongs to a
row; or from the headings, and so belongs to a column; or from the name given to the whole table.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from svmc.data.periods import Period, as_period
from svmc.errors import InputError
from svmc.messages import MAX_PARTS, Notes, check_parts, fold, label, listing, select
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
from svmc.reading.layout.dimensions import warn_of_measures
from svmc.reading.layout.options import KeyColumns, Layout, refuse_repeats
from svmc.reading.layout.rows import Rows, sort_rows, unit_faults
from svmc.reading.numbers import MISSING, Column, Floats, read_column
from svmc.reading.table import Table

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
class Cells:
    """`amounts` are those in `rows` and `columns` of `table`. `others` have no role.

    `faults` has an error for each part with a cell that is no amount.
    """

    table: Table
    rows: np.ndarray
    columns: list[int]
    amounts: Floats
    unit: Key
    period: Key
    part: Key
    others: list[int]
    dropped: pd.DataFrame
    faults: dict[str, InputError]


def find_cells(
    table: Table, layout: Layout, when: Period | None, what: str | None, lenient: bool, notes: Notes
) -> Cells:
    """`when` is the period of the whole table, or `what` its part, if it has just one.

    A `lenient` search takes all columns of numbers, though they may not belong together.
    """
    table = table.with_titles([*(layout.parts or ()), layout.remainder or ""])
    keys, headings = _keys_and_headings(table, layout, when, what)
    headings_are_parts = keys.category is None and what is None
    asked = _asked_for(table, layout, keys, headings, headings_are_parts)
    wanted = headings if asked is None else asked
    columns = {j: read_column(table.columns[j], layout.missing, layout.zero) for j in wanted}
    rows = sort_rows(table, layout, keys, list(columns.values()), notes)
    if keys.category is not None:
        rows = _with_parts(table, layout, rows, notes)
    dated = any(each.period for each in headings.values())
    if asked is None:
        columns = amount_columns(table, columns, rows.positions, when, notes)
    elif dated:
        columns = {j: each for j, each in columns.items() if not each.blank[rows.positions].all()}
    headings_are_units = (
        not keys.unit and keys.category is not None and any(headings[j].name for j in columns)
    )
    if headings_are_units:
        columns, rows = _without_faulty_units(table, layout, headings, columns, rows, notes)
    names = [headings[j].name for j in columns]
    if not columns and asked != []:
        check_parts([], f"No column of {table.name} holds amounts: {listing(table.headings)}.")
    refuse_repeats(
        (" ".join(filter(None, headings[j])) for j in columns), f"In {table.name}, the heading"
    )

    block = Block(table, columns, rows.positions)
    amounts, faults = np.ones((len(rows.positions), 1)), list[Fault]()
    if asked != []:
        amounts, faults = read_amounts(block, layout, notes)
    named = Key.of_columns(Labels.of(names))
    if headings_are_parts:
        if asked is None and not lenient:
            refuse_sub_columns(table, names)
        if not lenient:
            _check_percent_signs(block, amounts)
        if first := rows.positions[0]:  # a row of labels may give each column's measure
            above = [label(table.columns[j].iloc[first - 1]).strip("()[]") for j in columns]
            warn_of_measures(above, notes)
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
    errors = _errors_by_part(block, faults, part)
    return Cells(
        table, rows.positions, list(columns), amounts, unit, period, part, others, dropped, errors
    )


def _errors_by_part(block: Block, faults: list[Fault], part: Key) -> dict[str, InputError]:
    errors: dict[str, InputError] = {}
    for cells, why in faults:
        for code in pd.unique(np.broadcast_to(part.codes, cells.shape)[cells])[:MAX_PARTS]:
            if part.names[code] not in errors:
                errors[part.names[code]] = block.error(Fault(cells & (part.codes == code), why))
    return errors


def _keys_and_headings(
    table: Table, layout: Layout, when: Period | None, what: str | None
) -> tuple[KeyColumns, dict[int, Heading]]:
    """The key columns, and the headings of those that may hold amounts."""
    keys = layout.key_columns(table, dated_rows=when is None and any(map(table.has, layout.period)))
    if when is not None or keys.period:
        periods = set(map(fold, layout.period))
        unused = [j for j, each in enumerate(table.headings) if fold(each) in periods]
        return keys, plain_headings(table, keys.all + unused, when)
    headings = dated_headings(table, keys.all, keys.category is not None or what is not None)
    if len({each.period for each in headings.values()}) > 1:
        return keys, headings
    for name in layout.period:
        table.find(name)
    raise InputError(
        f"Name the period column, or give a mapping of periods to files. The headings of "
        f"{table.name} do not hold periods: {listing(map(table.title, range(len(table.columns))))}."
    )


def _asked_for(
    table: Table, layout: Layout, keys: KeyColumns, headings: dict[int, Heading], are_parts: bool
) -> list[int] | None:
    """The columns of amounts that the options name: none to count rows, and None if left open."""
    dated = any(each.period for each in headings.values())
    if are_parts:
        if layout.value is not None:
            raise InputError("A table in long form needs both category and value.")
        if layout.parts is None:
            return None
        parts = named_columns(table, headings, layout.parts)
        total = named_columns(table, headings, [layout.remainder]) if layout.remainder else []
        return list(dict.fromkeys(parts + total))
    if layout.value is not None:
        # With a column per period, value may be the publisher's word for all of them.
        bare = dated and not any(each.name for each in headings.values())
        return None if bare else named_columns(table, headings, [layout.value])
    if dated or not keys.unit or keys.category is None:
        return None
    if not layout.add_repeats:
        raise InputError(
            "A table in long form needs both category and value. To count its rows instead, set "
            "the repeats option to 'sum'."
        )
    return []


def _with_parts(table: Table, layout: Layout, rows: Rows, notes: Notes) -> Rows:
    """The rows of the categories that are asked for, with one spelling for each."""
    spelling: dict[str, str] = {}
    names = [
        spelling.setdefault(fold(text).rstrip("."), text or BLANK) for text in rows.category.names
    ]
    category = rows.category.renamed(names)
    parts = category.names.tolist()
    if layout.parts is not None:
        total = [
            part for part in parts if layout.remainder and fold(part) == fold(layout.remainder)
        ]
        chosen = [parts[i] for i in select(layout.parts, parts, "part", table.name)]
        parts = list(dict.fromkeys(chosen + total))
    if unnamed := [part for part in parts if fold(part) in MISSING or part == BLANK]:
        notes.warn(f"{table.name}: the category {listing(unnamed)} is kept as a part of its own.")
    codes = pd.Index(parts, dtype=object).get_indexer(category.names)[category.codes]
    kept = codes >= 0
    if not kept.any():
        check_parts(parts)
    category = Labels(codes[kept], np.array(parts, object))
    return Rows(
        rows.positions[kept], rows.unit.at(kept), rows.period.at(kept), category, rows.dropped
    )


def _without_faulty_units(
    table: Table,
    layout: Layout,
    headings: dict[int, Heading],
    columns: dict[int, Column],
    rows: Rows,
    notes: Notes,
) -> tuple[dict[int, Column], Rows]:
    """Where each unit is a column, set aside the totals and those that are excluded."""
    units = Labels.of([headings[j].name for j in columns])
    aside: dict[str, tuple[str, str, str]] = {}
    for reason, fault in unit_faults(units, [units], layout).items():
        if names := [name for name in units.at(fault).names if name not in aside]:
            notes.warn(f"{table.name}: set aside {listing(names)} ({reason}).")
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
