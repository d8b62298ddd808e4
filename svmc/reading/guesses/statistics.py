"""Finding the numeric columns that are no amounts: codes, and statistics such as a mean."""

import re
from collections.abc import Sequence

import numpy as np

from svmc.geometry import Floats
from svmc.messages import words
from svmc.reading.guesses.sums import CONVINCING_ROWS, MOST
from svmc.reading.guesses.totals import Finding

_CODE = re.compile(r".+ (id|code)\d?|(.* )?(fips|geoid)\w*|month|precinct|objectid|row number")
_CODE_IF_CONSTANT = re.compile(
    r"(.* )?(id\d?|no|nr|num|number|key|lat|lon|latitude|longitude)|.*code"
)
_STATISTIC = re.compile(
    r"(.* )?(mean|median|avg|per capita|gini|turnout)( .*)?|average .+|.+ (rate|ratio|index)"
    r"|(pop |population )?density"
    r"|(?!pop$)(tot |total |resident )?pop(ulation|estimate)?"
    r"( (tot|total|historical|est|estimates?|size|count|in|thousands|millions|\d{4}))*"
    r"|electorate|(registered|eligible) voters|of which .+"
    r"|wahlberechtigte( .*)?|inscrits"
)
# These may name parts too, unless their size is that of a whole.
_PERHAPS_WHOLE = ("pop", "registered", "eligible")
_PERHAPS_STATISTIC = (*_PERHAPS_WHOLE, "majority", "swing", "margin", "diff", "change", "rank")
_SHARE = re.compile(r"(.* )?(pct|percent|percentage|per|share|%)( .*)?")
_BRACKET = re.compile(r"\b(above|below|over|under|than|near|of (the )?(area )?median)\b")
_FEWEST_REPEATS = 3
_VAST = 50


def find_codes(
    parts: Sequence[str], amounts: Floats, units: np.ndarray, doubtful: bool
) -> Finding | None:
    """A code or a coordinate is numeric too, but unlike an amount it never changes.

    Some true parts do not either, such as an area of water. `doubtful` asks for the columns that
    have no other sign of a code.
    """
    one_row = np.empty(units.max() + 1, int)
    one_row[units] = np.arange(len(units))
    if len(units) - len(one_row) < _FEWEST_REPEATS:
        return None

    def constant(column: Floats) -> bool:
        return np.array_equal(column, column[one_row[units]], equal_nan=True)

    found = [j for j, each in enumerate(amounts.T) if (each > 0).mean() > 0.5 and constant(each)]
    if len(found) == len(parts) and not doubtful:
        return None
    if found and not doubtful:
        rest = np.delete(amounts, found, axis=1).sum(axis=1)
        # Where the rest keeps its size too, the table may be of a fixed whole, such as an area.
        fixed = np.isclose(rest, rest[one_row[units]], rtol=0.01).mean() >= MOST
        found = [j for j in found if _is_code(parts[j], amounts[one_row, j], rest[one_row], fixed)]
    why = "never changes within a unit" if doubtful else "it never changes within a unit"
    return Finding(found, f"{why}, like a code or a coordinate", doubtful) if found else None


def find_statistics(parts: Sequence[str], rows: Floats) -> Finding | None:
    """Columns whose names say that they are no amounts, among others whose names do not."""
    spelt = [words(part) for part in parts]
    whole = (rows % 1 == 0).all(axis=0)
    over_half = (2 * rows >= rows.sum(axis=1, keepdims=True)).sum(axis=0) >= MOST * len(rows)
    named = [
        j
        for j, each in enumerate(spelt)
        if (_CODE.fullmatch(each) and whole[j])
        or (each in _PERHAPS_WHOLE and over_half[j])
        or (_STATISTIC.fullmatch(each) and not _BRACKET.search(each))
        or (_SHARE.fullmatch(each) and not whole[j] and whole.sum() >= 2)
    ]
    if named and len(parts) - len(named) >= 2:
        return Finding(named, "its name is that of a code or a statistic")
    named = named if len(named) < len(parts) else []
    if named := named or [j for j, each in enumerate(spelt) if each in _PERHAPS_STATISTIC]:
        return Finding(named, "its name may be that of a statistic", doubtful=True)
    if whole.sum() >= 3 and 0 < (~whole).sum() < whole.sum() and len(rows) > 1:
        varied = np.flatnonzero((rows % 1 > 0).mean(axis=0) > 0.5).tolist()
        return Finding(varied, "it has fractions, and the others are counts", doubtful=True)
    if len(parts) != 3 and len(rows) >= CONVINCING_ROWS:
        vast = (rows > _VAST * (rows.sum(axis=1, keepdims=True) - rows)).mean(axis=0) >= MOST
        if vast.any():
            why = f"it is over {_VAST} times all the others together, like a population"
            return Finding([int(vast.argmax())], why, doubtful=True)
    return None


def _is_code(name: str, values: Floats, rest: Floats, fixed_whole: bool) -> bool:
    """`values` and `rest`, the sum of the columns that change, have an entry for each unit."""
    if _CODE.fullmatch(words(name)) or _CODE_IF_CONSTANT.fullmatch(words(name)):
        return True
    known = values[~np.isnan(values)]
    if (known % 1).any() or len(np.unique(known)) < 2:
        return False
    return not fixed_whole or bool((values > 10 * rest).mean() >= MOST)
