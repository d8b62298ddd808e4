"""From pairs of compositions to directions and distances, and back."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svmc import geometry
from svmc.data.directions import ROUNDING, Directions, as_floats, as_rows, refuse_cells
from svmc.data.pairing import pair_frames
from svmc.data.side import NO_SIDE_TABLE, SideTable
from svmc.geometry import Floats
from svmc.support.errors import InputError, check_choice
from svmc.support.messages import check_parts, counted, find, label, listing, log, quote

# Moves that agree to this many decimals differ only by floating-point rounding.
DUPLICATE_DECIMALS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Moves(Directions):
    """Directions of change at the starting compositions.

    `distance` (n,) is the arc travelled, `units` (n,) says who moved, and `dropped` has the
    `unit` and `reason` of every row set aside. Both halves of a split keep all of `dropped`.
    Where the amounts were counts, `totals` (n, 2) has their sums at both ends.

    `moves[mask]` has some of them. A joined column is `moves["name"]`, or else `moves.name`.
    """

    distance: Floats
    units: np.ndarray
    dropped: pd.DataFrame
    side: SideTable = field(default=NO_SIDE_TABLE, kw_only=True, compare=False)
    totals: Floats | None = field(default=None, kw_only=True, compare=False)

    __iter__ = None  # which indexing would else imply

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store("distance", as_rows("distance", self.distance).ravel())
        self._store("units", np.array(self.units, ndmin=1))
        object.__setattr__(self, "dropped", pd.DataFrame(self.dropped, columns=["unit", "reason"]))

    def take(self, index: np.ndarray) -> Self:
        rows = ("locations", "directions", "distance", "units")
        totals = None if self.totals is None else self.totals[index]
        return replace(self, **{name: getattr(self, name)[index] for name in rows}, totals=totals)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._joined(key)
        try:
            return self.take(np.arange(len(self))[key].reshape(-1))
        except IndexError as error:
            raise InputError(f"Cannot choose among {len(self):,} moves: {error}.") from None

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in [column.heading for column in vars(self).get("side", NO_SIDE_TABLE).columns]:
            raise AttributeError(f"the moves have no {name!r}, and no such column was joined")
        return self._joined(name)

    def _joined(self, heading: str) -> np.ndarray:
        """Return each unit's value at the start of its move, or at the end if it is known ahead."""
        if not (columns := self.side.columns):
            raise InputError(f"The moves have no column {quote(heading)}. Panel.join adds columns.")
        column = columns[find(heading, [x.heading for x in columns], "column", "What was joined")]
        return column.at(int(column.known_ahead), self.side.find(self.units))

    def where(self, kept: Mapping[str, Any]) -> Self:
        """Return the moves whose joined columns each have the value given, or one of several."""
        if not isinstance(kept, Mapping):
            raise InputError(f"where must map joined columns to the values to keep, not {kept!r}.")
        is_kept = np.ones(len(self), bool)
        for heading, wanted in kept.items():
            cells = np.array(list(map(label, self._joined(label(heading)))))
            values = np.unique(cells).tolist()
            asked = [
                find(label(x), values, "value", f"Column {quote(heading)}")
                for x in np.ravel(wanted)
            ]
            is_kept &= np.isin(cells, [values[i] for i in asked])
        if not is_kept.any():
            raise InputError(f"No move has all of {dict(kept)}.")
        return self.take(np.flatnonzero(is_kept))

    def dropped_counts(self) -> dict[str, int]:
        """How many rows were set aside for each reason."""
        return dict(Counter(self.dropped["reason"]))

    def __repr__(self) -> str:
        parts = f" among {listing(self.parts)}" if self.parts else ""
        return (
            f"<{type(self).__name__}: {counted(len(self), 'move')}{parts}; {tally(self.dropped)}>"
        )


def tally(dropped: pd.DataFrame) -> str:
    """The rows set aside, counted by reason, in words."""
    counts = ", ".join(f"{reason}: {n:,}" for reason, n in Counter(dropped["reason"]).items())
    return f"{len(dropped):,} set aside ({counts})" if counts else "none set aside"


def extract(
    start: ArrayLike, end: ArrayLike, *, edges: str = "drop", duplicates: str = "drop"
) -> Moves:
    """The moves from each row of `start` (n, P) to the same row of `end`.

    Values are counts, shares or percentages. Rows with a missing value, a zero total or no
    change are set aside. So are repeats of an earlier move and moves between just two parts,
    unless `duplicates` or `edges` is "keep": a mixture can collapse onto such ties.

    Two DataFrames are paired by their labels, which then name the units and the parts.
    """
    units, parts, aside = None, None, {}
    if isinstance(start, pd.DataFrame) and isinstance(end, pd.DataFrame):
        first, last, aside["absent from a period"] = pair_frames(start, end)
        units = first.index.to_flat_index().to_numpy()
        if not first.columns.equals(pd.RangeIndex(first.shape[1])) and first.columns.is_unique:
            parts = tuple(map(str, first.columns))
        start, end = first, last
    before, after = _amounts("start", start), _amounts("end", end)
    if before.shape != after.shape:
        raise InputError(f"start has shape {before.shape}, but end has shape {after.shape}.")
    units = np.arange(len(before)) if units is None else units
    parts = parts or tuple(f"part {j + 1}" for j in range(before.shape[1]))
    check_parts(parts)
    return sift(before, after, units, parts, aside, edges, duplicates)


def sift(
    start: Floats,
    end: Floats,
    units: np.ndarray,
    parts: tuple[str, ...],
    aside: dict[str, np.ndarray],
    edges: str,
    duplicates: str,
) -> Moves:
    """Do the work of `extract` on checked amounts. `aside` has the units already set aside."""
    if len(parts) == 2:
        raise InputError(
            f"A direction needs at least three parts; between {listing(parts)} a share can only "
            "rise or fall. Fit Flow to the whole panel: svmc.fit(svmc.Flow(), panel), or "
            "`svmc forecast`."
        )
    check_choice("edges", edges, ("drop", "keep"))
    check_choice("duplicates", duplicates, ("drop", "keep"))
    aside = dict(aside)

    def drop(reason: str, bad: Any) -> None:
        nonlocal start, end, units
        aside[reason] = units[bad]
        start, end, units = start[~bad], end[~bad], units[~bad]

    drop("missing value", np.isnan(start).any(axis=1) | np.isnan(end).any(axis=1))
    drop("zero total", ~(start.any(axis=1) & end.any(axis=1)))
    drop("no change", geometry.distance(start, end) <= ROUNDING)
    if edges == "drop":
        drop("edge move", ((start > 0) | (end > 0)).sum(axis=1) == 2)
    if duplicates == "drop":
        pairs = np.hstack([geometry.normalise(start), geometry.direction(start, end)])
        drop("duplicate", pd.DataFrame(pairs.round(DUPLICATE_DECIMALS)).duplicated().to_numpy())

    rows = [(unit, reason) for reason, group in aside.items() for unit in group.tolist()]
    dropped = pd.DataFrame(rows, columns=["unit", "reason"])
    if not len(units):
        advice = ' edges="keep" keeps edge moves.' if len(aside.get("edge move", ())) else ""
        raise InputError(f"There is no usable move: {tally(dropped)}.{advice}")
    log.info("%s; %s.", counted(len(units), "move"), tally(dropped))
    if idle := [parts[j] for j in np.flatnonzero(~(start.any(axis=0) | end.any(axis=0)))]:
        log.warning(
            "No move involves %s, so the directions fill fewer dimensions than a model expects. "
            "Merge such a part into another, or leave it out with the parts option.",
            listing(idle),
        )
    directions, distance = geometry.direction(start, end), geometry.distance(start, end)
    totals = np.column_stack([start.sum(axis=1), end.sum(axis=1)])
    are_counts = not np.any(np.hstack([start, end]) % 1) and totals.max() < 2**53
    return Moves(
        *(geometry.normalise(start), directions, distance, units, dropped),
        parts=parts,
        totals=totals if are_counts else None,
    )


def move(locations: ArrayLike, directions: ArrayLike, distance: ArrayLike) -> Floats:
    """The shares (n, P) reached from `locations` (n, P) along `directions` (n, P - 1).

    `distance` is one arc, or one per row. A path that meets the boundary is reflected.
    """
    path = Directions(_amounts("locations", locations), as_floats("directions", directions))
    n, parts = path.locations.shape
    if path.directions.shape[1] != parts - 1:
        raise InputError(
            f"With {parts} parts, directions must have {parts - 1} columns, "
            f"not {path.directions.shape[1]}."
        )
    peak = path.locations.max(axis=1)
    refuse_cells("locations", peak, peak == 0, "a composition needs a total above 0")
    arc = as_rows("distance", np.atleast_1d(as_floats("distance", distance))).ravel()
    if len(arc) not in (1, n):
        raise InputError(f"distance must be one number or {n:,}, not {len(arc):,}.")
    refuse_cells("distance", arc, arc < 0, "it must be 0 or more")
    roots = geometry.travel(path.locations, path.directions, arc)
    if crossed := int((roots < -1e-8).any(axis=1).sum()):
        log.warning("Reflected %s at the boundary of the simplex.", counted(crossed, "path"))
    return roots**2


def _amounts(name: str, values: Any) -> Floats:
    amounts = as_floats(name, values)
    if amounts.ndim != 2:
        raise InputError(f"{name} must have shape (n, parts), not {amounts.shape}.")
    bad = (amounts < 0) | np.isinf(amounts)
    refuse_cells(name, amounts, bad, "an amount cannot be negative or infinite")
    return amounts
