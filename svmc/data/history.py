"""Every unit's compositions through time: what a model of whole moves is fitted to."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from svmc import geometry
from svmc.data.form import Form
from svmc.data.moves import Moves
from svmc.data.panel import Panel
from svmc.data.periods import Calendar, calendar_of
from svmc.data.side import NO_SIDE_TABLE, SideTable
from svmc.errors import InputError
from svmc.geometry import Floats
from svmc.memory import require_memory

NOTHING = 1e-9  # a root share that is 0 but for rounding


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """`amounts` is (period, unit, part), and NaN where a unit was not observed.

    A move leads from one of a unit's observations to its next, across any gap. Moves are laid out
    in rows, period by period, with as many rows for each; those left over are not `real`.
    """

    parts: tuple[str, ...]
    periods: tuple[Any, ...]
    units: np.ndarray
    amounts: Floats
    calendar: Calendar = field(default=Calendar.even(()), kw_only=True)  # else from the names
    side: SideTable = field(default=NO_SIDE_TABLE, kw_only=True)
    form: Form = field(default_factory=Form, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "calendar", calendar_of(self.periods, self.calendar))
        if not self.arrivals.any():
            raise InputError(
                "No unit is observed, with every amount and a total above 0, in two periods. "
                "So there is no move to learn from."
            )

    @classmethod
    def of(cls, data: Any) -> Self:
        if isinstance(data, cls):
            return data
        if isinstance(data, Moves) and data.parts:
            roots = geometry.travel(data.locations, data.directions, data.distance)
            end = np.where(roots > NOTHING, roots, 0) ** 2
            amounts = np.stack([data.locations, end])
            return cls(data.parts, ("start", "end"), data.units, amounts, side=data.side)
        if not isinstance(data, Panel):
            raise InputError(
                "Whole moves need a Panel, or the Moves of one pair of periods, not "
                f"{type(data).__name__}. For directions alone, use svmc.SvMa."
            )
        shape = (len(data.periods), len(data.units), len(data.parts))
        require_memory(
            80 * np.prod(shape, dtype=float),
            f"Following {shape[1]:,} units through {shape[0]:,} periods",
            "Use fewer periods.",
        )
        amounts = np.full(shape, np.nan)
        amounts[data._period, data._unit] = data._amounts
        amounts[~(amounts.sum(axis=-1) > 0)] = np.nan  # such a row gives no composition
        known = {"calendar": data._timing, "side": data.side, "form": data._form}
        whole = cls(data.parts, data._timing.periods, data.units, amounts, **known)  # type: ignore[arg-type]
        return whole.between(0, shape[0] - 1)

    def between(self, first: int, last: int) -> Self:
        """The periods from number `first` to number `last`, and the units that have a row there."""
        periods = slice(first, last + 1)
        calendar = self.calendar.only(set(self.periods[periods]))
        seen = self.present[periods].any(axis=0)
        return replace(
            self,
            periods=calendar.periods,
            units=self.units[seen],
            amounts=self.amounts[periods, seen],
            calendar=calendar,
            side=self.side.between(first, last),
        )

    def until(self, t: int) -> Self:
        """What was known in period number `t`."""
        return self.between(0, t)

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
    def counts(self) -> bool:
        """Whether the amounts are whole numbers, and not rounded percentages or shares."""
        seen = self.amounts[self.present]
        total = seen.sum(axis=1)
        return bool(np.all(seen == seen.round()) and np.ptp(total) > 0.1 * total.mean())

    @cached_property
    def time(self) -> Floats:
        """Of each period, in usual steps."""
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
