"""Amounts of each part, for units observed in several periods."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from svmc.data.form import Form
from svmc.data.moves import Moves, sift, tally
from svmc.data.side import NO_SIDE_TABLE, SideTable
from svmc.geometry import Floats
from svmc.periods import Calendar, Period, find_period
from svmc.support import display
from svmc.support.errors import InputError, check_count
from svmc.support.messages import check_parts, counted, find, listing, quote
from svmc.support.notes import Notes

DROPPED = ("unit", "period", "reason")


@dataclass(frozen=True, eq=False, repr=False)
class Compositions:
    """A panel's data, with a row of `amounts` for each unit in each period in which it is listed.

    `row_unit` and `row_period` are positions in `units` and `periods`, and a blank amount is NaN.
    `notes` says how the table was read. `dropped` has the `unit`, `period` and `reason` of
    each row that could not be placed.
    """

    parts: tuple[str, ...]
    units: np.ndarray
    calendar: Calendar
    row_unit: np.ndarray
    row_period: np.ndarray
    amounts: Floats
    notes: tuple[str, ...] = ()
    dropped: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=DROPPED))
    side: SideTable = NO_SIDE_TABLE
    form: Form = field(default_factory=Form)

    @classmethod
    def of_array(
        cls,
        parts: Sequence[str],
        units: np.ndarray,
        calendar: Calendar,
        amounts: Floats,
        **more: Any,
    ) -> Self:
        """Take amounts (period, unit, part), which are all NaN where a unit is not listed."""
        periods, rows = np.nonzero(~np.isnan(amounts).all(axis=-1))
        return cls(tuple(parts), units, calendar, rows, periods, amounts[periods, rows], **more)

    @property
    def periods(self) -> tuple[Period, ...]:
        return self.calendar.periods

    @property
    def times(self) -> Floats:
        """Each period's time since the first, in usual steps: the median gap between periods."""
        return self.calendar.times

    def next_periods(self, count: int) -> list[Period]:
        """Return the names of the `count` periods that follow the last, a usual step apart."""
        return self.calendar.next_periods(check_count("count", count, 0))

    def between(self, first: int, last: int) -> Self:
        """Return what was known from period number `first` to number `last`."""
        rows = (first <= self.row_period) & (self.row_period <= last)
        return replace(
            self,
            calendar=self.calendar.only(set(self.periods[first : last + 1])),
            row_unit=self.row_unit[rows],
            row_period=self.row_period[rows] - first,
            amounts=self.amounts[rows],
            side=self.side.between(first, last),
        )

    def merge(self, groups: Sequence[int] | Mapping[str, Sequence[str]]) -> Self:
        """Sum parts: by the sizes of runs of adjacent parts, or by {new name: old names}.

        Parts that a mapping leaves unnamed stay as they are, ahead of the new ones.
        """
        members = self._named(groups) if isinstance(groups, Mapping) else self._runs(groups)
        parts = tuple(name for name, _ in members)
        check_parts(parts, "Merge into more groups.")
        if len(set(parts)) < len(parts):
            raise InputError(f"merge gives two parts the same name: {listing(parts)}.")
        amounts = np.column_stack([self.amounts[:, old].sum(axis=1) for _, old in members])
        notes = Notes(self.notes)
        notes.tell(f"Merged into {len(parts)} parts: {listing(parts)}.")
        form = self.form.merged({name: [self.parts[j] for j in old] for name, old in members})
        return replace(self, parts=parts, notes=tuple(notes), amounts=amounts, form=form)

    def _runs(self, groups: Any) -> list[tuple[str, list[int]]]:
        if isinstance(groups, str) or not isinstance(groups, Iterable):
            raise InputError(
                "merge takes a list of sizes, such as [2, 1, 1], or a mapping of each new name "
                f"to old names; not {groups!r}."
            )
        sizes = [check_count("Each size in merge", size) for size in groups]
        if sum(sizes) != len(self.parts):
            raise InputError(
                f"The sizes in merge add up to {sum(sizes)}, but there are {len(self.parts)} "
                f"parts: {listing(self.parts)}."
            )
        link = " through " if any(" to " in part for part in self.parts) else " to "
        return [
            (link.join(dict.fromkeys([self.parts[a], self.parts[b - 1]])), list(range(a, b)))
            for a, b in pairwise(accumulate(sizes, initial=0))
        ]

    def _named(self, groups: Mapping[str, Any]) -> list[tuple[str, list[int]]]:
        members = []
        for new, old in groups.items():
            names = list(old) if pd.api.types.is_list_like(old) else [old]
            if not names:
                raise InputError(f"The group {quote(new)} in merge has no parts.")
            members.append((str(new), [find(n, self.parts, "part", "The panel") for n in names]))
        uses = Counter(j for _, old in members for j in old)
        if twice := [self.parts[j] for j, count in uses.items() if count > 1]:
            raise InputError(f"merge uses {listing(twice)} more than once.")
        return [(name, [j]) for j, name in enumerate(self.parts) if j not in uses] + members

    def moves(
        self,
        start: Any,
        end: Any,
        *,
        where: Mapping[str, Any] | None = None,
        edges: str = "drop",
        duplicates: str = "drop",
    ) -> Moves:
        """Each unit's move between two periods, in order of unit.

        `where` keeps the units with these values in joined columns. See `extract` for the rest.
        """
        first, last = find_period(start, self.periods), find_period(end, self.periods)
        if first == last:
            raise InputError(f"The start and end are both period {quote(self.periods[first])}.")
        before, after = (
            np.flatnonzero(self.row_period == first),
            np.flatnonzero(self.row_period == last),
        )
        both, i, j = np.intersect1d(
            self.row_unit[before], self.row_unit[after], assume_unique=True, return_indices=True
        )
        absent = self.units[
            np.setxor1d(self.row_unit[before], self.row_unit[after], assume_unique=True)
        ]
        if not len(both):
            one, other = (self.units[self.row_unit[rows[0]]] for rows in (before, after))
            raise InputError(
                f"There is no usable move: no unit is in both periods. Period "
                f"{quote(self.periods[first])} has {quote(one)}, and {quote(self.periods[last])} "
                f"has {quote(other)}. Set the unit option to a column that is alike in both."
            )
        relevant = self.dropped["period"].isin([self.periods[first], self.periods[last], ""])
        aside = {
            str(reason): rows["unit"].to_numpy()
            for reason, rows in self.dropped[relevant].groupby("reason")
        }
        aside["absent from a period"] = absent
        start_rows, end_rows = self.amounts[before[i]], self.amounts[after[j]]
        moves = sift(start_rows, end_rows, self.units[both], self.parts, aside, edges, duplicates)
        moves = replace(moves, side=self.side.of_pair(first, last))
        return moves if where is None else moves.where(where)

    def to_frame(self) -> pd.DataFrame:
        """The table as it was read: `unit`, `period` and each part's amount, in that order."""
        order = np.lexsort((self.row_period, self.row_unit))
        periods = pd.Series(self.periods).to_numpy()
        keys = {"unit": self.units[self.row_unit[order]], "period": periods[self.row_period[order]]}
        amounts = pd.DataFrame(self.amounts[order], columns=list(self.parts))
        return pd.concat([pd.DataFrame(keys), amounts], axis="columns")

    def __repr__(self) -> str:
        return (
            f"<Panel: {counted(len(self.units), 'unit')}; periods {listing(self.periods)}; "
            f"parts {listing(self.parts)}; {tally(self.dropped)}>"
        )

    def _repr_html_(self) -> str:
        return display.html(repr(self)[1:-1], *self.notes, self.to_frame().head())
