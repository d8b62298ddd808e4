"""Columns that hold a piece of the period, such as its year or its week."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from svmc.periods.names import mention_times
from svmc.periods.vocabulary import scales_named, words_in
from svmc.support.messages import fold, words

# From the longest to the shortest: the values that each takes, and how it is written in a name.
PIECES = {
    "year": (range(1600, 2200), "{}"),
    "half-year": (range(1, 3), "H{}"),
    "quarter": (range(1, 5), "Q{}"),
    "month": (range(1, 13), "{:02}"),
    "week": (range(54), "W{:02}"),
    "day": (range(1, 32), "{:02}"),
}
_WORDS = {
    "year": r"\w*year|yr|jahr|annee|ano|anno|jaar|ar|rok|vuosi",
    "day": r"day|tag|jour|dia|giorno|dag",
}
_FILLERS = {"no", "nr", "num", "number", "of", "the", "iso", "epi", "mmwr", "calendar"}
_FISCAL = {"fy", "fiscal", "financial", "school", "academic", "water", "crop"}
_OTHER_TIMES = {"period", "date", "time", "season", "wave"}


@cache
def piece_named(heading: str) -> str | None:
    """The piece of a period that a heading such as MMWR_WEEK or "week of year" names."""
    named = [word for word in words_in(words(heading)) if word not in _FILLERS | _FISCAL]
    pieces = [_piece(word) for word in named]
    if fold(heading) == "fy":
        return "year"
    return pieces[0] if pieces and all(pieces) else None


def tells_time(heading: str, values: Sequence[str]) -> bool:
    """Whether a column's heading or its distinct values say when something was observed."""
    if piece_named(heading) or not _OTHER_TIMES.isdisjoint(words(heading).split()):
        return True
    worded = [value for value in values[:20] if value and not value.isdigit()]
    numbered = all(re.fullmatch(r"[QW]\d\d?|M\d\d", value) for value in worded)
    return bool(worded) and (numbered or all(mention_times(worded)))


def period_name(headings: Sequence[str], cells: Sequence[str]) -> str:
    """One name for the cells of several columns: the week 1 of 2019 is 2019-W01."""
    if not all(cells):
        return ""
    pieces = [piece_named(heading) for heading in headings]
    if all(pieces):
        ranks = [list(PIECES).index(piece or "") for piece in pieces]
    else:
        ranks = [not re.match(r"\d{4}", cell) for cell in cells]
    names = [_written(headings[i], cells[i]) for i in np.argsort(ranks, kind="stable")]
    return ("-" if all(name.isalnum() for name in names) else " ").join(names)


def _written(heading: str, cell: str) -> str:
    piece = piece_named(heading)
    if piece is None or not re.fullmatch("[0-9]{1,4}", cell):
        return cell
    if piece == "year" and not _FISCAL.isdisjoint(words(heading).split()):
        return f"FY{cell}"
    return PIECES[piece][1].format(int(cell))


def _piece(word: str) -> str | None:
    named = [piece for piece, pattern in _WORDS.items() if re.fullmatch(pattern, word)]
    named += [scale.noun for scale in scales_named(word) if len(word) > 1]
    return named[0] if named else None
