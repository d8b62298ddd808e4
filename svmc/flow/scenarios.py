"""Later values of what is known ahead: those that were joined, or those of a scenario."""

from dataclasses import replace

import numpy as np

from svmc.data.history import History
from svmc.data.side import Column
from svmc.flow.side import FARTHEST
from svmc.reading.formats.files import Source
from svmc.reading.side.future import read_future
from svmc.support.digits import two_digits
from svmc.support.errors import InputError
from svmc.support.messages import counted, listing, log, quote


def with_future(history: History, source: Source) -> History:
    """Return the history with a table's later values in place of those that were joined."""
    side = read_future(history.panel, source)
    for joined, column in zip(history.side.columns, side.columns, strict=True):
        if column is not joined:
            refuse = _refuse_new_categories if column.is_text else _refuse_extrapolation
            refuse(column, joined, side.seen)
    return History(replace(history.panel, side=side))


def held_still(history: History) -> History:
    """Return the history in which all that is known ahead stays as it was for one more period."""
    side = history.side
    rows = [*range(side.seen), side.seen - 1]
    columns = tuple(x._replace(values=x.values[rows]) if x.known_ahead else x for x in side.columns)
    positions = np.r_[history.calendar.positions, history.calendar.next_positions(1)]
    return History(replace(history.panel, side=replace(side, positions=positions, columns=columns)))


def _refuse_new_categories(column: Column, joined: Column, seen: int) -> None:
    if new := sorted(set(column.values[seen:].flat) - {"", *joined.values.flat}):
        raise InputError(
            f"The future has {listing(new, 5)} for {quote(column.heading)}, of which the fit knows "
            f"nothing. It has {listing(sorted(set(joined.values.flat) - {''}))}."
        )


def _refuse_extrapolation(column: Column, joined: Column, seen: int) -> None:
    """Features are bounded, so a value far beyond the joined ones would count for too little."""
    values, old = column.carried_forward().values, joined.carried_forward().values
    changes = np.diff(values, axis=0)[seen - 1 :], np.diff(old, axis=0)
    for what, (later, known) in {"value": (values[seen:], old), "change": changes}.items():
        known, later = known[np.isfinite(known)], later[np.isfinite(later)]
        if not len(known):
            continue
        low = min(known.min(), known.mean() - FARTHEST * known.std())
        high = max(known.max(), known.mean() + FARTHEST * known.std())
        if len(beyond := later[(later < low - 1e-9) | (later > high + 1e-9)]):
            raise InputError(
                f"The future has a {what} of {beyond[0]:g} in {quote(column.heading)}, but the fit "
                f"can speak only of one from {two_digits(low)} to {two_digits(high)}."
            )


def require_known_ahead(history: History, horizon: int) -> None:
    """What is known ahead must be there for most of the units seen in the last period."""
    side, active = history.side, history.units[history.latest[1]]
    columns = [column for column in side.columns if column.known_ahead]
    for step, period in enumerate(history.calendar.next_periods(horizon) if columns else (), 1):
        row = history.side_row(history.time[-1] + step)
        for column in columns:
            lacking = active[~column.given(column.at(row, side.find(active)))]
            fault = (
                f"{quote(column.heading)} is known ahead, but the joined table lacks its value in "
                f"period {quote(period)} for {counted(len(lacking), 'unit')}: "
                f"{listing(lacking, 5)}."
            )
            if 2 * len(lacking) > len(active):
                raise InputError(
                    f"{fault} Add rows for that period, shorten the horizon, or join the column as "
                    "a plain covariate."
                )
            if len(lacking):
                log.warning("%s Such a unit keeps its last value.", fault)
