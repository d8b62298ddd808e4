"""Checks that what a fit is asked about is like the data that it was fitted to."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svmc import geometry
from svmc.data import Directions
from svmc.data.directions import as_floats, as_rows, check_data, refuse_cells
from svmc.data.history import History
from svmc.data.observations import Observations, RowData, as_data
from svmc.models import Model
from svmc.support.errors import InputError

Where = ArrayLike | RowData | Mapping  # locations, or data like those that were fitted


def as_locations(locations: Where, fitted: RowData | History) -> np.ndarray:
    """Rows like those of `fitted`. Compositions may be counts or percentages."""
    width, parts = fitted.locations.shape[1], fitted.parts
    if isinstance(locations, pd.DataFrame) and parts and set(parts) <= set(locations):
        locations = locations[list(parts)]
    x = as_floats("locations", locations)
    x = as_rows("locations", x[None] if x.shape == (width,) else x)
    if x.shape[1] != width or not len(x):
        raise InputError(f"locations must have shape (n, {width}), n above 0, not {x.shape}.")
    if parts is None:
        return x
    refuse_cells("locations", x, x < 0, "a share cannot be negative")
    totals = x.sum(axis=1)
    refuse_cells("locations", totals, totals == 0, "the total must be above 0")
    return geometry.normalise(x)


def check_alike(data: Directions, fitted: Directions) -> None:
    check_data(data)
    for name in ("locations", "directions"):
        has, needs = (getattr(each, name).shape[1] for each in (data, fitted))
        if has != needs:
            raise InputError(f"These {name} have {has} columns, but the fit's have {needs}.")
    ours, theirs = fitted.parts or (), data.parts or ()
    if ours != theirs and set(ours) == set(theirs):
        raise InputError(f"These data have the parts in the order {theirs}, not {ours}.")


def rows_to_score(data: Any, model: Model, fitted: RowData) -> RowData:
    rows = _alike(model.accept(data), fitted)
    for read in (model.prior, model.observe):
        _check_columns(read, rows, "Give data like those that were fitted.")
    return rows


def rows_at(locations: Where, model: Model, fitted: RowData) -> RowData:
    """Make rows of bare locations, or take data like those fitted, for a model that needs more."""
    is_table = isinstance(locations, pd.DataFrame) and "locations" in locations
    if is_table or isinstance(locations, RowData | Mapping):
        rows = _alike(as_data(locations), fitted)
    elif isinstance(fitted, Directions):
        x = as_locations(locations, fitted)
        rows = Directions(x, fitted.directions[[0] * len(x)], parts=fitted.parts)
    else:
        rows = Observations({"locations": as_locations(locations, fitted)})
    _check_columns(model.prior, rows, "In place of locations, give data like those fitted.")
    return rows


def _alike(rows: RowData, fitted: RowData) -> RowData:
    if isinstance(fitted, Directions):
        check_alike(rows, fitted)  # type: ignore[arg-type]
        return rows
    for name, column in fitted.columns.items():
        if (shape := getattr(rows, name, column).shape)[1:] != column.shape[1:]:
            raise InputError(f"Here {name} has shape {shape}, but the fit's has {column.shape}.")
    return rows


def _check_columns(read: Callable[[RowData], Any], rows: RowData, advice: str) -> None:
    try:
        read(rows)
    except AttributeError as error:
        raise InputError(f"The model needs more than it was given: {error}. {advice}") from error
