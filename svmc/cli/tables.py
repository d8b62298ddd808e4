"""Moves as CSV files."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from svmc import geometry
from svmc.data import Moves, move


def beside(*tables: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Columns side by side. A part may have the name of any other column."""
    return pd.concat([table.reset_index(drop=True) for table in tables], axis="columns")


def shares(rows: np.ndarray, parts: Sequence[str] | None) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=parts)


def directions(vectors: np.ndarray) -> pd.DataFrame:
    """The angles, in radians, and then the vector."""
    named = {"angle": geometry.to_angles(vectors), "direction": vectors}
    return pd.DataFrame(
        {f"{name}_{j}": x for name, rows in named.items() for j, x in enumerate(rows.T, start=1)}
    )


def of_moves(moves: Moves) -> pd.DataFrame:
    return beside(
        pd.Series(moves.units, name="unit"),
        shares(moves.locations, moves.parts),
        directions(moves.directions),
        pd.Series(moves.distance, name="distance"),
    )


def as_panel(moves: Moves) -> pd.DataFrame:
    """A row for each unit in period 1, and in period 2 at the end of its move."""
    reached = move(moves.locations, moves.directions, moves.distance)
    keys = pd.DataFrame({"unit": moves.units.repeat(2), "period": np.tile([1, 2], len(moves))})
    rows = np.stack([moves.locations, reached], axis=1).reshape(len(keys), -1)
    return beside(keys, shares(rows, moves.parts))
