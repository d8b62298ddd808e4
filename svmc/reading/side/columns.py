"""The cells of a side table, as numbers or as text, for each period and unit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from svmc.data.side import COVARIATE, GROUP, NAME, WEIGHT, Column
from svmc.reading.layout.amounts import Block, codes_for_gaps, read_numbers
from svmc.reading.numbers import read_column
from svmc.reading.options import Options
from svmc.reading.side.keys import Keys
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import fold
from svmc.support.notes import Notes

LIMITS = {"latitude": (-90, 90), "longitude": (-180, 360), WEIGHT: (0, np.inf)}


class Asked(NamedTuple):
    """A column of the table, and what it is to be used for."""

    position: int
    role: str
    known_ahead: bool = False


def read_cells(
    table: Table, asked: list[Asked], rows: np.ndarray, options: Options, notes: Notes
) -> list[np.ndarray]:
    """The values in `rows`. A covariate is a category if most of its cells are text."""
    columns = {
        j: read_column(table.columns[j], options.missing, options.zero)
        for j, role, _ in asked
        if role not in (NAME, GROUP)
    }

    def is_number(j: int, role: str, _: bool) -> bool:
        if role != COVARIATE:
            return role not in (NAME, GROUP)
        is_categorical = isinstance(table.columns[j].dtype, pd.CategoricalDtype)
        return not is_categorical and columns[j].text[rows].sum() <= columns[j].number[rows].sum()

    numeric = {each.position: columns[each.position] for each in asked if is_number(*each)}
    numbers = _numbers(Block(table, numeric, rows), options, notes) if numeric else {}
    for j, role, _ in asked:
        if role in LIMITS:
            _check_range(table, j, rows, numbers[j], role)
    return [
        numbers[each.position] if is_number(*each) else _texts(table, each.position, rows, options)
        for each in asked
    ]


def _texts(table: Table, j: int, rows: np.ndarray, options: Options) -> np.ndarray:
    """Return the cells as text, with one spelling for names that differ only in case or spacing."""
    labels, spelling = table.labels(j).at(rows), dict.fromkeys(map(fold, options.missing), "")
    return labels.renamed([spelling.setdefault(fold(name), name) for name in labels.names]).values


def _numbers(block: Block, options: Options, notes: Notes) -> dict[int, np.ndarray]:
    values, faults = read_numbers(block, options, notes)
    doubts = [block.doubt(fault) for fault in faults if fault.cells.any()]
    for (j, column), own in zip(block.columns.items(), values.T, strict=True):
        alone = Block(block.table, {j: column}, block.rows)
        if (fault := codes_for_gaps(alone, own[:, None], options, notes)).cells.any():
            doubts.append(alone.doubt(fault))
            own[fault.cells[:, 0]] = np.nan
    for doubt in doubts:
        notes.doubt(*doubt)
    return dict(zip(block.columns, values.T, strict=True))


def _check_range(table: Table, j: int, rows: np.ndarray, values: np.ndarray, role: str) -> None:
    low, high = LIMITS[role]
    if (outside := (values < low) | (values > high)).any():
        limits = f"from {low} to {high} degrees" if role != WEIGHT else "at 0 or above"
        raise InputError(
            f"{table.cell(rows[outside.argmax()], j)}, but a {role} lies {limits}. Correct it, or "
            "list it in the join's missing option if it marks a gap."
        )


def refuse_conflicts(table: Table, j: int, column: Column, keys: Keys, dated: bool) -> None:
    """Rows of one key must agree. `column` has a value for each row."""
    given = np.flatnonzero(column.given(column.values))
    first = pd.Series(column.values[given]).groupby(keys.key[given]).transform("first").to_numpy()
    if (differs := column.values[given] != first).any():
        advice = "Choose with the where option." if dated else "Set the join's period option."
        raise InputError(
            f"{table.cell(keys.rows[given[differs.argmax()]], j)}, but an earlier row of the same "
            f"unit{' and period' * dated} has another value. {advice}"
        )


def by_period(column: Column, keys: Keys, periods: int, units: int) -> Column:
    """Spread a value for each row out to one for each period and unit, where the table has one."""
    given = column.given(column.values) & (keys.period < periods)
    values = np.full((periods, units), "" if column.is_text else np.nan, column.values.dtype)
    values[keys.period[given], keys.unit[given]] = column.values[given]  # the latest is kept
    return column._replace(values=values)
