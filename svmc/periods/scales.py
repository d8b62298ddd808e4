"""The scales on which time is counted. A tick is a period's running number on its scale."""

from datetime import date
from typing import NamedTuple

SECONDS_A_DAY = 86_400
DAYS_A_YEAR = 365.2425


class TimeUnit(NamedTuple):
    """A unit of time. `per_year` is 0 if years differ in their number of ticks.

    Weeks then start on `first_weekday` (Monday is 1), and week 1 is the one that has 4 January.
    """

    noun: str
    per_year: int = 0
    first_weekday: int = 0

    def tick(self, year: int, number: int) -> int:
        """The tick of period `number` of a year. Raises ValueError if the year has none."""
        tick = self._first_tick(year) + number - 1
        if not self._first_tick(year) <= tick < self._first_tick(year + 1):
            raise ValueError(f"{year} has no {self.noun} {number}")
        return tick

    def year_and_number(self, tick: int) -> tuple[int, int]:
        year = tick // self.per_year if self.per_year else date.fromordinal(7 * tick + 1).year + 1
        while self._first_tick(year) > tick:
            year -= 1
        return year, tick - self._first_tick(year) + 1

    def in_days(self, tick: float) -> float:
        """Roughly when a tick starts, as a date's ordinal. This compares ticks across scales."""
        if self.per_year:
            return (tick / self.per_year - 1) * DAYS_A_YEAR + 1
        return tick * 7 + 1 if self.first_weekday else tick

    def _first_tick(self, year: int) -> int:
        if self.per_year:
            return year * self.per_year
        days_after_monday = (self.first_weekday + 2) % 7 - 3  # -1 for Sunday
        return (date(year, 1, 4).toordinal() - 1 - days_after_monday) // 7


NUMBER = TimeUnit("")
YEAR = TimeUnit("year", 1)
HALF = TimeUnit("half-year", 2)
THIRD = TimeUnit("third", 3)
QUARTER = TimeUnit("quarter", 4)
SEASON = TimeUnit("season", 4)
MONTH = TimeUnit("month", 12)
THIRTEENTH = TimeUnit("four-week period", 13)
ISO_WEEK = TimeUnit("week", first_weekday=1)
EPIDEMIOLOGICAL_WEEK = TimeUnit("week", first_weekday=7)
SPREADSHEET_WEEK = TimeUnit("week", 53)  # counted from 1 January, so that week 53 is short
WEEKS = (ISO_WEEK, EPIDEMIOLOGICAL_WEEK, SPREADSHEET_WEEK)
DAY = TimeUnit("day")  # ticks are the ordinals of dates
SECOND = TimeUnit("second")
