"""The calendar of a fit saved in format 2, which holds only its periods' names.

That format left the times and the next names to be derived on opening. These are its rules, which
must never change: the fit's numbers depend on them.
"""

import re
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser

from svmc.data.periods.calendar import Calendar
from svmc.geometry import Floats

MONTH = 365.25 / 12  # days
PACKED = {6: "%Y%m", 8: "%Y%m%d"}  # dates that are written as numbers, by their digits

IN_A_YEAR = re.compile(r"(\d{4})([-_ ]?[QSHMW]|-)(\d\d?)", re.I)  # as in 2020Q4, 2020-W53, 2020-12
PER_YEAR = {"Q": 4, "S": 2, "H": 2, "M": 12, "-": 12}

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"([ T]\d\d?:\d\d.*)?"
_DAY = rf"\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|(\d\d?[-. ]+)?{_MONTH}[-/ ]?'?(\d\d?,? )?(\d\d)?\d\d"
_DATE = re.compile(rf"({_DAY}){_TIME}", re.I)
_SHORT_YEAR = re.compile(rf"(?!\d{{4}})(.*?[^\d'])'?(\d\d){_TIME}")


class Format2Calendar(Calendar):
    """Made with `even(periods)`; its ticks play no part."""

    @property
    def times(self) -> Floats:
        return _times(self.periods)

    def next_periods(self, count: int) -> list[Any]:
        return _following(self.periods, count)

    def saved(self) -> None:
        return None


def _as_date(period: Any, day_first: bool) -> datetime | None:
    if not isinstance(period, str) or not _DATE.fullmatch(period):
        return None
    if short := _SHORT_YEAR.fullmatch(period):
        period = f"{short[1]}{1940 + (int(short[2]) - 1940) % 100}{short[3] or ''}"
    day_first = day_first and not period[:4].isdigit()
    try:
        return parser.parse(period, default=datetime(2000, 1, 1), dayfirst=day_first, ignoretz=True)
    except (ValueError, OverflowError):
        return None


def _numbered(periods: Sequence[Any]) -> list[int] | None:
    """A running number for each of periods that are numbered within their years."""
    numbers, years = [], set()
    for period in periods:
        if not (found := IN_A_YEAR.fullmatch(str(period))):
            return None
        year, kind, number = int(found[1]), found[2][-1].upper(), int(found[3])
        if kind == "W":
            numbers.append(date.fromisocalendar(max(year, 1), 1, 1).toordinal() // 7 + number - 1)
        else:
            numbers.append(year * PER_YEAR[kind] + number - 1)
        years.add(year)
    seasons = kind == "-" and len(years) == len(periods)  # as in 2009-10 and 2010-11
    return numbers if not seasons and np.all(np.diff(numbers) > 0) else None


def _named_like(last: str, number: int) -> str:
    found = IN_A_YEAR.fullmatch(last)
    assert found is not None
    if (kind := found[2][-1].upper()) == "W":
        year, within, _ = date.fromordinal(7 * number + 1).isocalendar()
    else:
        year, within = number // PER_YEAR[kind], number % PER_YEAR[kind] + 1
    return f"{year}{found[2]}{within:0{len(found[3])}}"


def _dates(periods: Sequence[Any]) -> pd.DatetimeIndex | None:
    """If every period is a date, and they are in order."""
    readings: list[list[datetime | None]] = [
        [_as_date(period, day_first) for period in periods] for day_first in (False, True)
    ]
    if isinstance(periods[0], int) and (form := PACKED.get(len(str(periods[0])))):
        readings = [list(pd.to_datetime(list(map(str, periods)), format=form, errors="coerce"))]
    for reading in map(pd.DatetimeIndex, readings):
        if not reading.hasnans and reading.is_monotonic_increasing and reading.is_unique:
            return reading
    return None


def _positions(periods: Sequence[Any]) -> Floats:
    """Days for dates, and numbers as they are. Other periods are taken as evenly spaced."""
    if (dates := _dates(periods)) is not None:
        return np.asarray((dates - dates[0]) / pd.Timedelta(days=1), float)
    if all(isinstance(period, int) for period in periods):
        return np.array(periods, float)
    return np.array(_numbered(periods) or range(len(periods)), float)


def _usual_step(positions: Floats) -> float:
    return float(np.quantile(np.diff(positions), 0.5, method="lower"))


def _times(periods: Sequence[Any]) -> Floats:
    """Since the first period, in units of the median step."""
    positions = _positions(periods)
    return (positions - positions[0]) / _usual_step(positions)


def _following(periods: Sequence[Any], count: int) -> list[Any]:
    """The next periods, a median step apart. Those with no arithmetic are named "last + 1"."""
    step, last, ahead = _usual_step(_positions(periods)), periods[-1], range(1, count + 1)
    if numbers := _numbered(periods):
        return [_named_like(last, numbers[-1] + int(step) * k) for k in ahead]
    if (dates := _dates(periods)) is None:
        return [last + int(step) * k if isinstance(last, int) else f"{last} + {k}" for k in ahead]
    months = round(step / MONTH)
    if months and (dates.is_month_end.all() or dates.day.nunique() == 1):
        whole = pd.offsets.MonthEnd(months) if dates.is_month_end.all() else None
        later = [dates[-1] + k * (whole or pd.DateOffset(months=months)) for k in ahead]
    else:
        later = [dates[-1] + pd.Timedelta(days=step * k) for k in ahead]
    if isinstance(last, int):
        return [int(day.strftime(PACKED[len(str(last))])) for day in later]
    return [day.isoformat(" ").removesuffix(" 00:00:00") for day in later]
