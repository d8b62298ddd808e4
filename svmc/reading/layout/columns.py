"""Which columns hold amounts, and what their headings say."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from svmc.periods import Period, as_period
from svmc.periods.names import dated_meanings
from svmc.reading.dated import Heading, split_headings
from svmc.reading.layout.dimensions import varies
from svmc.reading.layout.rows import KeyedRows
from svmc.reading.layout.time_columns import PIECES, piece_named
from svmc.reading.numbers import ParsedColumn
from svmc.reading.table import JOINT, Table, by_place
from svmc.support.errors import InputError
from svmc.support.messages import fold, label, listing, quote, select, words
from svmc.support.notes import Notes

# The last form is the Census Bureau's: B19001_002M is the margin of B19001_002E.
_MARGIN = re.compile(r"margins?[ _]of[ _]error|(^|[\W_])moe($|[\W_])|_\d{3,4}P?MA?$", re.IGNORECASE)
_LATITUDE = {"lat", "latitude", "latitud", "latitudine", "intptlat", "breitengrad"}
_LONGITUDE = {
    "lon",
    "lng",
    "long",
    "longitude",
    "longitud",
    "longitudine",
    "intptlon",
    "intptlong",
    "längengrad",
}
_NEARLY_NUMBER = r"\d[\d.,]*(?!st|nd|rd|th) ?\D{1,3}|([(\[<>≤≥~*] ?|[a-z] )\d[\d.,]*\D*"
_FEW_MARKS = 3  # distinct texts among numbers, which may then stand for suppressed amounts
_BOUND = r"[<>≤≥] ?[\d.,]+"
_ROW_ID = re.compile(r"(row |record |obs )?(id|index|idx|key)|row|rowid|obs|record")
_ROW_COUNT = re.compile(r"(.* )?(no|nr|num|number|rank)|serial|seq|line|x|t|time|")
_SAMPLE_ROWS = 1_000
_FEWEST_NUMBERED = 6


def dated_headings(table: Table, skipped: list[int], may_be_bare: bool) -> dict[int, Heading]:
    """The headings that are periods, or that hold one."""
    split = split_headings(table.headings, may_be_bare)
    return {j: heading for j, heading in split.items() if j not in skipped}


def plain_headings(table: Table, skipped: list[int], when: Period | None) -> dict[int, Heading]:
    """The headings as names. In a table of the period `when` alone, red_2010 is red."""
    headings = {j: Heading(each) for j, each in enumerate(table.headings) if j not in skipped}
    dated = {} if when is None else dated_headings(table, skipped, may_be_bare=False)
    if len(dated) > 1 and _all_name([each.period for each in dated.values()], when):
        headings |= {j: Heading(each.name) for j, each in dated.items()}
    return headings


def _all_name(cells: Iterable[Any], when: Period | None) -> bool:
    """Whether every cell is the period `when`, or its year."""
    names = {when, *(meaning.year for meaning in dated_meanings([when])[0])}
    return all(as_period(cell) in names for cell in cells)


def named_columns(table: Table, headings: dict[int, Heading], names: list[str]) -> list[int]:
    """The columns that `names` ask for, in that order. One name may cover several periods."""
    distinct = list(dict.fromkeys(each.name for each in headings.values()))
    names = [_in_full(table, name, distinct, headings) for name in names]
    chosen = [distinct[i] for i in select(names, distinct, "column", table.name)]
    return [j for name in chosen for j, each in headings.items() if each.name == name]


def _in_full(table: Table, name: str, distinct: list[str], headings: dict[int, Heading]) -> str:
    """The name that a column has in `headings`, if it was asked for by another."""
    if fold(name) in map(fold, distinct):
        return name
    if table.has(name) and (j := table.find(name)) in headings and not headings[j].period:
        return headings[j].name
    below = [each for each in distinct if fold(each).startswith(fold(name) + JOINT)]
    if len(below) > 1:
        pattern = f"*{JOINT}{below[0].partition(JOINT)[2]}"
        raise InputError(
            f"In {table.name}, {quote(name)} spans the columns {listing(below)}. Name them in "
            f"full in the parts option, or with a pattern such as {quote(pattern)}."
        )
    found = below or [each for each in distinct if fold(each).endswith(JOINT + fold(name))]
    return found[0] if len(found) == 1 else name


def refuse_sub_columns(table: Table, names: list[str]) -> None:
    """Sub-columns that recur under several headings are seldom all parts of one whole."""
    lower = [name.partition(JOINT)[2] for name in dict.fromkeys(names) if JOINT in name]
    if table.stacked and 1 < len(kinds := list(dict.fromkeys(lower))) < len(lower):
        raise InputError(
            f"The headings of {table.name} have the sub-columns {listing(kinds)}. Choose among "
            f"them in the parts option, as with {quote(f'*{JOINT}{kinds[0]}')}; '*' takes all."
        )


def amount_columns(
    table: Table,
    columns: dict[int, ParsedColumn],
    rows: KeyedRows,
    period: Period | None,
    notes: Notes,
) -> tuple[dict[int, ParsedColumn], dict[int, str]]:
    """Return the columns that hold amounts, and why any column, chosen or not, is in doubt.

    `period` is that of a table that has just one.
    """
    chosen, suspects, left_out = {}, {}, dict[str, list[str]]()
    coordinates, at = coordinates_among(table.headings), rows.positions
    for j, column in columns.items():
        heading, numbers = table.headings[j], at[column.number[at]]
        reason = "coordinates" if j in coordinates else _objection(table, j, column, at, period)
        if reason is None:
            if not heading:
                raise InputError(
                    f"{table.row(numbers[0])} has a number in column {j + 1}, which has no "
                    "heading. Give it one, or choose the columns with the parts option, where "
                    f"it is called {quote(by_place(j))}."
                )
            if _counts_rows(column) and np.nanmin(column.point) <= 1:
                suspects[j] = "counts up like the number of a row"
            chosen[j] = column
        elif reason == "text" and heading and _may_be_amounts(table, j, column, rows):
            example = label(table.columns[j].iloc[at[column.text[at]][0]])
            suspects[j] = f"is mostly text, such as {quote(example)}, which may stand for amounts"
        elif heading or len(numbers):
            left_out.setdefault(reason, []).append(table.title(j))
    for reason, headings in left_out.items():
        notes.tell(f"{table.name}: left out {listing(headings)} ({reason}).")
    return chosen, suspects


def _may_be_amounts(table: Table, j: int, column: ParsedColumn, rows: KeyedRows) -> bool:
    """Whether a column of text has bounds or a few marks in place of numbers, and is no name."""
    at, texts = rows.positions, rows.positions[column.text[rows.positions]]
    if _mostly(_BOUND, table, j, at):
        return True
    if not (column.number[at].any() or _mostly(_NEARLY_NUMBER, table, j, at)):
        return False
    is_name = len(rows.unit.names) < len(at) and not varies(table.labels(j).at(at), rows.unit.codes)
    has_few_marks = len(table.labels(j).at(texts).names) <= _FEW_MARKS
    return not is_name and (has_few_marks or _mostly(_NEARLY_NUMBER, table, j, texts))


def coordinates_among(headings: list[str]) -> list[int]:
    """A latitude and then a longitude. Either word alone may name a part."""
    spelt = [{word.rstrip("0123456789") for word in words(each).split()} for each in headings]
    north, east = ([j for j, own in enumerate(spelt) if own & x] for x in (_LATITUDE, _LONGITUDE))
    return north + east if north and east else []


def _objection(
    table: Table, j: int, column: ParsedColumn, rows: np.ndarray, period: Period | None
) -> str | None:
    """Why a column is not a part, if there is a reason."""
    numbers, cells = rows[column.number[rows]], table.columns[j]
    # The labels above the first row of data describe a column as its heading does.
    above = [label(cell) for cell in cells.iloc[: min(rows[0], 3)]]
    if any(_MARGIN.search(name) for name in [table.headings[j], *above]):
        return "margins of error"
    if column.text[rows].sum() > len(numbers):
        # Numbers among bounds such as <0.5 are amounts, and the bounds are then refused.
        bounds = len(numbers) and _mostly(_BOUND, table, j, rows[column.text[rows]])
        return None if bounds else "text"
    if not len(numbers):
        return None if column.bracketed[rows].any() else "no values"
    titled = [table.title(k) != by_place(k) for k in range(len(table.headings))]
    if any(titled) and not any(titled[: j + 1]):
        return "no heading"
    if _numbers_the_rows(table.headings[j], j == 0, column):
        return "row numbers"
    piece = piece_named(table.headings[j])
    if piece and np.isin(column.point[numbers], PIECES[piece][0]).all():
        return "part of the period" if period is None else "the period"
    sample = cells.iloc[numbers[:_SAMPLE_ROWS]]
    if period is not None and _all_name(sample, period):
        return "the period"
    if _are_codes(sample):
        return "codes with leading zeros"
    return None


def _numbers_the_rows(heading: str, is_first: bool, column: ParsedColumn) -> bool:
    """Tell row numbers by their name, or their place and values. "No" may head votes as well."""
    name, values = words(heading), column.point[column.number]
    if _ROW_ID.fullmatch(name) and (values == values.round()).all():
        return len(np.unique(values)) == len(values) or _counts_rows(column)
    return (is_first or bool(_ROW_COUNT.fullmatch(name))) and _counts_rows(column)


def _counts_rows(column: ParsedColumn) -> bool:
    """Whether the numbers mostly rise by 1 from row to row, as they stand or once sorted."""
    values = column.point[column.number]
    if len(values) < _FEWEST_NUMBERED or not np.isfinite(values).all():
        return False
    return bool((np.diff(values) == 1).mean() >= 0.75 or (np.diff(np.sort(values)) == 1).all())


def _mostly(pattern: str, table: Table, j: int, rows: np.ndarray) -> bool:
    cells = table.columns[j].iloc[rows[:_SAMPLE_ROWS]].tolist()
    return sum(bool(re.fullmatch(pattern, label(cell))) for cell in cells) > len(cells) / 2


def _are_codes(cells: pd.Series) -> bool:
    """Whole numbers of one width, padded with zeros."""
    width = len(label(cells.iloc[0]))
    whole = all(text.isdigit() and len(text) == width for text in map(label, cells))
    return whole and width > 1 and any(label(cell).startswith("0") for cell in cells)
