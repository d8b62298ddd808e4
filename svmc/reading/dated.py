"""Periods in the headings of columns and the titles of sheets."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from svmc.periods.names import are_times, without_marks
from svmc.periods.vocabulary import WORD, months_in, plain
from svmc.reading.table import JOINT

_YEAR = r"(?<!\d)(?:1[6-9]|2[01])\d\d(?!\d)"
_AFTER_THE_YEAR = (
    rf"-\d\d-\d\d|[-/]{_YEAR}|([-/]\d\d|[-_ ]?([qsh][1-4]|[mw]\d\d?)|-?[kt][1-4])(?![^\W_]|-\d)"
)
_FOOTNOTE = r"(?:\s?[*†]+|\s\d\))?"


class Heading(NamedTuple):
    """What a heading says: the name of a part, a unit or the amount, and perhaps a period."""

    name: str
    period: str | None = None


def split_headings(headings: Sequence[str], may_be_bare: bool) -> dict[int, Heading]:
    """The headings that hold one period, by position: red_2010 is red in 2010.

    Where a heading `may_be_bare`, it can be a period in any spelling and nothing else.
    """
    texts = [unicodedata.normalize("NFKC", re.sub("[¹²³⁴-⁹]+\\)?$", "", h)) for h in headings]
    pattern = _period_pattern([text for text in texts if re.search(_YEAR, text)])
    split = {j: found for j, text in enumerate(texts) if (found := _split(text, pattern))}
    if not may_be_bare:
        return split
    numbered = [j for j, text in enumerate(texts) if re.search(r"\d\d", text)]
    times = are_times([headings[j] for j in numbered])
    bare = {j: Heading("", headings[j]) for j, found in zip(numbered, times, strict=True) if found}
    # Y2010 and "2010 (t)" are better split, if all headings then have one name.
    is_uniform = bare.keys() <= split.keys() and len({split[j].name for j in bare}) == 1
    is_distinct = len(set(without_marks([headings[j] for j in bare]))) == len(bare)
    return dict(sorted((split | bare).items())) if is_distinct and not is_uniform else split


def _period_pattern(texts: list[str]) -> re.Pattern[str]:
    """A year, with any day, month or quarter before it, and any of these or a last year after."""
    months = months_in(texts)
    if len(set(months.values())) < 2:  # a lone "pro" or "set" names a part
        months = months_in(texts, ["en"])
    spelt = {word for text in texts for word in re.findall(WORD, text) if plain(word) in months}
    month = "|".join(sorted(spelt)) or "(?!)"
    before = rf"(?<!\d)\d\d?[./]\d\d?[./]|(?<![^\W\d_])(({month})\.?|[qsh][1-4])[-_ ]?"
    return re.compile(rf"({before})?{_YEAR}({_AFTER_THE_YEAR})?", re.IGNORECASE)


def _split(text: str, pattern: re.Pattern[str]) -> Heading | None:
    if len(found := {match[0] for match in pattern.finditer(text)}) != 1:
        return None
    period = found.pop()
    pieces = re.split(rf"[(\[]?{re.escape(period)}[)\]]?{_FOOTNOTE}", text)
    pieces = [piece.strip(JOINT + "_-.,") for piece in pieces]
    return Heading(" ".join(filter(None, pieces)), period)
