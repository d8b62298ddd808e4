"""Two DataFrames, with their rows and columns matched by label."""

import numpy as np
import pandas as pd

from svmc.errors import InputError
from svmc.messages import listing, log


def pair_frames(
    start: pd.DataFrame, end: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Both in the order of `start`, and the labels of rows that only one has.

    Labels that have nothing in common cannot pair anything, and leave it to position.
    """
    end = _with_columns_of(start, end)
    shared = start.index[start.index.isin(end.index)]
    if start.index.equals(end.index):
        return start, end, np.array([])
    if shared.empty:
        log.warning("start and end have no row label in common, so rows are paired by position.")
        return start, end, np.array([])
    if not (start.index.is_unique and end.index.is_unique):
        raise InputError(
            "The row labels of start and end differ, and some repeat. Give each row a label of "
            "its own, or pass .to_numpy() to pair the rows by position."
        )
    before, after = start.loc[shared], end.loc[shared]
    if len(shared) < len(start) == len(end) and before.equals(after):
        log.warning("end is start shifted along its rows, so rows are paired by position.")
        return start, end, np.array([])
    log.warning("Rows are paired by their labels. To pair them by position, pass .to_numpy().")
    return before, after, start.index.symmetric_difference(end.index, sort=False).to_numpy()


def _with_columns_of(start: pd.DataFrame, end: pd.DataFrame) -> pd.DataFrame:
    ours, theirs = start.columns.tolist(), end.columns.tolist()
    if ours == theirs:
        return end
    if set(ours) == set(theirs) and start.columns.is_unique:
        return end[ours]
    if len(ours) != len(theirs) or any(
        one != other and one in theirs for one, other in zip(ours, theirs, strict=True)
    ):
        raise InputError(
            f"start has the columns {listing(ours)}, but end has {listing(theirs)}. Name them "
            "alike, or pass .to_numpy() to pair them by position."
        )
    log.warning("The columns %s are paired by position with %s.", listing(ours), listing(theirs))
    return end
