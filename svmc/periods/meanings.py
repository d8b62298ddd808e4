"""What one period's name can mean.

The numbers in a name take roles in a few orders: y is the year, e the last year of a span, n the
month, quarter or week, and d the day. A name such as 01/02/2021 fits more than one order. Each of
its meanings then has a convention, which a whole column must share.
"""

import re
from collections.abc import Iterator
from datetime import date
from enum import IntEnum
from typing import NamedTuple

from svmc.periods import scales, vocabulary
from svmc.periods.calendar import Spelling
from svmc.periods.scales import DAY, HALF, MONTH, NUMBER, QUARTER, SEASON, YEAR, TimeUnit
from svmc.periods.tokens import Number, Tokens, tokenise, unpacked

YEARS = range(1600, 2200)
PACKED_YEARS = range(1800, 2100)
FIRST_SHORT_YEAR = 1940  # a year of two digits is one of the hundred from here
LONGEST_SPAN = 30  # years

# In order of preference, where nothing else decides.
CONVENTIONS = (
    *("spans of years", "year, number", "numbers", "month first", "day first", "year last"),
    *("year first", "short years", "winter first", "winter last"),
)
ISO_DATE = Spelling("${year}-${number}-${day}${clock}", width=2)
_ORDERS = ("y", "ye", "yn", "ny", "yen", "nye", "ynd", "ndy", "dny")
_PACKED: dict[str, list[tuple[int, ...]]] = {
    "yn": [(4, 1), (4, 2)],
    "ye": [(4, 2), (4, 4)],
    "ny": [(2, 4)],
    "ynd": [(4, 2, 2), (2, 2, 2)],
    "ndy": [(2, 2, 4)],
    "dny": [(2, 2, 4)],
}
_DATE_CONVENTIONS = {"ynd": "year first", "ndy": "month first", "dny": "day first"}
_WITHIN_A_YEAR = (MONTH, QUARTER, HALF, scales.THIRD, scales.THIRTEENTH, *scales.WEEKS)
_WHOLE_YEAR = {((MONTH,), 13), ((QUARTER,), 5)}  # M13 and Q05 are annual averages


class Custom(IntEnum):
    """How customary a meaning is. A column takes the most customary one that is valid."""

    RARE = -1  # 98 is a number, unless the user says that it is a year
    POSSIBLE = 0
    USUAL = 1  # 202101 is a month, though it could be a week
    STANDARD = 2  # 2021-01 is a month, and needs no remark


class Meaning(NamedTuple):
    """Period `number` of `year`, on one of `scales`. A plain number has no year."""

    convention: str | None
    scales: tuple[TimeUnit, ...]
    year: int | None
    number: float = 1
    day: int = 1
    seconds: int = 0
    spelling: Spelling | None = None
    words: tuple[str, ...] = ()  # those that played no part
    custom: Custom = Custom.POSSIBLE
    short_year: bool = False

    def tick(self, scale: TimeUnit) -> float:
        """Raises ValueError if there is no such period."""
        if self.year is None:
            return self.number
        if scale == DAY:
            return date(self.year, int(self.number), self.day).toordinal()
        return scale.tick(self.year, int(self.number))

    @property
    def span(self) -> int:
        return self.spelling.span if self.spelling else 0


def meanings(text: str, months: dict[str, int]) -> list[Meaning]:
    """Return all that a name can mean. `months` has the number of each word that names a month."""
    tokens = _start_of_range(tokenise(text, months))
    found = list(_without_a_year(tokens))
    for order in _ORDERS:
        if len(order) == len(tokens.numbers):
            found += _with_roles(tokens, order, tokens.numbers)
        elif len(tokens.numbers) == 1 and tokens.numbers[0].digits > 4:
            for widths in _PACKED.get(order, ()):
                if fields := unpacked(tokens, widths):
                    found += _with_roles(tokens, order, fields)
    return found


def _start_of_range(tokens: Tokens) -> Tokens:
    """Jan-Mar 2019 is placed by its January, and a range of two dates by the first."""
    numbers = tokens.numbers
    named = [i for i, each in enumerate(numbers) if each.scale == MONTH]
    if len(numbers) == 6 or (len(numbers) == 4 and len(named) == 2):
        return tokens._replace(numbers=numbers[: len(numbers) // 2])
    if len(numbers) == 3 and len(named) == 2 and numbers[named[0]] < numbers[named[1]]:
        return tokens._replace(numbers=numbers[: named[1]] + numbers[named[1] + 1 :])
    return tokens


def _without_a_year(tokens: Tokens) -> Iterator[Meaning]:
    """A plain number, one among words as in "Wave 3", or a month or season alone."""
    if re.fullmatch(r"-?\d{1,18}(\.\d+)?", tokens.text):
        value, spelling = float(tokens.text), Spelling("${number}")
    elif len(tokens.numbers) == 1:
        (number,) = tokens.numbers
        value, spelling = number.value, _spelling(tokens, {"number": number})
    else:
        return
    recurs = tokens.numbers[0].scale is not None or tokens.words in (["q"], ["quarter"])
    yield Meaning(
        "numbers",
        (NUMBER,),
        year=None,
        number=value,
        spelling=None if recurs else spelling,
        words=tuple(tokens.words),
        custom=Custom.STANDARD if value < 1000 else Custom.POSSIBLE,
    )


def _with_roles(tokens: Tokens, order: str, numbers: list[Number]) -> Iterator[Meaning]:
    """The meanings of a name whose `numbers` have the roles in `order`."""
    role = dict(zip(order, numbers, strict=True))
    packed, short = len(tokens.numbers) < len(order), role["y"].digits <= 2
    year = role["y"].value
    year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100 if short else year
    widths = (1, 2, 4) if order == "y" else (2, 4)
    if role["y"].digits not in widths or year not in (PACKED_YEARS if packed else YEARS):
        return
    if any(role[each].digits > 2 for each in "nd" if each in role):
        return
    if "d" in role:
        yield from _as_date(tokens, order, role, year)
        return

    span = 0
    fields = {"short_year" if short else "year": role["y"]}
    if end := role.get("e"):
        span = end.value - year if end.digits == 4 else (end.value - year) % 100
        longest = 1 if short else LONGEST_SPAN
        if end.digits not in (2, role["y"].digits) or not 1 <= span <= longest:
            return
        fields["end" if end.digits == 4 else "short_end"] = end
    fields |= {"number": role["n"]} if "n" in role else {}
    spelling = _spelling(tokens, fields)._replace(span=span)
    words = tuple(tokens.words)
    whole = Meaning(None, (YEAR,), year, spelling=spelling, words=words, short_year=short)
    if "n" in role:
        yield from _within_a_year(tokens, order, role["n"], whole)
    elif end:
        convention = None if end.digits == 4 and not packed else "spans of years"
        yield whole._replace(convention=convention, custom=Custom.STANDARD)
    elif not short or not vocabulary.YEAR_WORDS.isdisjoint(words):
        yield whole._replace(custom=Custom.STANDARD)
    elif tokens.text.isdigit():
        yield whole._replace(convention="short years", custom=Custom.RARE)


def _as_date(tokens: Tokens, order: str, role: dict[str, Number], year: int) -> Iterator[Meaning]:
    month, day, short = role["n"], role["d"], role["y"].digits == 2
    named, packed = month.scale == MONTH, len(tokens.numbers) == 1
    if not day.digits or month.scale == SEASON or (named and short and order == "ynd"):
        return
    if any(len(word) == 1 and word in "qw" for word in tokens.words):
        return  # 2019/20 Q1 is no date
    certain = named or (order == "ynd" and not short)
    custom = Custom.POSSIBLE
    if certain or (order == "dny" and "." in tokens.text):
        custom = Custom.STANDARD
    spelling = ISO_DATE
    if packed:
        fields = {"short_year" if short else "year": role["y"], "number": month, "day": day}
        spelling = _spelling(tokens, fields)
    convention = None if certain else _DATE_CONVENTIONS[order]
    when = (year, month.value, day.value, tokens.seconds)
    yield Meaning(convention, (DAY,), *when, spelling, custom=custom, short_year=short)


def _within_a_year(tokens: Tokens, order: str, number: Number, whole: Meaning) -> Iterator[Meaning]:
    """The meanings of a `number` beside the year that `whole` stands for."""
    counted = next(filter(None, map(vocabulary.scales_named, reversed(tokens.words))), ())
    words = tuple(word for word in tokens.words if not vocabulary.scales_named(word))
    meaning = whole._replace(number=number.value, words=words)
    is_packed = len(tokens.numbers) == 1
    convention: str | None
    if whole.span or not vocabulary.YEAR_WORDS.isdisjoint(words):
        # A fiscal year has its quarters in order, but its months and weeks may start anywhere.
        if fiscal := tuple(each for each in counted if each in (HALF, QUARTER)):
            yield meaning._replace(scales=fiscal, custom=Custom.STANDARD)
    elif number.scale == MONTH:
        if not (whole.short_year and order == "yn"):  # 10-Dec is more often a day
            yield meaning._replace(scales=(MONTH,), spelling=ISO_DATE, custom=Custom.STANDARD)
    elif number.scale == SEASON:
        yield from _as_season(meaning, says_fall="fall" in tokens.text.lower())
    elif (counted, number.value) in _WHOLE_YEAR:
        yield whole
    elif whole.short_year:
        convention = "year first" if order == "yn" else "year last"
        yield meaning._replace(convention=convention, scales=counted or (MONTH,))
    elif counted:
        yield meaning._replace(scales=counted, custom=Custom.STANDARD)
    elif order == "ny" and is_packed:
        yield meaning._replace(convention="year last", scales=(MONTH,))
    else:
        custom = Custom.USUAL if number.digits == 2 and not words else Custom.POSSIBLE
        custom = Custom.STANDARD if re.fullmatch(r"\d{4}-\d\d", tokens.text) else custom
        likeliest = (QUARTER,) if is_packed and number.digits == 1 else ()
        convention = "year, number" if order == "yn" else None
        possible = (*likeliest, *_WITHIN_A_YEAR)
        yield meaning._replace(convention=convention, scales=possible, custom=custom)


def _as_season(meaning: Meaning, says_fall: bool) -> Iterator[Meaning]:
    """Winter opens its year, or closes it."""
    assert meaning.spelling is not None
    names = (*vocabulary.SEASONS[:3], "Fall") if says_fall else vocabulary.SEASONS
    for convention, shift in (("winter first", 0), ("winter last", 1)):
        yield meaning._replace(
            convention=convention,
            scales=(SEASON,),
            number=(meaning.number - 1 - shift) % 4 + 1,
            spelling=meaning.spelling._replace(names=names[shift:] + names[:shift]),
        )


def _spelling(tokens: Tokens, fields: dict[str, Number]) -> Spelling:
    """The name with each of its numbers replaced by a field."""
    template, position = "", 0
    for field, number in sorted(fields.items(), key=lambda item: item[1].start):
        template += tokens.text[position : number.start].replace("$", "$$") + f"${{{field}}}"
        position = number.stop
    template += tokens.text[position:].replace("$", "$$")
    if "number" not in fields:
        return Spelling(template)
    return Spelling(template, max(fields["number"].digits, 1), fields["number"].names)
