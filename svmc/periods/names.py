"""Periods' names: their one spelling, their footnote marks, and looking one up."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from svmc.periods.meanings import YEARS, Meaning, meanings
from svmc.periods.scales import DAY, MONTH
from svmc.periods.tokens import tokenise
from svmc.periods.vocabulary import YEAR_WORDS, months_in, stage
from svmc.support.errors import InputError
from svmc.support.messages import find, label, listing, quote

Period = int | float | str

_MARKS = re.compile(
    r"""( \s*[*†‡#¹²³⁰⁴-⁹⁽⁾]+\)?                                    # 2017*
        | \s*[(\[]([Nn]ote\ ?\d\d?|\d\d?|[a-z]{1,4}\.?|[A-HJ-Z])[)\]]  # 2017 (p), 2017 [3]
        | (,?\s|(?<=\d{4}))\d\d?\) | \s\d/                          # 2017 1), 2017 2/
        ){1,4}$""",
    re.VERBOSE,
)
_LONGEST = 100  # characters; longer text is not searched for a time


def as_period(cell: Any) -> Period:
    """One spelling for each period: a number where it is one, and otherwise text."""
    text = label(cell)
    if whole := re.fullmatch(r"(-?\d{1,18}|[12][,\s']\d{3})(?:[.,]0+)?", text):
        return int(re.sub(r"[,\s']", "", whole[1]))
    # Text keeps 2018.1 and 2018.10 apart.
    if re.fullmatch(r"-?\d+\.\d+", text) and str(float(text)) == text:
        return float(text)
    return re.sub(r"[ T]00:00(:00(\.0+)?)?(Z|\+00:00)?$", "", text)


def without_marks(periods: Sequence[Any]) -> list[str]:
    """The names as text, without footnote marks. A number that every name has is no footnote."""
    texts = [str(period) if len(str(period)) <= _LONGEST else "" for period in periods]
    marks = [found[0] if (found := _MARKS.search(text, 1)) else "" for text in texts]
    if len(texts) == 1 or not all(re.search("[0-9]", mark) for mark in marks):
        texts = [text.removesuffix(mark) for text, mark in zip(texts, marks, strict=True)]
    return [unicodedata.normalize("NFKC", text) for text in texts]


def dated_meanings(periods: Sequence[Any]) -> list[list[Meaning]]:
    """Return each name's meanings that have a year."""
    texts = without_marks(periods)
    months = months_in(texts)
    return [[each for each in meanings(text, months) if _is_dated(each)] for text in texts]


def are_times(names: Sequence[Any]) -> list[bool]:
    """Whether each name is a year, a date or a part of a year, and says nothing else."""
    return [any(_is_time_alone(each) for each in found) for found in dated_meanings(names)]


def mention_times(names: Sequence[Any]) -> list[bool]:
    """Whether each name has a year, a date, a month, a season or a word such as "before"."""
    texts = without_marks([label(name) for name in names])
    months = months_in(texts)
    return [
        any(number.scale or number.value in YEARS for number in tokenise(text, months).numbers)
        or any(map(_is_dated, meanings(text, months)))
        or stage(text) is not None
        for text in texts
    ]


def find_period(asked: Any, periods: Sequence[Period]) -> int:
    """The position of a period, which may be asked for by its year or in another spelling."""
    period = as_period(asked)
    for i, each in enumerate(periods):
        if each == period or str(each) == str(period):
            return i
    (wanted,) = dated_meanings([period])
    if not isinstance(period, int) and wanted and wanted[0].year in periods:
        return periods.index(wanted[0].year)
    matches = [
        name
        for name, found in zip(periods, dated_meanings(periods), strict=True)
        if any(each.year == period or any(_same(each, other) for other in wanted) for each in found)
    ]
    if len(matches) > 1:
        raise InputError(f"Period {quote(period)} could be {listing(matches)}; give one in full.")
    return find(matches[0] if matches else period, periods, "period", "The panel")


def is_same_period(one: Any, other: Any) -> bool:
    """Whether two names can be of one period. A date stands for its year beside a year."""
    if str(as_period(one)).casefold() == str(as_period(other)).casefold():
        return True
    (ours,), (theirs,) = dated_meanings([as_period(one)]), dated_meanings([as_period(other)])
    return any(
        _same(a, b) or (a.year == as_period(other) and a.scales == (DAY,))
        for a in ours
        for b in theirs
    )


def _is_dated(meaning: Meaning) -> bool:
    if meaning.year is None or meaning.convention == "short years":
        return False
    for scale in meaning.scales:
        try:
            meaning.tick(scale)
        except ValueError:
            continue
        return True
    return False


def _is_time_alone(meaning: Meaning) -> bool:
    return set(meaning.words) <= {*YEAR_WORDS, "y", "yr", "year", "年"}


def _same(one: Meaning, other: Meaning) -> bool:
    """A month is the same as its first day."""
    scales = [{MONTH if each == DAY else each for each in m.scales} for m in (one, other)]
    when = [(m.year, m.number, m.day, m.seconds, m.span, m.words) for m in (one, other)]
    return when[0] == when[1] and not scales[0].isdisjoint(scales[1])
