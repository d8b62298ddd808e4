"""Finding the numeric columns that are no amounts: codes, and statistics such as a mean."""

import re
from collections.abc import Sequence

import numpy as np

from svmc.data.sums import CONVINCING_ROWS, MOST
from svmc.data.totals import Finding
from svmc.geometry import Floats

_CODE = re.compile(r".+ (id|code)\d?|(.* )?(fips|geoid)\w*|month|precinct")
_CODE_IF_CONSTANT = re.compile(
    r"(.* )?(id\d?|no|nr|num|number|key|lat|lon|latitude|longitude)|.*code"
)
_STATISTIC = re.compile(
    r"(.* )?(mean|median|avg|per capita|gini|turnout)( .*)?|average .+|.+ (rate|ratio|index)"
    r"|(pop |population )?density"
    r"|(tot |total |resident )?pop(ulation|estimate)?"
    r"( (tot|total|historical|est|estimates?|size|count|in|thousands|millions|\d{4}))*"
    r"|electorate|(registered|eligible)( voters)?|of which .+"
    r"|wahlberechtigte( .*)?|inscrits"
)
_PERHAPS_STATISTIC = re.compile(r"majority|swing|margin|diff(erence)?|(net )?change|rank")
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
    if found and not doubtful:
        rest = np.delete(amounts, found, axis=1).sum(axis=1)
        # Where the rest keeps its size too, the table may be of a fixed whole, such as an area.
        fixed = np.isclose(rest, rest[one_row[units]], rtol=0.01).mean() >= MOST
        found = [j for j in found if _is_code(parts[j], amounts[one_row, j], rest[one_row], fixed)]
    why = "never changes within a unit" if doubtful else "it never changes within a unit"
    return Finding(found, f"{why}, like a code or a coordinate", doubtful) if found else None


def find_statistics(parts: Sequence[str], rows: Floats) -> Finding | None:
    """Columns whose names say that they are no amounts, among others whose names do not."""
    words = [_words(part) for part in parts]
    whole = (rows % 1 == 0).all(axis=0)
    named = [
        j
        for j, each in enumerate(words)
        if (_CODE.fullmatch(each) and whole[j])
        or (_STATISTIC.fullmatch(each) and not _BRACKET.search(each))
        or (_SHARE.fullmatch(each) and not whole[j] and whole.sum() >= 2)
    ]
    if named and len(parts) - len(named) >= 2:
        return Finding(named, "its name is that of a code or a statistic")
    if named := [j for j, each in enumerate(words) if _PERHAPS_STATISTIC.fullmatch(each)]:
        return Finding(named, "its name may be that of a statistic", doubtful=True)
    if whole.sum() >= 3 and 0 < (~whole).sum() < whole.sum() and len(rows) > 1:
        varied = [j for j in np.flatnonzero(~whole) if (rows[:, j] % 1 > 0).mean() > 0.5]
        return Finding(varied, "it has fractions, and the others are counts", doubtful=True)
    if len(parts) > 3 and len(rows) >= CONVINCING_ROWS:
        vast = (rows > _VAST * (rows.sum(axis=1, keepdims=True) - rows)).mean(axis=0) >= MOST
        if vast.any():
            why = f"it is over {_VAST} times all the others together, like a population"
            return Finding([int(vast.argmax())], why, doubtful=True)
    return None


def _is_code(name: str, values: Floats, rest: Floats, fixed_whole: bool) -> bool:
    """`values` and `rest`, the sum of the columns that change, have an entry for each unit."""
    words = _words(name)
    if _CODE.fullmatch(words) or _CODE_IF_CONSTANT.fullmatch(words):
        return True
    known = values[~np.isnan(values)]
    if (known % 1).any() or len(np.unique(known)) < 2:
        return False
    return not fixed_whole or bool((values > 10 * rest).mean() >= MOST)


def _words(name: str) -> str:
    """A name as lower-case words: medianIncome and MEDIAN_INCOME are "median income"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|%", spaced.lower()))
