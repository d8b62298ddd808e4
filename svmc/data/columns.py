"""Which columns are parts, when the user has not said."""

import re

import numpy as np

from svmc.data.labels import Period, as_period, label
from svmc.data.messages import Notes, listing
from svmc.data.numbers import Column
from svmc.data.table import Table
from svmc.errors import InputError

# The last form is the Census Bureau's: B19001_002M is the margin of B19001_002E.
_MARGIN = re.compile(r"margins?[ _]of[ _]error|(^|[\W_])moe($|[\W_])|_\d{3,4}P?MA?$", re.IGNORECASE)
_SAMPLE_ROWS = 1_000


def choose_parts(
    table: Table, columns: dict[int, Column], rows: np.ndarray, period: Period | None, notes: Notes
) -> dict[int, Column]:
    """The columns that hold amounts in `rows`; `period` is that of a one-period table."""
    chosen: dict[int, Column] = {}
    left_out: dict[str, list[str]] = {}
    for j, column in columns.items():
        heading, numbers = table.headings[j], rows[column.number[rows]]
        if (reason := _objection(table, j, column, rows, period)) is None:
            if not heading:
                raise InputError(
                    f"{table.row(numbers[0])} has a number in column {j + 1}, which has no "
                    "heading. Give it one, or choose the columns with the parts option."
                )
            chosen[j] = column
        elif reason == "text" and len(numbers):
            notes.warn(
                f"{table.cell(rows[column.text[rows]][0], j)} and is mostly text, so the column "
                "is not a part. If it should be, correct its cells."
            )
        elif heading or len(numbers):
            left_out.setdefault(reason, []).append(heading or f"column {j + 1}")
    for reason, headings in left_out.items():
        report = notes.tell if reason in ("text", "row numbers") else notes.warn
        report(f"{table.name}: left out {listing(headings)} ({reason}).")
    return chosen


def _objection(
    table: Table, j: int, column: Column, rows: np.ndarray, period: Period | None
) -> str | None:
    """Why a column is not a part, if there is a reason."""
    numbers, cells = rows[column.number[rows]], table.columns[j]
    # The labels above the first row of data describe a column as its heading does.
    above = [label(cell) for cell in cells.iloc[: min(rows[0], 3)]]
    if any(_MARGIN.search(name) for name in [table.headings[j], *above]):
        return "margins of error"
    if column.text[rows].sum() > len(numbers):
        return "text"
    if not len(numbers):
        return "no values"
    if not any(table.headings[: j + 1]):
        return "row numbers"
    sample = [label(cell) for cell in cells.iloc[numbers[:_SAMPLE_ROWS]]]
    if period is not None and {as_period(text) for text in sample} == {period}:
        return "the period"
    if _are_codes(sample):
        return "codes with leading zeros"
    return None


def _are_codes(texts: list[str]) -> bool:
    """Whole numbers of one width, padded with zeros."""
    padded = any(re.fullmatch(r"0\d+", text) for text in texts)
    return padded and all(text.isdigit() and len(text) == len(texts[0]) for text in texts)
