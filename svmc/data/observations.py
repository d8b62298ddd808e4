"""Named columns of numbers at locations: the data of a model that is not of directions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from svmc.data.directions import Directions, as_floats, as_rows, check_data, refuse_cells
from svmc.support.errors import InputError
from svmc.support.messages import counted, listing


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Each column is an attribute, with a row for each observation. One is `locations` (n, any)."""

    columns: dict[str, np.ndarray]
    parts: ClassVar[None] = None

    @classmethod
    def of(cls, data: Any) -> Self:
        """Take a dict of arrays, a DataFrame, or an object that has the arrays as attributes."""
        if isinstance(data, cls):
            return data
        if not isinstance(named := data, Mapping | pd.DataFrame):
            named = data._asdict() if hasattr(data, "_asdict") else getattr(data, "__dict__", {})
        if "locations" not in named:
            raise InputError(
                "The data must be Moves, Directions or a dict of arrays of which one is "
                f"'locations', and this {type(data).__name__} has no locations."
            )
        columns = {name: _column(name, values) for name, values in named.items()}
        columns["locations"] = as_rows("locations", columns["locations"])
        if not (n := len(columns["locations"])):
            raise InputError("The data hold no rows.")
        for name, column in columns.items():
            if len(column) != n:
                rows = counted(len(column), "row")
                raise InputError(f"{name} has {rows}, but locations has {n:,}.")
        return cls(columns)

    def take(self, index: np.ndarray) -> Self:
        return type(self)({name: column[index] for name, column in self.columns.items()})

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in (columns := vars(self).get("columns", {})):
            raise AttributeError(f"the data have no column {name!r}, only {listing(list(columns))}")
        return columns[name]

    def __len__(self) -> int:
        return len(self.locations)

    def __repr__(self) -> str:
        return f"<Observations: {counted(len(self), 'row')} of {listing(list(self.columns))}>"


RowData = Directions | Observations  # data with a row for each observation


def as_data(data: Any) -> RowData:
    if not isinstance(data, Directions):
        return Observations.of(data)
    check_data(data)
    return data


def _column(name: Any, values: Any) -> np.ndarray:
    """A copy, in which whole numbers stay whole so that they can serve as indices."""
    if not (isinstance(name, str) and name.isidentifier()) or name in ("columns", "parts", "take"):
        raise InputError(f"{name!r} cannot be the name of a column, which a model reads as data.y.")
    column = as_floats(name, values)
    if not column.ndim:
        raise InputError(f"{name} must have one row per observation, and not be a single number.")
    refuse_cells(name, column, ~np.isfinite(column), "every value must be finite")
    return column.astype(int) if np.asarray(values).dtype.kind in "iub" else column
