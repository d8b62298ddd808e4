"""Every reading under which all the names in a column are valid periods."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from svmc.periods.calendar import Calendar, Spelling, of_dates, usual_step
from svmc.periods.meanings import CONVENTIONS, ISO_DATE, Custom, Meaning, meanings
from svmc.periods.names import Period, without_marks
from svmc.periods.scales import (
    DAY,
    EPIDEMIOLOGICAL_WEEK,
    MONTH,
    NUMBER,
    SECOND,
    SECONDS_A_DAY,
    THIRD,
    THIRTEENTH,
    YEAR,
    TimeUnit,
)
from svmc.periods.vocabulary import months_in

NEARLY_A_YEAR = 270  # days


class Entry(NamedTuple):
    """A period under one reading, which `called` names. `marked` says it has a footnote mark."""

    period: Period
    called: Period
    marked: bool
    meaning: Meaning
    scale: TimeUnit
    tick: float

    @property
    def kind(self) -> tuple[TimeUnit, bool]:
        """Periods of one kind are equally long, or all span several years."""
        return self.scale, self.meaning.span > 1

    @property
    def days(self) -> tuple[float, float]:
        """Roughly when it starts and stops."""
        length = self.meaning.span + 1 if self.meaning.span > 1 else 1
        return self.scale.in_days(self.tick), self.scale.in_days(self.tick + length)


class Reading(NamedTuple):
    """One way to read a column of periods. The calendar option asks for it by its `name`.

    `renamed` gives each period's name in the calendar, and lacks those that are set aside.
    `odd` are the periods of another length than most, and `short_years` the year of each that
    has only two digits for it.
    """

    name: str
    custom: Custom
    calendar: Calendar
    renamed: dict[Period, Period]
    odd: list[Period]
    short_years: dict[Period, int]

    @property
    def regularity(self) -> float:
        """The share of the places on an even grid that have a period: 1 if there is no gap."""
        gaps = np.diff(self.calendar.positions)
        filled = gaps.min() / gaps.mean() if len(gaps) else 1.0
        count = len(self.renamed.keys() | set(self.odd))
        return round(filled * (1 - len(self.odd) / count), 6)

    def differs_from(self, other: "Reading") -> bool:
        """Whether the choice matters. The ways to number weeks differ by one week at most."""
        ours, theirs = self.calendar, other.calendar
        if (ours.periods, ours.scale.noun) != (theirs.periods, theirs.scale.noun):
            return True
        is_spaced_alike = ours.step == theirs.step and np.allclose(ours.times, theirs.times)
        return not (is_spaced_alike or ours.scale.noun == "week")


def readings(periods: Sequence[Period], spelt: Sequence[Period]) -> Iterator[Reading]:
    """Yield the readings in order of preference. Each period is read as it is `spelt`."""
    texts = without_marks(spelt)
    marked = [text != str(each) for text, each in zip(texts, spelt, strict=True)]
    months = months_in(texts)
    for variant in _with_lost_zeros(texts):
        found = [meanings(text, months) for text in variant]
        used = {meaning.convention for each in found for meaning in each}
        for convention in (None, *(each for each in CONVENTIONS if each in used)):
            chosen = [_under(convention, each) for each in found]
            column = [each for each in chosen if each is not None]
            if len(column) < len(chosen):
                continue
            open_scales = (
                scale for each in column if len(each.scales) > 1 for scale in each.scales
            )
            for scale in dict.fromkeys(open_scales) or [None]:
                with suppress(ValueError):
                    entries = list(map(_entry, periods, marked, column, [scale] * len(column)))
                    yield _reading(entries, convention)


def _with_lost_zeros(texts: list[str]) -> list[list[str]]:
    """Beside 2018.09 and 2018.11, the number 2018.1 is October."""
    padded = [re.sub(r"^(\d{4}\.\d)$", r"\g<1>0", text) for text in texts]
    has_two_places = any(re.fullmatch(r"\d{4}\.\d\d", text) for text in texts)
    if padded == texts or not has_two_places:
        return [texts]
    return [padded] if any(re.fullmatch(r"\d{4}\.0\d", text) for text in texts) else [texts, padded]


def _under(convention: str | None, found: list[Meaning]) -> Meaning | None:
    """A name's meaning under a convention, or else the one that needs none."""
    pairs = product((convention, None), found)
    return next((meaning for wanted, meaning in pairs if meaning.convention == wanted), None)


def _entry(period: Period, marked: bool, meaning: Meaning, scale: TimeUnit | None) -> Entry:
    scale = scale if scale is not None and scale in meaning.scales else meaning.scales[0]
    return Entry(period, period, marked, meaning, scale, meaning.tick(scale))


def _reading(entries: list[Entry], convention: str | None) -> Reading:
    """Raises ValueError if the entries make no calendar."""
    if len({each.meaning.words if each.scale == NUMBER else None for each in entries}) > 1:
        raise ValueError("plain numbers stand beside other words or dates")
    short_years = {e.period: e.meaning.year or 0 for e in entries if e.meaning.short_year}
    custom = _custom(entries)
    for rare in (THIRD, THIRTEENTH):
        numbers = [each.meaning.number for each in entries if each.scale == rare]
        if numbers and rare.per_year not in numbers:
            raise ValueError("nothing shows that a year has so many periods")
    entries, odd = _of_one_kind(_dates_as_years(entries))
    entries = _with_times_of_day(entries)
    names = _one_name_for_each_tick(entries)

    scale, ticks = entries[0].scale, tuple(sorted(names))
    periods, spelling = tuple(names[tick] for tick in ticks), _spelling(entries, odd)
    if scale == DAY and spelling is not None:
        calendar = of_dates(periods, tuple(map(int, ticks)), spelling)
    else:
        calendar = Calendar(periods, ticks, scale, spelling)
    renamed = {each.period: names[each.tick] for each in entries}
    return Reading(_name(convention, scale, entries), custom, calendar, renamed, odd, short_years)


def _custom(entries: list[Entry]) -> Custom:
    """The custom of 2021-01 is for months, and that of 2005-09 for spans of one length."""
    others = (each for each in entries if each.scale != MONTH)
    spans = {each.meaning.span for each in entries} - {0}
    if len(spans) > 1 or any(MONTH in each.meaning.scales for each in others):
        return Custom.POSSIBLE
    return min(each.meaning.custom for each in entries)


def _name(convention: str | None, scale: TimeUnit, entries: list[Entry]) -> str:
    if convention and (scale == NUMBER or len(entries[0].meaning.scales) == 1):
        return convention
    name = "epidemiological weeks" if scale == EPIDEMIOLOGICAL_WEEK else f"{scale.noun}s"
    return f"{name}, {convention}" if convention in ("year first", "year last") else name


def _is_written_date(entry: Entry) -> bool:
    return entry.meaning.spelling == ISO_DATE


def _dates_as_years(entries: list[Entry]) -> list[Entry]:
    """Dates stand for their years if no year has two, and most are nearly a year apart or more."""
    if not all(_is_written_date(each) or each.kind == (YEAR, False) for each in entries):
        return entries
    dates = {(each.days[0], each.meaning.seconds) for each in entries if _is_written_date(each)}
    years = {each.meaning.year for each in entries if _is_written_date(each)}
    days = sorted(day for day, _ in dates)
    if len(years) < len(dates) or (len(days) > 1 and usual_step(days) < NEARLY_A_YEAR):
        return entries

    def as_year(entry: Entry) -> Entry:
        year = entry.meaning.year or 0
        meaning = Meaning(None, (YEAR,), year, spelling=Spelling("${year}"))
        return entry._replace(meaning=meaning, scale=YEAR, tick=year, called=year)

    return [as_year(each) if _is_written_date(each) else each for each in entries]


def _of_one_kind(entries: list[Entry]) -> tuple[list[Entry], list[Period]]:
    """The entries on the scale that most have, and the periods that had another.

    Those are placed by their middles. If any overlaps another period, as a year does its
    quarters, they are all left out.
    """
    shortest_first = sorted(entries, key=lambda each: each.days[1] - each.days[0])
    kind, _ = Counter(each.kind for each in shortest_first).most_common(1)[0]
    usual = [each for each in entries if each.kind == kind]
    odd = [each for each in entries if each.kind != kind]
    if not odd:
        return usual, []
    starts, stops = np.array([each.days for each in usual]).T
    scale, middles = kind[0], (starts + stops) / 2
    days_a_tick = scale.in_days(1) - scale.in_days(0)
    placed = []
    for entry in odd:
        start, stop = entry.days
        middle = (start + stop) / 2
        if ((start <= middles) & (middles < stop) | (starts <= middle) & (middle < stops)).any():
            break
        tick = usual[0].tick + (middle - starts[0]) // days_a_tick
        placed.append(entry._replace(scale=scale, tick=tick))
    fit = len({each.tick for each in placed}) == len(odd)
    return usual + (placed if fit else []), [each.period for each in odd]


def _with_times_of_day(entries: list[Entry]) -> list[Entry]:
    """Time is counted in seconds only if some day has two times."""
    moments = {(each.tick, each.meaning.seconds) for each in entries}
    if len(moments) == len({each.tick for each in entries}) or entries[0].scale != DAY:
        return entries
    return [
        each._replace(scale=SECOND, tick=each.tick * SECONDS_A_DAY + each.meaning.seconds)
        for each in entries
    ]


def _one_name_for_each_tick(entries: list[Entry]) -> dict[float, Period]:
    """Names with the same tick are one period if they differ only in spelling, or by one mark."""
    first: dict[float, Entry] = {}
    marked: Counter[float] = Counter()
    for entry in sorted(entries, key=lambda each: each.marked):
        kept = first.setdefault(entry.tick, entry).meaning
        marked[entry.tick] += entry.marked
        if (kept.words, kept.span) != (entry.meaning.words, entry.meaning.span):
            raise ValueError("two periods have the same time")
    if max(marked.values()) > 1:
        raise ValueError("periods differ only in their marks")
    return {tick: entry.called for tick, entry in first.items()}


def _spelling(entries: list[Entry], odd: list[Period]) -> Spelling | None:
    """Return the spelling of the last period that has the commonest words, padded as all are."""
    usual = [each for each in entries if each.period not in odd]
    usual.sort(key=lambda each: (len(each.meaning.words), -each.tick))
    words, _ = Counter(each.meaning.words for each in usual).most_common(1)[0]
    spellings = [each.meaning.spelling for each in usual if each.meaning.words == words]
    if not (known := [each for each in spellings if each is not None]):
        return None
    names = max((each.names for each in known), key=lambda names: "Fall" in names)
    return known[0]._replace(width=min(each.width for each in known), names=names)
