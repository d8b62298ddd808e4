"""Checks that what a fit is asked about is like the data that it was fitted to."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svmc import geometry
from svmc.data import Directions
from svmc.data.directions import as_floats, as_rows, check_data, refuse_cells
from svmc.data.history import History
from svmc.errors import InputError


def as_locations(locations: ArrayLike, fitted: Directions | History) -> np.ndarray:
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
