"""Amounts of each part, for units observed in several periods."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd

from svmc import display
from svmc.data.form import Form
from svmc.data.moves import Moves, sift, tally
from svmc.data.periods import Calendar, Period, calendar_of, find_period
from svmc.data.side import NO_SIDE_TABLE, SideTable
from svmc.errors import InputError, check_count
from svmc.geometry import Floats
from svmc.messages import Notes, check_parts, counted, find, listing, quote


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """A table of compositions, as `read_panel` returns it.

    `notes` says in sentences how the table was read. `dropped` has the `unit`, `period` and
    `reason` of each row that could not be placed.
    """

    parts: tuple[str, ...]
    periods: tuple[Period, ...]
    units: np.ndarray
    notes: tuple[str, ...]
    dropped: pd.DataFrame
    # One entry per row: positions in `units` and `periods`, and the amounts.
    _unit: np.ndarray
    _period: np.ndarray
    _amounts: Floats
    _calendar: Calendar | None = None
    side: SideTable = NO_SIDE_TABLE
    _form: Form = field(default_factory=Form)
    # The reader gives this, so that the data need know nothing of files.
    _read_side_table: Callable[..., SideTable] | None = None

    @cached_property
    def _timing(self) -> Calendar:
        return calendar_of(self.periods, self._calendar)

    @property
    def times(self) -> Floats:
        """Each period's time since the first, in usual steps: the median gap between periods."""
        return self._timing.times

    def next_periods(self, count: int) -> list[Period]:
        """The names of the `count` periods that follow the last, a usual step apart."""
        return self._timing.next_periods(check_count("count", count, 0))

    def join(
        self,
        source: Any,
        *,
        unit: str | Sequence[str] | None = None,
        period: str | Sequence[str] | None = None,
        name: str | None = None,
        place: Sequence[str] | None = None,
        groups: Sequence[str] = (),
        covariates: Sequence[str] = (),
        known_ahead: Sequence[str] = (),
        weight: str | None = None,
        **reading: Any,
    ) -> "Panel":
        """This panel with what a file or DataFrame says of its units.

        Args:
            unit, period: The table's key columns. `unit` is by default the panel's. Give `period`
                if something varies in time.
            name: Shown beside each unit's code.
            place: Two columns: latitude and longitude if they are named so, and else coordinates
                on a plane.
            groups: Columns of categories, which may nest, or change with time.
            covariates: Numbers or categories. A move sees them as they stood at its start.
            known_ahead: Covariates that are known before their period. A move sees those of its
                end too, and a forecast takes them from the table's later rows.
            weight: For totals. By default it is a unit's last total where amounts are counts,
                and else 1.
            reading: Options of `read_panel`, such as `sheet`, `where`, `missing` and `decimal`.
        """
        if self._read_side_table is None:
            raise InputError("join needs a Panel that svmc.read_panel made.")
        roles = {"name": name, "place": place, "groups": groups, "covariates": covariates}
        roles |= {"known_ahead": known_ahead, "weight": weight}
        notes, keys = Notes(self.notes), {"unit": unit, "period": period}
        side = self._read_side_table(self, source, roles, reading | keys, notes)
        return replace(self, notes=tuple(notes), side=self.side.joined(side))

    def merge(self, groups: Sequence[int] | Mapping[str, Sequence[str]]) -> "Panel":
        """Sum parts: by the sizes of runs of adjacent parts, or by {new name: old names}.

        Parts that a mapping leaves unnamed stay as they are, ahead of the new ones.
        """
        members = self._named(groups) if isinstance(groups, Mapping) else self._runs(groups)
        parts = tuple(name for name, _ in members)
        check_parts(parts, "Merge into more groups.")
        if len(set(parts)) < len(parts):
            raise InputError(f"merge gives two parts the same name: {listing(parts)}.")
        amounts = np.column_stack([self._amounts[:, old].sum(axis=1) for _, old in members])
        notes = Notes(self.notes)
        notes.tell(f"Merged into {len(parts)} parts: {listing(parts)}.")
        form = self._form.merged({name: [self.parts[j] for j in old] for name, old in members})
        return replace(self, parts=parts, notes=tuple(notes), _amounts=amounts, _form=form)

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
        self, start: Any, end: Any, *, edges: str = "drop", duplicates: str = "drop"
    ) -> Moves:
        """Each unit's move between two periods, in order of unit. See `extract` for options."""
        first, last = find_period(start, self.periods), find_period(end, self.periods)
        if first == last:
            raise InputError(f"The start and end are both period {quote(self.periods[first])}.")
        before, after = np.flatnonzero(self._period == first), np.flatnonzero(self._period == last)
        both, i, j = np.intersect1d(
            self._unit[before], self._unit[after], assume_unique=True, return_indices=True
        )
        absent = self.units[np.setxor1d(self._unit[before], self._unit[after], assume_unique=True)]
        if not len(both):
            one, other = (self.units[self._unit[rows[0]]] for rows in (before, after))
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
        start_rows, end_rows = self._amounts[before[i]], self._amounts[after[j]]
        moves = sift(start_rows, end_rows, self.units[both], self.parts, aside, edges, duplicates)
        return replace(moves, side=self.side.of_pair(first, last))

    def to_frame(self) -> pd.DataFrame:
        """The table as it was read: `unit`, `period` and each part's amount, in that order."""
        order = np.lexsort((self._period, self._unit))
        periods = pd.Series(self.periods).to_numpy()
        keys = {"unit": self.units[self._unit[order]], "period": periods[self._period[order]]}
        amounts = pd.DataFrame(self._amounts[order], columns=list(self.parts))
        return pd.concat([pd.DataFrame(keys), amounts], axis="columns")

    def __repr__(self) -> str:
        return (
            f"<Panel: {counted(len(self.units), 'unit')}; periods {listing(self.periods)}; "
            f"parts {listing(self.parts)}; {tally(self.dropped)}>"
        )

    def _repr_html_(self) -> str:
        return display.html(repr(self)[1:-1], *self.notes, self.to_frame().head())
