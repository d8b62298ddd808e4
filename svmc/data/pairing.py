"""Two DataFrames, with their rows and columns matched by label."""

import numpy as np
import pandas as pd

from svmc.support.errors import InputError
from svmc.support.messages import listing

ADVICE = "Index both by their units, or pass .to_numpy() to pair the rows by position."


def pair_frames(
    start: pd.DataFrame, end: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Return both in the order of `start`, and the labels of rows that only one has."""
    end = _with_columns_of(start, end)
    shared = start.index[start.index.isin(end.index)]
    if start.index.equals(end.index):
        return start, end, np.array([])
    if shared.empty or not (start.index.is_unique and end.index.is_unique):
        fault = "have no label in common" if shared.empty else "differ in labels, and some repeat"
        raise InputError(f"The rows of start and end {fault}. {ADVICE}")
    before, after = start.loc[shared], end.loc[shared]
    if len(shared) < len(start) == len(end) and before.equals(after):
        raise InputError(f"end is start shifted along its rows, with their labels. {ADVICE}")
    return before, after, start.index.symmetric_difference(end.index, sort=False).to_numpy()


def _with_columns_of(start: pd.DataFrame, end: pd.DataFrame) -> pd.DataFrame:
    ours, theirs = start.columns.tolist(), end.columns.tolist()
    if ours == theirs:
        return end
    if set(ours) == set(theirs) and start.columns.is_unique:
        return end[ours]
    raise InputError(
        f"start has the columns {listing(ours)}, but end has {listing(theirs)}. Name them alike, "
        "or pass .to_numpy() to pair them by position."
    )
