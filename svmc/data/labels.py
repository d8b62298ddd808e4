"""The text that names units, periods and categories."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser

from svmc.data.messages import find, listing, quote
from svmc.errors import InputError

Period = int | float | str

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|(\d\d?[-. ]+)?{_MONTH}[- ](\d\d?,? )?(\d\d)?\d\d)"
    r"([ T]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)


def label(cell: Any) -> str:
    """A typed cell as the text that a person sees: 1001.0 is "1001", and a gap is ""."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip())
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    if isinstance(cell, datetime | np.datetime64):
        return pd.Timestamp(cell).isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(cell)


def as_period(cell: Any) -> Period:
    """One spelling for each period: a number where it is one, and otherwise text."""
    text = label(cell)
    if whole := re.fullmatch(r"(-?\d{1,18}|[12][,\s']\d{3})(?:[.,]0+)?", text):
        return int(re.sub(r"[,\s']", "", whole[1]))
    # Text keeps 2018.1 and 2018.10 apart.
    if re.fullmatch(r"-?\d+\.\d+", text) and str(float(text)) == text:
        return float(text)
    return re.sub(r"[ T]00:00(:00(\.0+)?)?(Z|\+00:00)?$", "", text)


def as_periods(cells: Sequence[Any]) -> list[Period]:
    """The period of each cell. Dates become years when no year has two of them."""
    periods = [as_period(cell) for cell in cells]
    dates = {period: day for period in set(periods) if (day := _date(period))}
    if len({day.year for day in dates.values()}) < len(set(dates.values())):
        return periods
    return [dates[period].year if period in dates else period for period in periods]


def in_time_order(periods: Sequence[Period]) -> tuple[Period, ...]:
    """The distinct periods: numbers, then dates, then other text."""
    distinct = set(periods)
    day_first = any(re.match(r"(1[3-9]|[23]\d)[-/.]|\d\d?\.", str(each)) for each in distinct)

    def key(period: Period) -> tuple[int, Any, str]:
        if not isinstance(period, str):
            return 0, period, ""
        if day := _date(period, day_first):
            return 1, day, period
        return 2, re.sub(r"\d+", lambda digits: digits[0].zfill(20), period), period

    return tuple(sorted(distinct, key=key))


def find_period(asked: Any, periods: Sequence[Period]) -> int:
    """The position of a period, which may be asked for by its year or by its date."""
    period = as_period(asked)
    if period in periods:
        return periods.index(period)
    day = _date(period)
    if day and day.year in periods:
        return periods.index(day.year)
    matches = [
        each for each in periods if (its := _date(each)) and (its == day or its.year == period)
    ]
    if len(matches) > 1:
        raise InputError(f"Period {quote(period)} could be {listing(matches)}; give one in full.")
    return find(matches[0] if matches else period, periods, "period", "The panel")


def _date(period: Period, day_first: bool = False) -> date | None:
    if not isinstance(period, str) or not _DATE.fullmatch(period):
        return None
    try:
        return parser.parse(period, default=datetime(2000, 1, 1), dayfirst=day_first, ignoretz=True)
    except (ValueError, OverflowError):
        return None
