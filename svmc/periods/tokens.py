"""A period's name, cut into its numbers, its other words and its time of day."""

import re
from typing import NamedTuple

from svmc.periods import vocabulary
from svmc.periods.scales import MONTH, SEASON, TimeUnit

_TOKEN = re.compile(rf"(\d+)(st|nd|rd|th)?|{vocabulary.WORD}")
_CLOCK = re.compile(
    r"(?<=\d)(?:[T_:]|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|GMT|(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?$",
    re.IGNORECASE,
)


class Number(NamedTuple):
    """A number at `start` to `stop` in a name. One that is written as a word has no `digits`.

    `names` are the words for 1, 2 and so on, and `scale` is that of a month's or season's name.
    """

    value: int
    digits: int
    start: int
    stop: int
    names: tuple[str, ...] = ()
    scale: TimeUnit | None = None


class Tokens(NamedTuple):
    """A name's pieces. `text` is the name without its time of day, which is `seconds` in UTC."""

    text: str
    numbers: list[Number]
    words: list[str]
    seconds: int


def tokenise(text: str, months: dict[str, int]) -> Tokens:
    """Cut a name into its pieces. `months` has the number of each word that names a month."""
    seconds = 0
    if clock := _CLOCK.search(text):
        text, seconds = text[: clock.start()], _seconds(clock)
    numbers, words = [], []
    for token in _TOKEN.finditer(text):
        if number := _number(token, months):
            numbers.append(number)
        else:
            words.append(vocabulary.plain(token[0]))
    return Tokens(text, numbers, words, seconds)


def unpacked(tokens: Tokens, widths: tuple[int, ...]) -> list[Number]:
    """The fields of a packed number such as 202053, which may have lost a leading zero."""
    (packed,) = tokens.numbers
    lost = sum(widths) - packed.digits
    if not 0 <= lost <= (widths[0] == 2):
        return []
    fields, stop = [], packed.start - lost
    for width in widths:
        start, stop = max(stop, packed.start), stop + width
        fields.append(Number(int(tokens.text[start:stop]), width, start, stop))
    return fields


def _number(token: re.Match[str], months: dict[str, int]) -> Number | None:
    text, word = token[0], vocabulary.plain(token[0])
    if token[1] and len(token[1]) <= 18:
        names: tuple[str, ...] = vocabulary.ORDINALS if token[2] else ()
        return Number(int(token[1]), len(token[1]), *token.span(), names)
    if word in months:
        return Number(months[word], 0, *token.span(), scale=MONTH)
    if word in vocabulary.SEASON_NUMBERS:
        return Number(vocabulary.SEASON_NUMBERS[word], 0, *token.span(), scale=SEASON)
    for names, spelt in ((vocabulary.ROMAN, text), (vocabulary.SPELT_ORDINALS, text.title())):
        if spelt in names:
            return Number(names.index(spelt) + 1, 0, *token.span(), names)
    return None


def _seconds(clock: re.Match[str]) -> int:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "pm")
    minutes = 60 * hour + int(clock["minute"])
    if zone := clock["zone"]:
        minutes -= 60 * int(zone) + int(zone[0] + (clock["zone_minute"] or "0"))
    return 60 * minutes + int(clock["second"] or 0)
