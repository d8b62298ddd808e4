"""Periods: their one spelling, their order in time, and their place in headings."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from dateutil import parser

from svmc.errors import InputError
from svmc.messages import Notes, find, fold, label, listing, quote

Period = int | float | str

FIRST_SHORT_YEAR = 1940  # a year of two digits is one of the hundred from here

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?<!\d)(?:1[6-9]|2[01])\d\d(?!\d)"
_TIME = r"([ T]\d\d?:\d\d.*)?"
_DAY = rf"\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|(\d\d?[-. ]+)?{_MONTH}[-/ ]?'?(\d\d?,? )?(\d\d)?\d\d"
_DATE = re.compile(rf"({_DAY}){_TIME}", re.I)
_SHORT_YEAR = re.compile(rf"(?!\d{{4}})(.*?[^\d'])'?(\d\d){_TIME}")
# A year, with any month or quarter before it, and any month, day, quarter or last year after it.
_IN_HEADING = re.compile(
    rf"((?<![a-z])({_MONTH}|[qsh][1-4])[-_ ]?)?{_YEAR}"
    rf"(-\d\d-\d\d|[-/]{_YEAR}|([-/]\d\d|[-_ ]?([qsh][1-4]|[mw]\d\d?))(?![^\W_]|-\d))?",
    re.I,
)
# Two digits after a word or a quarter, or after the year before: Okt-10, FY99, 4Q10, 98/99.
_ENDS_IN_YEAR = re.compile(r"([^\W\d_]+|[qhst]\d(?=\D)|\d[qht]|\d\d(?=[-/]))[-_ /.']*(\d\d)", re.I)
_YEAR_WORD = re.compile(r"[fcsa]y|[qhst]\d|\d[qht]", re.I)
# Words that place a period within a year or a study, each with a rank.
_STAGES = {rf"{month}[a-z]*": rank for rank, month in enumerate(_MONTHS, 1)}
_STAGES |= {"winter": 1, "spring": 4, "summer": 7, "autumn|fall": 10}
_STAGES |= {"before|pre|baseline|start|initial": 0, "during|mid|midline": 6}
_STAGES |= {"after|post|end|endline|final|follow.?up": 13}


def as_period(cell: Any) -> Period:
    """One spelling for each period: a number where it is one, and otherwise text."""
    text = label(cell)
    if whole := re.fullmatch(r"(-?\d{1,18}|[12][,\s']\d{3})(?:[.,]0+)?", text):
        return int(re.sub(r"[,\s']", "", whole[1]))
    # Text keeps 2018.1 and 2018.10 apart.
    if re.fullmatch(r"-?\d+\.\d+", text) and str(float(text)) == text:
        return float(text)
    return re.sub(r"[ T]00:00(:00(\.0+)?)?(Z|\+00:00)?$", "", text)


def as_periods(cells: Sequence[Any], notes: Notes) -> list[Period]:
    """The period of each cell. Dates become years when no year has two of them."""
    periods = [as_period(cell) for cell in cells]
    dates = {period: day for period in periods if (day := as_date(period))}
    short = {each: day.year for each, day in dates.items() if _SHORT_YEAR.fullmatch(str(each))}
    if short:
        _note_centuries(short, notes)
    if len({day.year for day in dates.values()}) < len(set(dates.values())):
        return periods
    return [dates[period].year if period in dates else period for period in periods]


def names_a_time(cell: Any) -> bool:
    """Whether this is plainly a period: a date, or something with a year or a word of time."""
    text = label(cell)
    return bool(re.search(_YEAR, text) or as_date(text)) or _stage(text) is not None


def split_heading(heading: str) -> tuple[str, str] | None:
    """The rest of a heading and the one period that it holds: red_2010 is red in 2010."""
    text = unicodedata.normalize("NFKC", heading)
    if as_date(text):
        return "", text
    if len(found := {match[0] for match in _IN_HEADING.finditer(text)}) != 1:
        return None
    period = found.pop()
    pieces = (piece.strip(" _-./,") for piece in re.split(rf"[(\[]?{period}[)\]]?", text))
    return " ".join(filter(None, pieces)), period


def in_time_order(periods: Sequence[Period], notes: Notes) -> tuple[Period, ...]:
    """The distinct periods: numbers, then dates, then other text."""
    texts = [period for period in periods if isinstance(period, str)]
    day_first = any(re.match(r"(1[3-9]|[23]\d)[-/.]|\d\d?\.", text) for text in texts)
    month_first = any(re.match(r"\d\d?[-/](1[3-9]|[23]\d)[-/]", text) for text in texts)
    undated = [text for text in texts if not as_date(text)]
    years = _years(undated, notes)
    ordered = _sorted(periods, years, day_first)
    if not (day_first or month_first) and ordered != _sorted(periods, years, True):
        notes.warn(
            f"The dates are read with the month first, in the order {listing(ordered)}. "
            "If the day is first, write them as in 2018-12-31."
        )
    if not _show_their_order(undated, years):
        notes.warn(f"The periods' names do not show their order, taken as {listing(ordered)}.")
    return ordered


def find_period(asked: Any, periods: Sequence[Period]) -> int:
    """The position of a period, which may be asked for by its year or by its date."""
    period = as_period(asked)
    if period in periods:
        return periods.index(period)
    day = as_date(period)
    if day and day.year in periods:
        return periods.index(day.year)
    matches = [
        each for each in periods if (its := as_date(each)) and (its == day or its.year == period)
    ]
    if len(matches) > 1:
        raise InputError(f"Period {quote(period)} could be {listing(matches)}; give one in full.")
    return find(matches[0] if matches else period, periods, "period", "The panel")


def _sorted(
    periods: Sequence[Period], years: dict[Period, int], day_first: bool
) -> tuple[Period, ...]:
    def key(period: Period) -> tuple[int, Any, str]:
        if not isinstance(period, str):
            return 0, period, ""
        if day := as_date(period, day_first):
            return 1, day, period
        padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), period)
        return 2, (years.get(period, 0), _stage(period) or 0, padded), period

    return tuple(sorted(set(periods), key=key))


def _years(texts: list[str], notes: Notes) -> dict[Period, int]:
    """The year of each period that has one, wherever it stands, as in Q4 2019 or Q4-19."""
    short = [found for text in texts if (found := _ENDS_IN_YEAR.fullmatch(text))]
    # Wave 10 and Wave 11 only count, and 01/05 may be a day.
    varied = len({fold(each[1]) for each in short}) > 1

    def is_year(before: str, digits: str) -> bool:
        if before.isdigit():
            return (int(digits) - int(before)) % 100 == 1
        return varied or bool(_YEAR_WORD.fullmatch(before))

    if len(short) == len(texts) > 1 and all(is_year(*each.groups()) for each in short):
        years: dict[Period, int] = {each[0]: _full_year(int(each[2])) for each in short}
        _note_centuries(years, notes)
        return years
    return {text: int(found[0]) for text in texts if (found := re.search(_YEAR, text))}


def _show_their_order(texts: list[str], years: dict[Period, int]) -> bool:
    """Whether periods of one year and stage differ only in numbers that count up."""
    alike: dict[Any, list[str]] = {}
    for text in texts:
        alike.setdefault((years.get(text), _stage(text)), []).append(text)
    for (year, _), group in alike.items():
        if len({re.sub(r"\d+", "0", fold(text)) for text in group}) > 1:
            return False
        # Without a year, nothing says which of two numbers leads.
        numbers = zip(*(re.findall(r"\d+", fold(text)) for text in group), strict=True)
        if year is None and sum(len(set(each)) > 1 for each in numbers) > 1:
            return False
    return True


def _stage(text: str) -> int | None:
    """The rank of a period that is a word of time, with or without a year."""
    word = re.sub(rf"{_YEAR}|(?<!\d)\d\d$", "", text).strip(" _-./,'").lower()
    return next((rank for words, rank in _STAGES.items() if re.fullmatch(words, word)), None)


def _full_year(year: int) -> int:
    return year if year >= 100 else FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100


def _note_centuries(years: dict[Period, int], notes: Notes) -> None:
    first, last = min(years, key=years.__getitem__), max(years, key=years.__getitem__)
    reading = f"{quote(first)} is read as in {years[first]}, and {quote(last)} in {years[last]}"
    if years[last] - years[first] >= 90:
        raise InputError(f"{reading}, which is doubtful. Write the years in full.")
    notes.warn(f"{reading}. If that is wrong, write the years in full.")


def as_date(period: Period, day_first: bool = False) -> datetime | None:
    if not isinstance(period, str) or not _DATE.fullmatch(period):
        return None
    # Left to itself, dateutil takes the 10 of Dec-10 as a day, and 1/1/70 as in 2070.
    if short := _SHORT_YEAR.fullmatch(period):
        period = f"{short[1]}{_full_year(int(short[2]))}{short[3] or ''}"
    day_first = day_first and not period[:4].isdigit()
    try:
        return parser.parse(period, default=datetime(2000, 1, 1), dayfirst=day_first, ignoretz=True)
    except (ValueError, OverflowError):
        return None
