"""A feed's own measure of how much of each unit is counted."""

from collections.abc import Sequence

import numpy as np

from svmc.geometry import Floats
from svmc.reading.numbers import read_column
from svmc.reading.options import Options, as_names
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import quote

Counted = str | Sequence[str] | int | None


def counted_columns(counted: Counted, table: Table) -> list[int]:
    """Return the positions of the one or two columns that the option names, if it names any."""
    if not isinstance(counted, str | list | tuple | int | float | None):
        raise InputError(f"counted is a name, a list of two names or 1, not {type(counted)}.")
    if counted is None or counted == 1:
        return []
    if isinstance(counted, int | float) or len(names := as_names(counted)) not in (1, 2):
        raise InputError(
            "counted names a column with the fraction or percentage counted, or two columns such "
            f"as precincts in and all precincts. 1 says that every row is final. It is {counted!r}."
        )
    return [table.find(name) for name in names]


def read_counted(
    table: Table, columns: list[int], rows: np.ndarray, units: np.ndarray, options: Options
) -> Floats:
    """Return the fraction in each of these rows of the table, or NaN where it gives none.

    A lone column has percentages if it has any number above 1.
    """

    def refuse(is_wrong: np.ndarray, column: int, fault: str) -> None:
        if is_wrong.any():
            raise InputError(
                f"{table.cell(rows[is_wrong.argmax()], column)}, {fault}. Correct it, or set "
                f"{quote(units[is_wrong.argmax()])} aside with the exclude option."
            )

    def numbers(column: int) -> Floats:
        cells = read_column(table.columns[column].iloc[rows], options.missing)
        has_commas = options.decimal == "," or np.isnan(cells.point[cells.number]).any()
        values = cells.comma if has_commas else cells.point
        refuse(cells.text | (cells.number & ~(values >= 0)), column, "which is no amount counted")
        return np.where(cells.percent & np.any(values[~cells.percent] > 1), 100 * values, values)

    if not columns:
        return np.full(len(rows), np.nan)
    done = numbers(columns[0])
    whole = numbers(columns[1]) if columns[1:] else np.full(len(rows), 100 if any(done > 1) else 1)
    refuse(done > whole, columns[0], "which is more than all that there is to count")
    return done / np.where(whole > 0, whole, np.nan)
