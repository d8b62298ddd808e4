"""How far apart periods are, and what the next ones are called."""

import re
from calendar import monthrange
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from numbers import Real
from string import Template
from typing import Any, NamedTuple, Self

import numpy as np

from svmc.geometry import Floats
from svmc.periods.scales import DAY, DAYS_A_YEAR, MONTH, NUMBER, SECOND, SECONDS_A_DAY, TimeUnit

EVERY_WEEKDAY = tuple(range(7))
WEEKEND = {5, 6}


class Spelling(NamedTuple):
    """How a tick is named: `template` has fields such as ${year} and ${number}."""

    template: str
    width: int = 1  # of the number, which is padded with zeros
    names: tuple[str, ...] = ()  # for the numbers from 1, such as the seasons
    span: int = 0  # years from the first to the last of a period such as 2015/16
    day: int = 1  # of the month, for dates that are whole months apart; 31 is the last

    def name(self, scale: TimeUnit, tick: float) -> str:
        year, day, clock = 0, 0, ""
        number = round(tick, 10)
        if scale in (DAY, SECOND):
            seconds = tick if scale == SECOND else tick * SECONDS_A_DAY
            moment = datetime.min + timedelta(seconds=seconds - SECONDS_A_DAY)
            year, number, day = moment.year, moment.month, moment.day
            clock = moment.strftime(" %H:%M:%S").removesuffix(" 00:00:00")
        elif scale != NUMBER:
            year, number = scale.year_and_number(round(tick))
            day = min(self.day, monthrange(year, number)[1]) if scale == MONTH else 0
        whole, end = int(number), year + self.span
        written = f"{whole:0{self.width}}" if number == whole else str(number)
        return Template(self.template).substitute(
            year=year,
            short_year=f"{year % 100:02}",
            end=end,
            short_end=f"{end % 100:02}",
            number=self.names[whole - 1] if 0 < whole <= len(self.names) else written,
            day=f"{day:02}",
            clock=clock,
        )


@dataclass(frozen=True)
class Calendar:
    """Periods in the order of time, each with its tick on one scale.

    On the scale of days only `weekdays` count (Monday is 0). Where no `spelling` gives new names,
    the periods after the last are named "last + 1" and so on.
    """

    periods: tuple[Any, ...]
    ticks: tuple[float, ...]
    scale: TimeUnit = NUMBER
    spelling: Spelling | None = None
    weekdays: tuple[int, ...] = EVERY_WEEKDAY

    @classmethod
    def even(cls, periods: tuple[Any, ...]) -> Self:
        return cls(periods, tuple(range(len(periods))))

    @property
    def positions(self) -> Floats:
        """The ticks, without the weekdays that do not count."""
        if self.weekdays == EVERY_WEEKDAY:
            return np.array(self.ticks, float)
        weeks, weekdays = np.divmod(np.array(self.ticks, float) - 1, 7)
        return weeks * len(self.weekdays) + np.searchsorted(self.weekdays, weekdays)

    @property
    def step(self) -> float:
        return usual_step(self.positions)

    @property
    def times(self) -> Floats:
        """Each period's time since the first, in usual steps."""
        return (self.positions - self.positions[0]) / self.step

    @property
    def cycle(self) -> float:
        """The usual steps in a year; in a week, for days; in a day, for hours; and else 1."""
        ticks: float = self.scale.per_year
        if self.scale == SECOND:
            ticks = SECONDS_A_DAY
        elif self.scale == DAY:
            ticks = len(self.weekdays) if self.step == 1 else DAYS_A_YEAR
        elif self.scale.first_weekday:
            ticks = DAYS_A_YEAR / 7
        return ticks / self.step if ticks >= 2 * self.step else 1

    @property
    def step_in_words(self) -> str:
        count, noun = self.step, self.scale.noun
        if self.weekdays != EVERY_WEEKDAY:
            noun = "working day"
        elif self.scale == SECOND and count % 3600 == 0:
            count, noun = count / 3600, "hour"
        return f"{count:.10g} {noun}{'s' if noun and count != 1 else ''}".strip()

    def next_positions(self, count: int) -> Floats:
        return self.positions[-1] + self.step * np.arange(1, count + 1)

    def next_periods(self, count: int) -> list[Any]:
        """The periods that follow, a usual step apart. They are numbers if all periods are."""
        names = self._next_names(count)
        if len({*names, *map(str, self.periods)}) < count + len(self.periods):
            return [f"{self.periods[-1]} + {k + 1}" for k in range(count)]
        numeric = all(isinstance(period, Real) for period in self.periods)
        return [_as_number(name) for name in names] if numeric else names

    def only(self, periods: Collection[Any]) -> Self:
        """Keep only these periods. The usual step is then that of the ones that remain."""
        kept = [pair for pair in zip(self.periods, self.ticks, strict=True) if pair[0] in periods]
        return replace(self, periods=tuple(p for p, _ in kept), ticks=tuple(t for _, t in kept))

    def saved(self) -> dict[str, Any] | None:
        """Everything but the periods, for JSON. A saved fit thus never depends on the parser."""
        return {
            "ticks": self.ticks,
            "scale": self.scale._asdict(),
            "spelling": self.spelling and self.spelling._asdict(),
            "weekdays": self.weekdays,
        }

    @classmethod
    def restored(cls, periods: tuple[Any, ...], saved: dict[str, Any]) -> Self:
        spelling = saved["spelling"] and Spelling(**saved["spelling"])
        spelling = spelling and spelling._replace(names=tuple(spelling.names))
        scale, weekdays = TimeUnit(**saved["scale"]), tuple(saved["weekdays"])
        return cls(periods, tuple(saved["ticks"]), scale, spelling, weekdays)

    def _next_names(self, count: int) -> list[str]:
        if self.spelling is None:
            return []
        try:
            ticks = map(self.tick_at, self.next_positions(count).tolist())
            return [self.spelling.name(self.scale, tick) for tick in ticks]
        except (OverflowError, ValueError):  # past the year 9999
            return []

    def tick_at(self, position: float) -> float:
        if self.weekdays == EVERY_WEEKDAY:
            return position
        week, index = divmod(round(position), len(self.weekdays))
        return 7 * week + self.weekdays[index] + 1


def usual_step(positions: Any) -> float:
    """The median gap, which is always one that occurs."""
    gaps = np.diff(positions)
    return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1.0


def of_dates(periods: tuple[Any, ...], ordinals: tuple[int, ...], spelling: Spelling) -> Calendar:
    """Dates on one day of the month are counted in months, and others in days."""
    dates = [date.fromordinal(each) for each in ordinals]
    for day in (31, max(each.day for each in dates)):
        if len(dates) > 1 and all(d.day == min(day, monthrange(d.year, d.month)[1]) for d in dates):
            ticks = tuple(MONTH.tick(each.year, each.month) for each in dates)
            return Calendar(periods, ticks, MONTH, spelling._replace(day=day))
    return Calendar(periods, ordinals, DAY, spelling, _working_weekdays(ordinals))


def _working_weekdays(ordinals: tuple[int, ...]) -> tuple[int, ...]:
    """Daily data skip a weekday if they lack it three times running, or if they have no weekend."""
    seen = {(each - 1) % 7 for each in ordinals}
    passed = np.bincount(np.arange(ordinals[0] - 1, ordinals[-1]) % 7, minlength=7)
    skipped = {weekday for weekday in EVERY_WEEKDAY if passed[weekday] >= 3} - seen
    if seen.isdisjoint(WEEKEND) and len(seen) >= 4 and passed.sum() >= 5:
        skipped |= WEEKEND
    is_daily = 2 * len(ordinals) > passed.sum() - passed[list(skipped)].sum()
    if not is_daily or usual_step(ordinals) > 2:
        return EVERY_WEEKDAY
    return tuple(weekday for weekday in EVERY_WEEKDAY if weekday not in skipped)


def _as_number(name: str) -> int | float | str:
    """2018.10 stays text, since as a number it would lose its month."""
    if re.fullmatch(r"-?\d+", name):
        return int(name)
    return float(name) if re.fullmatch(r"-?\d+\.\d*[1-9]", name) else name
