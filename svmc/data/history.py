"""Every unit's compositions through time: what a model of whole moves is fitted to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from svmc import geometry
from svmc.data.compositions import Compositions
from svmc.data.moves import Moves
from svmc.data.observations import RowData
from svmc.data.side import SideTable
from svmc.geometry import Floats
from svmc.periods import Calendar, Period
from svmc.support.errors import InputError
from svmc.support.memory import require_memory

NOTHING = 1e-9  # a root share that is 0 but for rounding
NEARLY_ALL = 0.9
ROUNDING_OF_SHARES = 0.025  # of 1 or 100, by which a row of shares may miss that


def are_shares(rows: Floats) -> bool:
    """Whether nearly all of these rows add up to 1 or to 100."""
    misses = np.abs(rows.sum(axis=1, keepdims=True) / [1, 100] - 1).min(axis=1)
    return bool(np.mean(misses <= ROUNDING_OF_SHARES) >= NEARLY_ALL)


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """A panel as arrays (period, unit, ...), of the units that ever have a whole row.

    A move leads from one of a unit's observations to its next, across any gap. Moves are laid out
    in rows, period by period, with as many rows for each; those left over are not `real`.
    """

    panel: Compositions

    @classmethod
    def of(cls, data: object) -> "History":
        """Take a panel, or the moves of one pair of periods. Refuse one that has no move."""
        if isinstance(data, Moves) and data.parts:
            roots = geometry.travel(data.locations, data.directions, data.distance)
            amounts = np.stack([data.locations, np.where(roots > NOTHING, roots, 0) ** 2])
            calendar = Calendar.even(("start", "end"))
            data = Compositions.of_array(data.parts, data.units, calendar, amounts, side=data.side)
        if not isinstance(data, Compositions | History):
            raise InputError(
                "Whole moves need a Panel, or the Moves of one pair of periods, not "
                f"{type(data).__name__}. For directions alone, use svmc.SvMa."
            )
        history = data if isinstance(data, History) else History(data)
        if not history.arrivals.any():
            raise InputError(
                "No unit is observed, with every amount and a total above 0, in two periods. "
                "So there is no move to learn from."
            )
        return history

    def until(self, t: int) -> "History":
        """Return what was known in period number `t`."""
        return History(self.panel.between(0, t))

    @property
    def parts(self) -> tuple[str, ...]:
        return self.panel.parts

    @property
    def calendar(self) -> Calendar:
        return self.panel.calendar

    @property
    def periods(self) -> tuple[Period, ...]:
        return self.panel.periods

    @property
    def side(self) -> SideTable:
        return self.panel.side

    @cached_property
    def numbers(self) -> np.ndarray:
        """The position of each of its units among the panel's."""
        return np.unique(self.panel.row_unit[self.panel.amounts.sum(axis=1) > 0])

    @cached_property
    def units(self) -> np.ndarray:
        return self.panel.units[self.numbers]

    @cached_property
    def amounts(self) -> Floats:
        """The amounts, with NaN where a unit has no row, or one with a blank or a total of 0."""
        panel, shape = self.panel, (len(self.periods), len(self.units), len(self.parts))
        require_memory(
            80 * np.prod(shape, dtype=float),
            f"Following {shape[1]:,} units through {shape[0]:,} periods",
            "Use fewer periods.",
        )
        amounts, whole = np.full(shape, np.nan), panel.amounts.sum(axis=1) > 0
        units = np.searchsorted(self.numbers, panel.row_unit[whole])
        amounts[panel.row_period[whole], units] = panel.amounts[whole]
        return amounts

    @cached_property
    def present(self) -> np.ndarray:
        return np.isfinite(self.amounts[..., 0])

    @property
    def latest(self) -> tuple[int, np.ndarray]:
        """The number of the last period in which any unit was seen, and of those units."""
        last = int(np.flatnonzero(self.present.any(axis=1))[-1])
        return last, np.flatnonzero(self.present[last])

    @cached_property
    def shares(self) -> Floats:
        return self.amounts / self.amounts.sum(axis=-1, keepdims=True)

    @cached_property
    def has_amounts(self) -> bool:
        """Whether the rows are amounts, and not shares that add up to 1 or 100."""
        return not are_shares(self.amounts[self.latest])

    @cached_property
    def counts(self) -> bool:
        """Whether nearly all amounts are whole numbers, and are not rounded percentages."""
        seen = self.amounts[self.present]
        return bool(np.mean(seen[seen > 0] % 1 == 0) >= NEARLY_ALL) and self.has_amounts

    @cached_property
    def time(self) -> Floats:
        """Each period's time since the first, in usual steps."""
        return self.calendar.times

    def side_row(self, time: float) -> int:
        """The number of the side table's row for a time in usual steps."""
        return self.side.row_at(self.calendar.positions[0] + time * self.calendar.step)

    @cached_property
    def arrivals(self) -> np.ndarray:
        """Which units end a move in each period but the first: (period, unit)."""
        return self.present[1:] & np.logical_or.accumulate(self.present)[:-1]

    @cached_property
    def movers(self) -> np.ndarray:
        """The unit of each row: (period, row)."""
        width = self.arrivals.sum(axis=1).max()
        return np.argsort(~self.arrivals, axis=1, kind="stable")[:, :width]

    @cached_property
    def real(self) -> np.ndarray:
        return np.take_along_axis(self.arrivals, self.movers, axis=1)

    @cached_property
    def locations(self) -> Floats:
        """The shares at the start of each row. A row that is not real repeats a real one's."""
        numbers = np.arange(len(self.periods))[:, None]
        latest = np.maximum.accumulate(np.where(self.present, numbers, 0))[:-1]
        starts = self.shares[np.take_along_axis(latest, self.movers, axis=1), self.movers]
        real = starts[self.real]
        starts[~self.real] = real[np.random.default_rng(0).choice(len(real), (~self.real).sum())]
        return starts.reshape(-1, len(self.parts))

    def __len__(self) -> int:
        return int(self.arrivals.sum())

    def __repr__(self) -> str:
        return (
            f"<History: {len(self):,} moves of {len(self.units):,} units "
            f"through {len(self.periods)} periods>"
        )


Data = RowData | History  # what a model has accepted
