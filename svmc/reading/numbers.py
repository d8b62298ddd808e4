"""Cells as numbers, however they were written."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from svmc.geometry import Floats
from svmc.support.messages import label

DASHES = ("-", "--", "---", "\N{EN DASH}", "\N{EM DASH}")
MISSING = frozenset(
    {"na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "n", "nan", "null", "none", "missing", "<na>"}
    | {"#n/a", "(x)", "(na)", "(d)", "(s)", "(n)", ".", "..", "...", ":", "?", "*", "**", "***"}
    | {"[x]", "[c]", "[z]", "*****", "\N{HORIZONTAL ELLIPSIS}", *DASHES}
)
_SPACING = "\\pZ'\N{RIGHT SINGLE QUOTATION MARK}"
# After a space, Eurostat's letters or one alone, but none that may be a measure: 5 k, 5 m, 5 B.
_LETTERS = r"\s+([bcdefiprsuz][bcdefiprsuz]+|[cdefiprsuz]n[bcdefiprsuz]*|@\w|[^\PLkKmMgGtTlLhHB])"
_FLAG = rf"^(.*\d%?|:)({_LETTERS}|[eprEPR]|\s*([*†‡¹²³]+|[(\[]\pL{{1,3}}[)\]]|\[\d\]))$"
_BRACKETED = r"^[(\[]\s*([$€£]?\d[\d.,'\pZ]*%?)[)\]]$"
_OTHER_DIGITS = r"[^\PN0-9]"


@dataclass(frozen=True)
class ParsedColumn:
    """A column read both ways: `point` takes "." as the decimal mark, and `comma` takes ",".

    Each has NaN where a cell is no number that way. The masks mark cells that are empty, are
    numbers either way, are other text than a mark for missing, are percentages, were stored
    as numbers, had a status flag, have their value in brackets, and are a dash that the options do
    not explain. Those in brackets are neither `number` nor `text`, since labels may have them too.
    """

    point: Floats
    comma: Floats
    blank: np.ndarray
    number: np.ndarray
    text: np.ndarray
    percent: np.ndarray
    stored: np.ndarray
    flagged: np.ndarray
    bracketed: np.ndarray
    dash: np.ndarray


def read_column(
    cells: pd.Series, missing: Sequence[str] = (), zero: Sequence[str] = ()
) -> ParsedColumn:
    """Read the cells. `missing` and `zero` are further marks that stand for a gap, and for 0."""
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(np.float64, na_value=np.nan)
        blank, never = np.isnan(values), np.zeros(len(values), bool)
        is_zero = np.isin(values, _values_of(zero)) | (blank & ("" in zero))
        values = np.where(np.isin(values, _values_of(missing)), np.nan, values)
        values[is_zero] = 0
        number = ~np.isnan(values) & ~blank
        return ParsedColumn(
            values, values, blank, number, never, never, number, never, never, never
        )
    typed, strings = _split(cells)
    encoded = strings.dictionary_encode()
    each, written = encoded.indices.to_numpy(), pc.utf8_trim_whitespace(encoded.dictionary)
    unflagged, flagged = _without_flags(written)
    unbracketed, bracketed = _without_brackets(unflagged)
    bare, percent = _without_symbols(unbracketed)
    scale = np.where(percent, 100.0, 1.0)
    point = np.fmax(typed, (_parse(bare, ".", ",") / scale)[each])
    comma = np.fmax(typed, (_parse(bare, ",", ".") / scale)[each])

    def marked(marks: Sequence[str]) -> np.ndarray:
        if not marks:
            return np.zeros(len(each), bool)
        spelt = (_among(written, marks) | _among(unflagged, marks))[each] & np.isnan(typed)
        return spelt | np.isin(np.where(np.isnan(point), comma, point), _values_of(marks))

    is_missing, is_zero = marked(missing), marked(zero)
    point[is_missing] = comma[is_missing] = np.nan
    point[is_zero] = comma[is_zero] = 0
    valued = ~(np.isnan(point) & np.isnan(comma))
    blank = _mask(pc.equal(written, ""))[each] & np.isnan(typed)
    text = ~(valued | blank | is_missing | _among(bare, sorted(MISSING))[each])
    bracketed = bracketed[each] & valued & ~is_zero
    number = valued & ~blank & ~bracketed
    stored, flagged = number & ~np.isnan(typed), flagged[each] & valued
    dash = _among(bare, DASHES)[each] & ~valued & ~is_missing
    return ParsedColumn(
        point, comma, blank, number, text, percent[each], stored, flagged, bracketed, dash
    )


def _values_of(marks: Sequence[str]) -> Floats:
    return _parse(pa.array(marks, pa.large_string()), ".", ",") if marks else np.empty(0)


def _without_brackets(texts: pa.Array) -> tuple[pa.Array, np.ndarray]:
    opened = pc.or_(pc.starts_with(texts, "("), pc.starts_with(texts, "["))
    if not pc.any(opened).as_py():
        return texts, _mask(opened)
    return pc.replace_substring_regex(texts, _BRACKETED, r"\1"), _mask(opened)


def _split(cells: pd.Series) -> tuple[Floats, pa.Array]:
    """The cells that are stored as numbers, and the others as text."""
    if cells.dtype != object and pd.api.types.is_string_dtype(cells.dtype):
        strings = pa.chunked_array(pa.array(cells)).combine_chunks().cast(pa.large_string())
        return np.full(len(cells), np.nan), strings.fill_null("")
    items = cells.to_numpy(object)
    kinds = {t for t in set(map(type, items)) if issubclass(t, Real | Decimal) and t is not bool}
    stored = np.array([type(item) in kinds for item in items], bool)
    try:
        typed = np.where(stored, items, np.nan).astype(np.float64)
    except OverflowError:  # as text, such a number is infinite, and is refused by its place
        typed, stored = np.full(len(items), np.nan), np.zeros(len(items), bool)
    texts = np.full(len(items), "", object)
    texts[~stored] = [label(item) for item in items[~stored]]
    return typed, pa.array(texts, pa.large_string())


def _among(texts: pa.Array, marks: Sequence[str]) -> np.ndarray:
    lowered = pa.array([mark.lower() for mark in marks], pa.large_string())
    return _mask(pc.is_in(pc.utf8_lower(texts), lowered))


def _without_flags(texts: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Texts in plain digits and without a status flag, and which had one."""
    odd = pc.match_substring_regex(texts, r"[^\d.,]")
    plain, flagged = texts.filter(odd), np.zeros(len(texts), bool)
    if not len(plain):
        return texts, flagged
    if pc.any(pc.match_substring_regex(plain, _OTHER_DIGITS)).as_py():
        plain = pa.array(["".join(map(_narrow, text)) for text in plain.to_pylist()], plain.type)
    flagged[_mask(odd)] = _mask(pc.match_substring_regex(plain, _FLAG))
    return pc.replace_with_mask(
        texts, odd, pc.replace_substring_regex(plain, _FLAG, r"\1")
    ), flagged


def _narrow(character: str) -> str:
    """A full-width sign, or a digit of another script, in ASCII. A raised digit stays raised."""
    if unicodedata.east_asian_width(character) == "F":
        return unicodedata.normalize("NFKC", character)
    return str(unicodedata.decimal(character, character))


def _without_symbols(texts: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Texts without currency and percent signs, and which were percentages."""
    percent = _mask(pc.match_substring(texts, "%"))
    bare = pc.utf8_trim_whitespace(pc.utf8_trim(texts, "%$€£¥₹"))
    return pc.replace_substring(bare, "\N{MINUS SIGN}", "-"), percent


def _parse(texts: pa.Array, mark: str, separator: str) -> Floats:
    """Read numbers with this decimal mark. Digits may be grouped in threes, or the Indian way."""
    gap = f"[{separator}{_SPACING}]"
    whole = rf"\d+|[1-9]\d{{0,2}}({gap}\d{{3}})+|[1-9]\d?({gap}\d\d)+{gap}\d{{3}}"
    pattern = rf"^[-+]?(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"
    valid = pc.match_substring_regex(texts, pattern)
    digits = pc.replace_substring_regex(texts.filter(valid), gap, "")
    values = np.full(len(texts), np.nan)
    values[_mask(valid)] = pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()
    return values


def _mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)
