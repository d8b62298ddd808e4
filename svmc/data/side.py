"""What is known of the units beside their shares: names, places, groups, covariates and weights."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from svmc.geometry import Floats
from svmc.support.errors import InputError
from svmc.support.messages import listing, quote

NAME, GROUP, COVARIATE, WEIGHT = "name", "group", "covariate", "weight"
ON_THE_GLOBE, ON_A_PLANE = ("longitude", "latitude"), ("x", "y")


class Column(NamedTuple):
    """A joined column.

    `values` is (period, unit), with one row if nothing varies. A blank is NaN, or "" in text. Only
    a column that is `known_ahead` has rows beyond the last period.
    """

    role: str
    heading: str
    values: np.ndarray
    known_ahead: bool = False

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    @property
    def changes(self) -> bool:
        """Whether any unit's value differs between rows, or may do so beyond them."""
        same = (self.values == self.values[0]) | ~(
            self.given(self.values) | self.given(self.values[0])
        )
        return self.known_ahead or not same.all()

    def given(self, values: np.ndarray) -> np.ndarray:
        """Which of these values of the column are not blank."""
        return values != "" if self.is_text else ~np.isnan(values)

    def carried_forward(self, periods: int | None = None) -> Self:
        """Give a blank the unit's last earlier value: in the first `periods`, or else in all."""
        values = self.values.copy()
        for t in range(1, len(values[:periods])):
            values[t] = np.where(self.given(values[t]), values[t], values[t - 1])
        return self._replace(values=values)

    def at(self, rows: np.ndarray | int, units: np.ndarray) -> np.ndarray:
        """Each unit's value in its row, which is blank for a unit or a row numbered -1.

        Beyond the last row, what is known ahead is blank too, and anything else stays as it was.
        """
        rows = np.asarray(rows)
        unknown = (units < 0) | (rows < 0) | (self.known_ahead & (rows >= len(self.values)))
        values = self.values[np.minimum(rows, len(self.values) - 1), units]
        return np.where(unknown, "" if self.is_text else np.nan, values).astype(values.dtype)


@dataclass(frozen=True, eq=False, repr=False)
class SideTable:
    """All the joined columns. `positions` places their rows on the panel's calendar.

    The first `seen` rows are periods of the panel, and the others follow its last.
    """

    units: np.ndarray = field(default_factory=lambda: np.empty(0, object))
    positions: Floats = field(default_factory=lambda: np.empty(0))
    seen: int = 0
    columns: tuple[Column, ...] = ()
    # For each column that is known ahead, the options that read a table of its later values.
    options: dict[str, dict[str, Any]] = field(default_factory=dict)

    def having(self, *roles: str) -> list[Column]:
        return [column for role in roles for column in self.columns if column.role == role]

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.units, dtype=object)

    def find(self, units: Collection) -> np.ndarray:
        """The number of each unit, or -1."""
        return self._index.get_indexer(pd.Index(list(units), dtype=object, tupleize_cols=False))

    def row_at(self, position: float) -> int:
        """The number of the row at a position on the calendar, or else one beyond the last."""
        rows = np.flatnonzero(np.isclose(self.positions, position, rtol=1e-12))
        return int(rows[0]) if len(rows) else len(self.positions)

    def latest(self, column: Column, units: Collection) -> np.ndarray:
        """Each unit's value in the last period."""
        return column.at(self.seen - 1, self.find(units))

    def names(self, units: Collection) -> np.ndarray | None:
        return next((self.latest(column, units) for column in self.having(NAME)), None)

    def weights(self, units: Collection) -> Floats | None:
        """Return the units' joined weights, if there are any. A blank one is refused."""
        for column in self.having(WEIGHT):
            weights = self.latest(column, units)
            if lacking := [x for x, w in zip(units, weights, strict=True) if np.isnan(w)]:
                raise InputError(
                    f"The weight {quote(column.heading)} is blank for {listing(lacking)}, so a "
                    "total cannot be taken. Fill it in, leave such units out with the exclude "
                    "option of read_panel, or join no weight."
                )
            return weights
        return None

    def labels(self, units: Collection) -> list[str]:
        """Units as they are shown: "Kings (36047)" where the name is known."""
        codes, names = list(map(str, units)), self.names(units)
        if names is None:
            return codes
        pairs = zip(names, codes, strict=True)
        return [code if name in ("", code) else f"{name} ({code})" for name, code in pairs]

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table with any names in a column after its `unit`."""
        if (names := self.names(table["unit"])) is not None:
            table = table.copy()
            table.insert(list(table).index("unit") + 1, "name", names, allow_duplicates=True)
        return table

    @property
    def is_on_the_globe(self) -> bool:
        return bool(self.having(*ON_THE_GLOBE))

    def places(self, units: Collection) -> Floats | None:
        """Return (unit, 2): longitude and latitude in degrees, or x and y."""
        columns = self.having(*ON_THE_GLOBE, *ON_A_PLANE)
        return np.column_stack([self.latest(each, units) for each in columns]) if columns else None

    def joined(self, other: Self) -> Self:
        """Add the columns of another table of the same panel, which replace any like them."""

        def kind(column: Column) -> str:
            if column.role in (GROUP, COVARIATE):
                return f"column {column.heading}"
            return "place" if column.role in (*ON_THE_GLOBE, *ON_A_PLANE) else column.role

        kept = [each for each in self.columns if kind(each) not in map(kind, other.columns)]
        positions = max(self.positions, other.positions, key=len)
        columns, options = (*kept, *other.columns), self.options | other.options
        return replace(other, positions=positions, columns=columns, options=options)

    def between(self, first: int, last: int) -> Self:
        """What was known from period number `first` to number `last`."""
        rows = np.arange(first, len(self.positions))
        return self._of_rows(rows, last + 1 - first, self.positions[rows])

    def of_pair(self, start: int, end: int) -> Self:
        """Return the table for a panel that has just these two periods, at times 0 and 1."""
        return self._of_rows(np.array([start, end]), 2, np.arange(2.0))

    def _of_rows(self, rows: np.ndarray, seen: int, positions: Floats) -> Self:
        def cut(column: Column) -> Column:
            if len(column.values) == 1:
                return column
            kept = rows[rows < len(column.values)] if column.known_ahead else rows[:seen]
            return column._replace(values=column.values[kept])

        columns = tuple(map(cut, self.columns))
        return replace(self, positions=positions, seen=seen, columns=columns) if columns else self

    def saved(self) -> dict[str, Any]:
        """Return everything, for JSON."""
        columns = [
            each._asdict() | {"values": each.values.tolist(), "is_text": each.is_text}
            for each in self.columns
        ]
        rows = {"positions": self.positions.tolist(), "seen": self.seen}
        return {"units": self.units.tolist(), **rows, "columns": columns, "options": self.options}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        def column(values: list, is_text: bool, **about: Any) -> Column:
            return Column(values=np.array(values, object if is_text else float), **about)

        units, positions = np.array(saved["units"], object), np.array(saved["positions"], float)
        columns = tuple(column(**x) for x in saved["columns"])
        return cls(units, positions, saved["seen"], columns, saved.get("options", {}))


NO_SIDE_TABLE = SideTable()


def side_table_of(data: object) -> SideTable:
    """Return the side table of any data. It is empty unless something was joined to their panel."""
    return getattr(data, "side", NO_SIDE_TABLE)
