"""One table's observations: who, when and how much."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svmc.data.columns import choose_parts
from svmc.data.labels import Period
from svmc.data.messages import Notes, check_parts, check_size, counted, find, fold, listing, quote
from svmc.data.numbers import MISSING, Column, read_amounts, read_column
from svmc.data.rows import sort_rows, with_periods
from svmc.data.table import Table
from svmc.errors import InputError
from svmc.geometry import Floats


@dataclass(frozen=True)
class Layout:
    """What the user said about the columns."""

    unit: str
    period: str | None
    parts: Sequence[str] | None
    category: str | None
    value: str | None
    decimal: str | None


@dataclass(frozen=True)
class Observations:
    """`keys` has the unit and period of each row of `amounts`; `dropped` adds a reason."""

    name: str
    keys: pd.DataFrame
    parts: list[str]
    amounts: Floats
    dropped: pd.DataFrame


def observe(table: Table, layout: Layout, when: Period | None, notes: Notes) -> Observations:
    """Read a table. `when` is the period of the whole table, if it has just one."""
    unit = table.find(layout.unit)
    period = table.find(layout.period) if when is None else None
    category = None if layout.category is None else table.find(layout.category)
    keys = [j for j in (unit, period, category) if j is not None]
    named = layout.parts if category is None else [layout.value]
    if named is None:
        skipped = fold(layout.period) if layout.period else None
        wanted = [j for j, h in enumerate(table.headings) if j not in keys and fold(h) != skipped]
    else:
        wanted = [table.find(name) for name in named]
    _refuse_repeats([table.headings[j] for j in keys + wanted], keys + wanted, "Column")
    if not wanted:
        check_parts([], f"{table.name} has only the columns {listing(table.headings)}.")

    columns = {j: read_column(table.columns[j]) for j in wanted}
    rows = sort_rows(table, unit, period, list(columns.values()), notes)
    rows = with_periods(rows) if when is None else rows.assign(period=when)
    dropped, rows = rows[rows["reason"] != ""], rows[rows["reason"] == ""].drop(columns="reason")
    if rows.empty:
        raise InputError(f"{table.name} has no row with both a unit and a period.")
    if category is not None:
        return Observations(table.name, *_long(table, layout, rows, columns, notes), dropped)

    _refuse_twice(table, rows, " If each part has its own row, set category and value.")
    index = rows.index.to_numpy()
    if named is None:
        columns = choose_parts(table, columns, index, when, notes)
    parts = [table.headings[j] for j in columns]
    _refuse_repeats(parts, parts, f"In {table.name}, the heading")
    check_parts(parts, f"The columns of {table.name} are {listing(table.headings)}.")
    amounts = read_amounts(table, columns, index, layout.decimal, notes)
    _check_percent_signs(table, columns, index, amounts)
    return Observations(table.name, rows, parts, amounts, dropped)


def _long(
    table: Table, layout: Layout, rows: pd.DataFrame, value: dict[int, Column], notes: Notes
) -> tuple[pd.DataFrame, list[str], Floats]:
    """Turn a row per category into a column per category, in order of first appearance."""
    codes, texts = pd.factorize(table.labels(table.find(layout.category))[rows.index])
    spelling: dict[str, str] = {}
    names = [spelling.setdefault(fold(text).rstrip("."), text or "(blank)") for text in texts]
    parts = list(spelling.values())
    if layout.parts is not None:
        parts = [parts[find(name, parts, "part", table.name)] for name in layout.parts]
        _refuse_repeats(parts, parts, "Part")
    check_parts(parts, f"The parts are the values in column {quote(layout.category)}.")
    if unnamed := [part for part in parts if fold(part) in MISSING or part == "(blank)"]:
        notes.warn(f"{table.name}: the category {listing(unnamed)} is kept as a part of its own.")
    column = pd.Index(parts).get_indexer(names)[codes]
    rows, column = rows[column >= 0], column[column >= 0]
    _refuse_twice(table, rows.assign(category=np.array(parts, object)[column]), "")

    row = rows.groupby(["unit", "period"], sort=False).ngroup().to_numpy()
    keys = rows.drop_duplicates()
    check_size(f"{table.name}, with a column per category,", len(keys), len(parts))
    amounts = np.zeros((len(keys), len(parts)))
    index = rows.index.to_numpy()
    amounts[row, column] = read_amounts(table, value, index, layout.decimal, notes)[:, 0]
    if lacking := amounts.size - len(rows):
        absent = [parts[j] for j in np.flatnonzero(np.bincount(column) < len(keys))]
        notes.warn(
            f"{table.name}: where a unit has no row for a category ({listing(absent)}; "
            f"{counted(lacking, 'time')}), the amount is taken as 0."
        )
    return keys, parts, amounts


def _refuse_repeats(names: Sequence[str], identities: Sequence[object], noun: str) -> None:
    if (repeats := pd.Index(identities).duplicated()).any():
        raise InputError(f"{noun} {quote(names[repeats.argmax()])} is given twice.")


def _refuse_twice(table: Table, keys: pd.DataFrame, advice: str) -> None:
    if (repeats := keys.duplicated()).any():
        second = repeats.idxmax()
        first = (keys == keys.loc[second]).all(axis=1).idxmax()
        what = ", ".join(f"{name} {quote(value)}" for name, value in keys.loc[second].items())
        raise InputError(
            f"{table.name} has {what} twice: in rows {first + table.first_row} and "
            f"{second + table.first_row}.{advice}"
        )


def _check_percent_signs(
    table: Table, columns: dict[int, Column], rows: np.ndarray, amounts: Floats
) -> None:
    """12% is 0.12, so a bare 30 among percentages would dwarf them."""
    signed = np.column_stack([column.percent[rows] for column in columns.values()])
    if not signed.any():
        return
    # A lone column without signs may be a count of the whole, which is found as a total.
    whole = np.isclose(np.where(signed, amounts, 0).sum(axis=1), 1, atol=0.05)
    bare = ~signed & (amounts > 1) & signed.any(axis=1, keepdims=True)
    if (bare := bare & (signed.any(axis=0) | (whole.mean() < 0.5))).any():
        i, j = np.argwhere(bare)[0]
        raise InputError(
            f"{table.cell(rows[i], list(columns)[j])} beside percentages. Give every part a "
            "percent sign, or choose the columns with the parts option."
        )
