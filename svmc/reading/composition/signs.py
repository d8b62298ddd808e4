"""Signs that a column of numbers is no part: its name, and how it stands beside the others."""

import re

import numpy as np

from svmc.geometry import Floats
from svmc.reading.labels import TOTAL
from svmc.reading.sums import FEWEST_ROWS, MOST, is_telling
from svmc.support.messages import quote, words

# These patterns are for headings in lower-case words.
_WHOLE = re.compile(
    r"(total ?)?(valid )?votes( cast)?|(total )?(valid|cast)|gültige( stimmen)?|exprimés"
)
_TOTAL_WORD = re.compile(r"(.* )?(sub)?total.*|(.* )?sum")
_ALL = re.compile(r"all(?! others?\b)( .*)?")
_CODE = re.compile(r".+ (id|code)\d?|(.* )?(fips|geoid)\w*|month|precinct|objectid|row number")
_CODE_IF_CONSTANT = re.compile(
    r"(.* )?(id\d?|no|nr|num|number|key|lat|lon|latitude|longitude|zip|plz|ags|iso\w*|sku)|.*code"
    r"|state|county|tract|district|ward|region|division|municipality|store|site|plot|area km2?"
)
_STATISTIC = re.compile(
    r"(.* )?(mean|median|avg|per capita|gini|turnout)( .*)?|average .+|.+ (rate|ratio|index)"
    r"|(pop |population )?density"
    r"|(?!pop$)(tot |total |resident )?pop(ulation|estimate)?"
    r"( (tot|total|historical|est|estimates?|size|count|in|thousands|millions|\d{4}))*"
    r"|electorate|(registered|eligible) voters|of which .+"
    r"|wahlberechtigte( .*)?|inscrits|einwohner|habitants|población|popolazione|inwoners"
)
_PERHAPS_WHOLE = ("pop", "registered", "eligible")  # statistics, if they are as large as a whole
_PERHAPS_STATISTIC = (*_PERHAPS_WHOLE, "majority", "swing", "margin", "diff", "change", "rank")
_SHARE = re.compile(r"(.* )?(pct|percent|percentage|per|share|%)( .*)?")
_BRACKET = re.compile(r"\b(above|below|over|under|than|near|of (the )?(area )?median)\b")
_REST = re.compile(r"(.* )?(others?|rest|none|non?|not|negative)( .*)?")

NEAR_TOTAL = 1.15  # times the sum of the others
VAST = 50  # times that sum
FEWEST_REPEATS = 3  # rows beyond each unit's first, from which a column is seen to be constant


def is_named_for_the_whole(name: str) -> bool:
    """Whether a total is that of all the parts. "Fossil total" may be that of only some."""
    return bool(TOTAL.fullmatch(name) or _WHOLE.fullmatch(words(name)))


def constant_within_units(amounts: Floats, units: np.ndarray) -> np.ndarray:
    """Return which columns differ between units, but never within one. If all do, none counts."""
    one_row = np.empty(units.max() + 1, int)
    one_row[units] = np.arange(len(units))
    same = (amounts == amounts[one_row[units]]) | np.isnan(amounts)
    constant = same.all(axis=0) & (len(units) - len(one_row) >= FEWEST_REPEATS)
    varied = [len(np.unique(x[x > 0])) > 1 and (x > 0).mean() > 0.5 for x in amounts.T]
    return constant & varied & ~constant.all()


def named_otherwise(names: list[str], rows: Floats, constant: np.ndarray) -> list[str]:
    """Return the columns whose names say that they are codes or statistics."""
    whole = (rows % 1 == 0).all(axis=0)
    over_half = _in_most(2 * rows >= rows.sum(axis=1, keepdims=True))
    return [
        name
        for j, (name, spelt) in enumerate(zip(names, map(words, names), strict=True))
        if (_CODE.fullmatch(spelt) and whole[j])
        or (_CODE_IF_CONSTANT.fullmatch(spelt) and constant[j])
        or (spelt in _PERHAPS_WHOLE and over_half[j])
        or (_STATISTIC.fullmatch(spelt) and not _BRACKET.search(spelt))
        or (_SHARE.fullmatch(spelt) and not whole[j] and whole.sum() >= 2)
    ]


def named_as_totals(names: list[str], rows: Floats) -> list[str]:
    """Return the columns whose names say so. In some tables most do, and then it says nothing."""
    over_half = _in_most(2 * rows >= rows.sum(axis=1, keepdims=True))
    named = [
        name
        for name, is_large in zip(names, over_half, strict=True)
        if _TOTAL_WORD.fullmatch(words(name)) or (is_large and _ALL.fullmatch(words(name)))
    ]
    plain = [name for name in names if TOTAL.fullmatch(name)]
    return plain or (named if 2 * len(named) < len(names) else [])


def suspicions(names: list[str], rows: Floats, constant: np.ndarray) -> dict[str, str]:
    """Say why any column may be no part, though it may well be one."""
    spelt, others = list(map(words, names)), rows.sum(axis=1, keepdims=True) - rows
    is_count = (rows % 1 == 0).all(axis=0)
    among_counts = len(rows) > 1 and is_count.sum() >= max(2, len(names) / 2 + 0.5)
    has_evidence = len(names) > 3 and len(rows) >= FEWEST_ROWS
    is_rest = np.array([bool(_REST.fullmatch(each)) for each in spelt])
    signs = {
        "has the name of a statistic": np.isin(spelt, _PERHAPS_STATISTIC),
        "never changes within a unit, like a code": constant,
        "has decimals, where the others are counts": among_counts
        & ((rows % 1 > 0).mean(axis=0) > 0.5),
        f"is over {VAST} times all the others together, like a population": (
            has_evidence & ~is_rest & _in_most(rows > VAST * others) & others.any(axis=0)
        ),
        "is always a little over the sum of the others, like a total": (
            has_evidence & _in_most((others <= rows) & (rows <= NEAR_TOTAL * others))
        ),
    }
    found = {names[j]: why for why, shown in signs.items() for j in np.flatnonzero(shown)}
    _, first, which = np.unique(rows, axis=1, return_index=True, return_inverse=True)
    for j, original in enumerate(first[which.ravel()]):
        if original != j and is_telling(rows[:, j]):
            found[names[j]] = f"repeats {quote(names[original])}"
    total = rows.sum(axis=1, keepdims=True)
    halves = _in_most(np.isclose(rows.cumsum(axis=1), total / 2, rtol=0.002))
    if has_evidence and halves.any():
        why = "belongs to a second set of columns, which adds up to the same as the first"
        found |= dict.fromkeys(names[halves.argmax() + 1 :], why)
    return found


def _in_most(holds: np.ndarray) -> np.ndarray:
    return holds.sum(axis=0) >= MOST * max(len(holds), 1)
