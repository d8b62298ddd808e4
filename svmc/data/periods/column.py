"""Choosing how to read a whole column of periods, and saying so wherever there is doubt."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from svmc.data.periods import vocabulary
from svmc.data.periods.calendar import Calendar
from svmc.data.periods.meanings import Custom
from svmc.data.periods.names import Period, as_period, dated_meanings
from svmc.data.periods.readings import Reading, readings
from svmc.data.periods.scales import NUMBER
from svmc.errors import InputError
from svmc.messages import Notes, counted, fold, listing, log, quote, words

REGULAR = 0.5  # the least regularity that speaks for a reading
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
        _note_rivals(best, found, notes)
    if option is None and best.calendar.scale == NUMBER:
        _note_doubtful_numbers(best, periods, notes)
    return _with_names_of_one_type(best)


def calendar_of(periods: Sequence[Any], known: Calendar | None = None) -> Calendar:
    """The calendar of periods whose order is settled: the `known` one, if it has just these."""
    periods = tuple(periods)
    if known is not None and known.periods == periods:
        return known
    names = [as_period(each) for each in periods]
    with suppress(InputError):
        calendar, renamed = read_periods(list(dict.fromkeys(names)), notes := Notes(quiet=True))
        in_order = tuple(renamed.get(each) for each in names) == calendar.periods
        if in_order and (calendar.spelling or not notes):
            for doubt in notes:
                log.warning("%s", doubt)
            return replace(calendar, periods=periods)
    log.warning("The periods %s are taken in this order, and as evenly spaced.", listing(periods))
    return Calendar.even(periods)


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


def _as_headed(found: list[Reading], heading: str) -> list[Reading]:
    """Under a heading such as "week", the readings that count weeks, if there are any."""
    long_words = [word for word in vocabulary.words_in(words(heading)) if len(word) > 1]
    nouns = {scale.noun for word in long_words for scale in vocabulary.scales_named(word)}
    return [each for each in found if each.calendar.scale.noun in nouns] or found


def _note_rivals(best: Reading, found: list[Reading], notes: Notes) -> None:
    def fits_too(rival: Reading) -> bool:
        if best.custom == Custom.STANDARD or NUMBER in (best.calendar.scale, rival.calendar.scale):
            return rival.regularity >= REGULAR and rival.regularity * AS_REGULAR > best.regularity
        undecided = best.custom == Custom.POSSIBLE and best.regularity < REGULAR
        return undecided or rival.regularity >= AS_REGULAR * best.regularity

    distinct = [best]
    for rival in filter(fits_too, found):
        if all(rival.differs_from(each) for each in distinct):
            distinct.append(rival)
    if names := [each.name for each in distinct[1:] if each.name != best.name]:
        calendar = best.calendar
        notes.warn(
            f"The periods can be read in more than one way. They are read as {quote(best.name)}: "
            f"{listing(calendar.periods, 6)}, with a usual step of {calendar.step_in_words}. Set "
            f"the calendar option to that, or to {' or '.join(map(quote, names))}."
        )


def _note_odd_periods(best: Reading, notes: Notes) -> None:
    if not best.odd:
        return
    odd = f"{counted(len(best.odd), 'period')} of another length than the rest"
    if best.odd[0] in best.renamed:
        notes.warn(
            f"Kept {odd}, each at its middle: {listing(best.odd)}. The where option can leave "
            "such periods out."
        )
    else:
        notes.warn(
            f"Set aside {odd}, since they overlap: {listing(best.odd)}. To use those instead, "
            "choose their rows with the where option, or give a table that has no others. If they "
            "are misread, map each to its time in the calendar option."
        )


def _note_centuries(years: dict[Period, int], notes: Notes) -> None:
    first, last = min(years, key=years.__getitem__), max(reversed(years), key=years.__getitem__)
    reading = f"{quote(first)} is read as in {years[first]}, and {quote(last)} in {years[last]}"
    if years[last] - years[first] >= 90:
        raise InputError(f"{reading}, which is doubtful. Write the years in full, or {_REMEDY}.")
    notes.warn(f"{reading}. If that is wrong, write the years in full, or {_REMEDY}.")


def _note_doubtful_numbers(best: Reading, listed: Sequence[Period], notes: Notes) -> None:
    """Long numbers may be dates of an unknown form, and short ones may start again each year."""
    calendar = best.calendar
    place = dict(zip(calendar.periods, calendar.ticks, strict=True))
    ticks = np.array([place[best.renamed[each]] for each in listed])
    wraps = (np.diff(ticks) < 0).sum() == 1 and ticks[-1] < ticks[0]
    uneven = best.regularity < REGULAR
    if wraps and (uneven or calendar.spelling is None):
        notes.warn(
            f"The periods have no year, and are taken in the order {listing(calendar.periods)}, "
            f"but the table has them as {listing(listed)}. If they cross a new year, add the "
            f"year's column to the period option, or {_REMEDY}."
        )
    elif uneven and any(re.fullmatch(r"\d{5,}|\d{3,4}\.\d+", str(each)) for each in listed):
        notes.warn(
            f"The periods {listing(calendar.periods, 6)} fit no calendar, and are taken as plain "
            f"numbers, with uneven gaps. If that is wrong, {_REMEDY}."
        )


def _with_names_of_one_type(best: Reading) -> tuple[Calendar, Renamed]:
    """2018.10 is text, so the 2018.09 beside it is too."""
    periods = best.calendar.periods
    if {type(each) for each in periods} != {float, str}:
        return best.calendar, best.renamed
    renamed: Renamed = {period: str(name) for period, name in best.renamed.items()}
    return replace(best.calendar, periods=tuple(map(str, periods))), renamed


def _in_doubt(periods: Sequence[Period], notes: Notes) -> Calendar:
    """Where no reading fits: by any year and stage, then by name, and evenly spaced."""
    dated = dict(zip(periods, dated_meanings(periods), strict=True))

    def key(period: Period) -> tuple:
        text, found = str(period), dated[period]
        year = re.search(r"(?<!\d)(1[6-9]|2[01])\d\d(?!\d)", text)
        when = (found[0].year, found[0].number, found[0].day) if found else (0, 1, 1)
        when = (int(year[0]), 1, 1) if year and not found else when
        number = period if isinstance(period, int | float) else np.inf
        padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), text)
        return when, number, vocabulary.stage(text) or 0, padded, text

    ordered = tuple(sorted(periods, key=key))
    stages = {vocabulary.stage(str(each)) for each in periods}
    if len(periods) == 1 or (len(periods) == len(stages) == 2 and None not in stages):
        return Calendar.even(ordered)  # one step, whose direction is known
    undated = [each for each in periods if not dated[each]]
    cause = f" No time was found in {listing(undated, 5)}." if 0 < len(undated) < len(dated) else ""
    notes.warn(
        f"The periods' names do not show their order and spacing.{cause} They are taken as evenly "
        f"spaced, in the order {listing(ordered)}. If that is wrong, {_REMEDY}."
    )
    return Calendar.even(ordered)
