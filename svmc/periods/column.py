"""Choosing how to read a whole column of periods. Where two ways fit, that is a doubt."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from svmc.periods import vocabulary
from svmc.periods.calendar import Calendar
from svmc.periods.meanings import Custom
from svmc.periods.names import Period, as_period, dated_meanings
from svmc.periods.readings import Reading, readings
from svmc.periods.scales import EPIDEMIOLOGICAL_WEEK, NUMBER
from svmc.support.errors import InputError
from svmc.support.messages import counted, fold, listing, quote, words
from svmc.support.notes import Notes

REGULAR = 0.5  # the least regularity that speaks for a reading
CYCLES = {"quarter": 4, "month": 12, "week": 52}  # how many numbers a year has
EPIDEMIOLOGICAL = {"mmwr", "epi", "epiweek", "epidemiological", "cdc"}  # words of a heading
AS_REGULAR = 0.9  # a rival with this share of the best regularity fits too
_REMEDY = (
    "list the periods in the order of time in the calendar option, or map each to a year, date or "
    "number there"
)

Renamed = dict[Period, Period]


def read_periods(
    periods: Sequence[Period], notes: Notes, heading: str = "", option: Any = None
) -> tuple[Calendar, Renamed]:
    """The calendar of distinct `periods`, and each one's name in it, unless it is set aside.

    `periods` come in the order of their table. Their `heading` may say what they count, and
    `option` is the calendar option of `read_panel`.
    """
    if isinstance(option, list):
        return _as_listed(periods, option), {each: each for each in periods}
    spelt = _respelt(periods, option) if isinstance(option, Mapping) else periods
    found = list(readings(periods, spelt))
    if isinstance(option, str):
        found = _asked_for(found, option, periods)
    if not found:
        return _in_doubt(periods, notes), {each: each for each in periods}
    found = _as_headed(found, heading)
    best = max(found, key=lambda reading: (reading.custom, reading.regularity))
    _note_odd_periods(best, notes)
    if best.short_years:
        _note_centuries(best.short_years, notes)
    if not isinstance(option, str):
        _doubt_rivals(best, found, notes)
    if option is None and best.calendar.scale == NUMBER:
        _doubt_numbers(best, periods, heading, notes)
    return _with_names_of_one_type(best)


def _key(period: Any) -> str:
    return fold(as_period(period))


def _as_listed(periods: Sequence[Period], listed: list[Any]) -> Calendar:
    """A listed period that the table lacks leaves a gap."""
    place = {_key(each): i for i, each in enumerate(listed)}
    if unlisted := [each for each in periods if _key(each) not in place]:
        raise InputError(
            f"The calendar option lacks {listing(unlisted)}. List every period, or leave rows out "
            "with the where option."
        )
    if len(place) < len(listed) or len(set(map(_key, periods))) < len(periods):
        raise InputError("The calendar option must name each period once, in one spelling.")
    ordered = tuple(sorted(periods, key=lambda each: place[_key(each)]))
    return Calendar(ordered, tuple(place[_key(each)] for each in ordered))


def _respelt(periods: Sequence[Period], mapping: Mapping[Any, Any]) -> list[Period]:
    meant = {_key(name): as_period(time) for name, time in mapping.items()}
    present = set(map(_key, periods))
    if unknown := [name for name in mapping if _key(name) not in present]:
        raise InputError(
            f"The calendar option names {listing(unknown)}, but the periods are {listing(periods)}."
        )
    return [meant.get(_key(each), each) for each in periods]


def _asked_for(found: list[Reading], name: str, periods: Sequence[Period]) -> list[Reading]:
    asked = [each for each in found if fold(name) in (each.name, *each.name.split(", "))]
    if not asked:
        names = dict.fromkeys(each.name for each in found)
        choices = f"Choose among {listing(names)}, or" if names else "Instead,"
        raise InputError(
            f"The periods {listing(periods, 5)} cannot be read with the calendar {quote(name)}. "
            f"{choices} {_REMEDY}."
        )
    return asked


def _nouns(heading: str) -> set[str]:
    """Return what a heading says that its periods count, such as weeks."""
    long_words = [word for word in vocabulary.words_in(words(heading)) if len(word) > 1]
    return {scale.noun for word in long_words for scale in vocabulary.scales_named(word)}


def _as_headed(found: list[Reading], heading: str) -> list[Reading]:
    """Under a heading such as "week", the readings that count weeks, if there are any."""
    if not EPIDEMIOLOGICAL.isdisjoint(words(heading).split()):
        found = sorted(found, key=lambda each: each.calendar.scale != EPIDEMIOLOGICAL_WEEK)
    return [each for each in found if each.calendar.scale.noun in _nouns(heading)] or found


def _doubt_rivals(best: Reading, found: list[Reading], notes: Notes) -> None:
    def fits_too(rival: Reading) -> bool:
        if best.custom >= Custom.USUAL or NUMBER in (best.calendar.scale, rival.calendar.scale):
            return rival.regularity >= REGULAR and rival.regularity * AS_REGULAR > best.regularity
        undecided = best.custom == Custom.POSSIBLE and best.regularity < REGULAR
        return undecided or rival.regularity >= AS_REGULAR * best.regularity

    distinct = [best]
    for rival in filter(fits_too, found):
        if all(rival.differs_from(each) for each in distinct):
            distinct.append(rival)
    if len(rivals := {each.name: each.calendar for each in distinct}) > 1:
        notes.doubt(
            f"The periods {listing(best.calendar.periods, 6)} can be read in more than one way.",
            {
                f"For {name}, a step of {calendar.step_in_words}": {"calendar": name}
                for name, calendar in rivals.items()
            },
        )


def _note_odd_periods(best: Reading, notes: Notes) -> None:
    if best.odd:
        odd = f"{counted(len(best.odd), 'period')} of another length than the rest"
        done = "Kept {}, each at its middle" if best.odd[0] in best.renamed else "Set aside {}"
        notes.tell(f"{done.format(odd)}: {listing(best.odd)}. The where option can choose others.")


def _note_centuries(years: dict[Period, int], notes: Notes) -> None:
    first, last = min(years, key=years.__getitem__), max(reversed(years), key=years.__getitem__)
    reading = f"{quote(first)} is read as in {years[first]}, and {quote(last)} in {years[last]}"
    if years[last] - years[first] >= 90:
        raise InputError(f"{reading}, which is doubtful. Write the years in full, or {_REMEDY}.")
    notes.tell(f"{reading}.")


def _doubt_numbers(best: Reading, listed: Sequence[Period], heading: str, notes: Notes) -> None:
    """Long numbers may be dates of an unknown form, and short ones may start again each year."""
    calendar, as_numbers = best.calendar, {"calendar": "numbers"}
    place = dict(zip(calendar.periods, calendar.ticks, strict=True))
    ticks, gaps = np.array([place[best.renamed[each]] for each in listed]), np.diff(calendar.ticks)
    uneven = best.regularity < REGULAR
    falls_once = (np.diff(ticks) < 0).sum() == 1 and ticks[-1] < ticks[0]
    cycles = [
        size for noun, size in CYCLES.items() if noun in _nouns(heading) and ticks.max() <= size + 1
    ]
    is_shorter_around = any(size - np.ptp(ticks) < gaps.max(initial=0) for size in cycles)
    if is_shorter_around or (falls_once and (uneven or calendar.spelling is None)):
        start = int(np.argmax(gaps)) + 1
        wrapped = listed if falls_once else [*calendar.periods[start:], *calendar.periods[:start]]
        notes.doubt(
            f"The periods {listing(listed, 8)} have no year, and may run over New Year. If a "
            "column has the year, add it to the period option.",
            {
                "If they do": {"calendar": list(map(str, wrapped))},
                f"If {quote(calendar.periods[0])} comes first": as_numbers,
            },
        )
    elif uneven and any(re.fullmatch(r"\d{5,}|\d{3,4}\.\d+", str(each)) for each in listed):
        notes.doubt(
            f"The periods {listing(calendar.periods, 6)} look like dates, but fit no calendar. If "
            f"they are dates, {_REMEDY}.",
            {"If they are plain numbers": as_numbers},
        )


def _with_names_of_one_type(best: Reading) -> tuple[Calendar, Renamed]:
    """2018.10 is text, so the 2018.09 beside it is too."""
    periods = best.calendar.periods
    if {type(each) for each in periods} != {float, str}:
        return best.calendar, best.renamed
    renamed: Renamed = {period: str(name) for period, name in best.renamed.items()}
    return replace(best.calendar, periods=tuple(map(str, periods))), renamed


def _in_doubt(periods: Sequence[Period], notes: Notes) -> Calendar:
    """Where no reading fits, only "before" and "after" show their order."""
    stages = {vocabulary.stage(str(each)): each for each in periods}
    if len(periods) == len(stages) == 2 and None not in stages:
        return Calendar.even(tuple(stages[rank] for rank in sorted(stages)))  # type: ignore[type-var]
    if len(periods) > 1:
        dated = dict(zip(periods, dated_meanings(periods), strict=True))
        undated = [each for each in periods if not dated[each]]
        cause = f" No time was found in {listing(undated, 5)}." * (0 < len(undated) < len(dated))
        notes.doubt(
            f"The periods' names do not show their order and spacing.{cause} The calendar option "
            "takes them in order, or maps each to a year, date or number.",
            {
                "If they are a step apart, as the table has them": {
                    "calendar": list(map(str, periods))
                }
            },
        )
    return Calendar.even(tuple(periods))
