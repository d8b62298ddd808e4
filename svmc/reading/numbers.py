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
from numpy.typing import NDArray

from svmc.errors import InputError
from svmc.messages import Notes, counted, label
from svmc.reading.table import Table

Floats = NDArray[np.float64]

MISSING = frozenset(
    {"na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "n", "nan", "null", "none", "missing", "<na>"}
    | {"#n/a", "(x)", "(na)", "(d)", "(s)", "(n)", ".", "..", "...", ":", "?", "*", "**", "***"}
    | {"[x]", "[c]", "[z]", "*****"}
    | {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\N{HORIZONTAL ELLIPSIS}"}
)
MANY_WHOLE = 20
_SPACING = "\\pZ'\N{RIGHT SINGLE QUOTATION MARK}"
# After a space, Eurostat's letters or one alone, but none that may be a measure: 5 k, 5 m, 5 B.
_LETTERS = r"\s+([bcdefiprsuz][bcdefiprsuz]+|[cdefiprsuz]n[bcdefiprsuz]*|@\w|[^\PLkKmMgGtTlLhHB])"
_FLAG = rf"^(.*\d%?|:)({_LETTERS}|[eprEPR]|\s*([*†‡¹²³]+|[(\[]\pL{{1,3}}[)\]]|\[\d\]))$"
_OTHER_DIGITS = r"[^\PN0-9]"


@dataclass(frozen=True)
class Column:
    """A column read both ways: `point` takes "." as the decimal mark, and `comma` takes ",".

    Each has NaN where a cell is no number that way. The masks mark cells that are empty, are
    numbers either way, are other text than a mark for missing, are percentages, were stored
    as numbers, and had a status flag.
    """

    point: Floats
    comma: Floats
    blank: np.ndarray
    number: np.ndarray
    text: np.ndarray
    percent: np.ndarray
    stored: np.ndarray
    flagged: np.ndarray


def read_column(cells: pd.Series, marks: Sequence[str] = ()) -> Column:
    """`marks` are further texts or numbers that stand for a missing amount."""
    codes = _parse(pa.array(marks, pa.large_string()), ".", ",") if marks else np.empty(0)
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(np.float64, na_value=np.nan)
        blank, never = np.isnan(values), np.zeros(len(values), bool)
        values = np.where(np.isin(values, codes), np.nan, values) if marks else values
        number = ~np.isnan(values)
        return Column(values, values, blank, number, never, never, number, never)
    typed, strings = _split(cells)
    encoded = strings.dictionary_encode()
    each, written = encoded.indices.to_numpy(), pc.utf8_trim_whitespace(encoded.dictionary)
    unflagged, flagged = _without_flags(written)
    bare, percent = _without_symbols(unflagged)
    scale = np.where(percent, 100.0, 1.0)
    point = np.fmax(typed, (_parse(bare, ".", ",") / scale)[each])
    comma = np.fmax(typed, (_parse(bare, ",", ".") / scale)[each])
    marked = (_among(written, marks) | _among(unflagged, marks))[each] if marks else False
    marked |= np.isin(np.where(np.isnan(point), comma, point), codes)
    point[marked] = comma[marked] = np.nan
    number = ~(np.isnan(point) & np.isnan(comma))
    blank = _mask(pc.equal(written, ""))[each] & np.isnan(typed)
    text = ~(number | blank | marked | _among(bare, sorted(MISSING))[each])
    stored = number & ~np.isnan(typed)
    return Column(point, comma, blank, number, text, percent[each], stored, flagged[each] & number)


def read_amounts(
    table: Table, columns: dict[int, Column], rows: np.ndarray, decimal: str | None, notes: Notes
) -> Floats:
    """The chosen rows and columns as amounts of 0 or more, with NaN where one is missing."""

    def stack(name: str) -> np.ndarray:
        return np.column_stack([getattr(column, name)[rows] for column in columns.values()])

    def first(mask: np.ndarray) -> str:
        i, j = np.unravel_index(mask.argmax(), mask.shape)
        return table.cell(rows[i], list(columns)[j])

    def refuse(mask: np.ndarray, why: str) -> None:
        if mask.any():
            raise InputError(f"{first(mask)}, {why}.")

    refuse(
        stack("text"),
        "which is not a number. Correct it, or list it in the missing option if it marks a gap",
    )
    if (flagged := stack("flagged")).any():
        notes.tell(
            f"{first(flagged)}, read as a number with a status flag "
            f"({counted(flagged.sum(), 'cell')} in all)."
        )
    number, point, comma = stack("number"), stack("point"), stack("comma")
    needs_point, needs_comma = number & np.isnan(comma), number & np.isnan(point)
    if decimal is None and (needs_point.any() or needs_comma.any()):
        decimal = "," if needs_comma.sum() > needs_point.sum() else "."
    elif decimal is None and (differs := number & (point != comma)).any():
        # A file separated by commas comes from where the decimal mark is a point.
        decimal = "." if table.delimiter == "," else _grouping_mark(point, comma, stack("stored"))
        if decimal is None and not _same_shares(point, comma):
            refuse(differs, "which reads two ways. Set the decimal option to its mark, '.' or ','")
        if decimal and (grouped := comma > point if decimal == "," else point > comma).any():
            notes.warn(f"{first(grouped)}, read as thousands. If not, set the decimal option.")
    if decimal == ",":
        notes.tell(f"{table.name}: read with decimal commas.")
    amounts = comma if decimal == "," else point
    refuse(
        number & np.isnan(amounts),
        f"but the decimal mark is taken to be {decimal!r}. Correct it, or set the decimal option",
    )
    refuse(
        (amounts < 0) | np.isinf(amounts),
        "but an amount cannot be negative or infinite. If it marks a gap, list it in the missing "
        "option; otherwise correct it, or choose the columns with the parts option",
    )
    if (nines := _nines(amounts)).any():
        notes.warn(f"{first(nines)}. If that marks a gap, list it in the missing option.")
    return amounts


def _nines(amounts: Floats) -> np.ndarray:
    """The cells that hold a number such as 9999, far above all others."""
    largest = np.fmax.reduce(amounts, axis=None)
    if largest in 10.0 ** np.arange(3, 16) - 1:
        return (amounts == largest) & (5 * amounts[amounts < largest].max(initial=0) < largest)
    return np.zeros(amounts.shape, bool)


@np.errstate(invalid="ignore")
def _grouping_mark(point: Floats, comma: Floats, stored: np.ndarray) -> str | None:
    """The decimal mark, if the other mark can only be grouping thousands.

    A column of decimals pads every cell or none, so it cannot hold both 1.200 and 340; nor is it
    likely to hold many whole numbers and otherwise only three decimals. Grouped text has no 1200,
    but a spreadsheet's `stored` numbers need only be whole.
    """
    plain = (point == comma) & (point > 0)
    for mark, large, small in ((".", point, comma), (",", comma, point)):
        padded = (large > small) & (large % 10 == 0)
        fitting = np.where(stored, large % 1 == 0, large < 1000)
        consistent = not (small > large).any() and fitting[plain].all()
        enough = np.where(padded.any(axis=0), 1, MANY_WHOLE)
        if consistent and ((large > small).any(axis=0) & (plain.sum(axis=0) >= enough)).any():
            return mark
    return None


def _same_shares(point: Floats, comma: Floats) -> bool:
    """Whether the two readings differ by one factor throughout, which leaves shares alone."""
    positive = (point > 0) & np.isfinite(point)
    ratio = comma[positive] / point[positive]
    return bool(np.allclose(ratio, ratio[:1]))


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
    """Numbers with this decimal mark; digits may be grouped in threes, or the Indian way."""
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
