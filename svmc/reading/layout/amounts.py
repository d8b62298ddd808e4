"""The chosen cells as amounts: one decimal mark for all, and nothing below 0."""

import re
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from svmc.geometry import Floats
from svmc.reading.numbers import ParsedColumn
from svmc.reading.options import Options
from svmc.reading.table import Table
from svmc.support.messages import counted, label
from svmc.support.notes import NO_REMEDIES, Doubt, Notes, Remedies

MANY_WHOLE = 20
FEWEST_OTHERS = 3  # distinct numbers, beside which one can stand out
MOST_MARKS = 10  # that a remedy lists
_CODE = re.compile(r"9{2,}|-1|-9+8?|-?(\d)\1{2,}|-?9{2,}\.9+")


class Fault(NamedTuple):
    """Cells that hold no amount, the end of a sentence that says why, and what would settle it."""

    cells: np.ndarray
    why: str
    remedies: Remedies = NO_REMEDIES


@dataclass(frozen=True)
class Block:
    """The cells of `table` in some `rows` and `columns`."""

    table: Table
    columns: dict[int, ParsedColumn]
    rows: np.ndarray

    def stack(self, name: str) -> np.ndarray:
        return np.column_stack([getattr(each, name)[self.rows] for each in self.columns.values()])

    def first(self, mask: np.ndarray) -> str:
        """The place and content of the first cell in `mask`, to start a sentence."""
        i, j = np.unravel_index(mask.argmax(), mask.shape)
        return self.table.cell(self.rows[i], list(self.columns)[j])

    def texts(self, mask: np.ndarray) -> list[str]:
        """The first few distinct contents of the cells in `mask`."""
        each = zip(self.columns, mask.T, strict=True)
        found = (self.table.labels(j).at(self.rows[own]).names for j, own in each if own.any())
        return list(dict.fromkeys(chain.from_iterable(found)))[:MOST_MARKS]

    def doubt(self, fault: Fault) -> Doubt:
        return Doubt(f"{self.first(fault.cells)}, {fault.why}.", fault.remedies)


def read_amounts(block: Block, options: Options, notes: Notes) -> tuple[Floats, list[Fault]]:
    """Amounts of 0 or more, with NaN where one is missing or has a fault."""
    if (flagged := block.stack("flagged")).any():
        notes.tell(
            f"{block.first(flagged)}, read as a number with a status flag "
            f"({counted(flagged.sum(), 'cell')} in all)."
        )
    amounts, faults = read_numbers(block, options, notes)
    negative, marks = amounts < 0, block.texts(amounts < 0)
    if options.negative is None:
        remedies = {
            "If such values mark gaps": {"missing": [*options.missing, *marks]}
            if len(marks) < 3 and not options.brackets
            else {"negative": "missing"},
            "If they count as nothing": {"negative": "zero"},
        }
        why = "but an amount cannot be negative. If the column is no part, set the parts option"
        faults.append(Fault(negative, why, remedies))
    elif negative.any():
        notes.tell(
            f"{block.first(negative)}, which is negative and is taken as {options.negative} "
            f"({counted(negative.sum(), 'cell')} in all)."
        )
    amounts[negative] = 0 if options.negative == "zero" else np.nan
    faults.append(codes_for_gaps(block, amounts, options, notes))
    return amounts, [fault for fault in faults if fault.cells.any()]


def read_numbers(block: Block, options: Options, notes: Notes) -> tuple[Floats, list[Fault]]:
    """Read numbers of either sign, with one decimal mark for all."""
    point, comma = block.stack("point"), block.stack("comma")
    decimal = options.decimal or _decimal_mark(block, point, comma, notes)
    if decimal == ",":
        notes.tell(f"{block.table.name}: read with decimal commas.")
    numbers, other = (comma, point) if decimal == "," else (point, comma)
    text, bracketed = block.stack("text"), block.stack("bracketed")
    marks = block.texts(text)
    faults = [
        Fault(
            text,
            "which is not a number",
            {
                "If it marks a gap": {"missing": [*options.missing, *marks]},
                "If it means next to nothing": {"zero": [*options.zero, *marks]},
            },
        ),
        Fault(
            np.isnan(numbers) & ~np.isnan(other),
            f"but the decimal mark seems to be {decimal!r}. Correct it, or set the decimal option",
        ),
        Fault(np.isinf(numbers), "but a number cannot be infinite. Correct it"),
        Fault(
            bracketed & (options.brackets is None),
            "and brackets can mean two things",
            {
                "If they mark low reliability": {"brackets": "positive"},
                "If they stand for a minus": {"brackets": "negative"},
            },
        ),
    ]
    numbers[np.isinf(numbers)] = np.nan
    numbers[bracketed] *= -1 if options.brackets == "negative" else 1
    return numbers, faults


def codes_for_gaps(block: Block, numbers: Floats, options: Options, notes: Notes) -> Fault:
    """Find a number such as 9999 or -666666666, far beyond all the others."""
    codes, known = [], np.unique(numbers[~np.isnan(numbers)])
    for end, others in ((known[-1:], known[:-1]), (known[:1], known[1:])):
        if len(others) < FEWEST_OTHERS or not _CODE.fullmatch(text := label(end[0])):
            continue
        is_far = np.abs(others - end).min() > 4 * max(
            np.ptp(others), np.abs(others).max() * (end[0] > 0)
        )
        is_lone_negative = end[0] < 0 <= others.min() and len(others) > MANY_WHOLE
        if (is_far or is_lone_negative) and not notes.is_kept(text):
            codes.append(text)
    remedies = {
        "If it is": {"missing": [*options.missing, *codes]},
        "If it is a true value": notes.keeping(codes),
    }
    cells = np.isin(numbers, list(map(float, codes)))
    return Fault(cells, "which may be a code for a missing value", remedies)


def _decimal_mark(block: Block, point: Floats, comma: Floats, notes: Notes) -> str | None:
    """Return the decimal mark, or None if the choice leaves the shares as they are."""
    valued = ~(np.isnan(point) & np.isnan(comma))
    needs_point, needs_comma = valued & np.isnan(comma), valued & np.isnan(point)
    if needs_point.any() or needs_comma.any():
        return "," if needs_comma.sum() > needs_point.sum() else "."
    if not (differs := valued & (point != comma)).any():
        return None
    # A file separated by commas comes from where the decimal mark is a point.
    by_commas = block.table.delimiter == ","
    mark = "." if by_commas else _grouping_mark(point, comma, block.stack("stored"))
    if mark is None and not _same_shares(point, comma):
        marks = {"If its decimal mark is a point": ".", "If it is a comma": ","}
        remedies = {case: {"decimal": each} for case, each in marks.items()}
        notes.doubt(*block.doubt(Fault(differs, "which reads two ways", remedies)))
    if mark and (grouped := comma > point if mark == "," else point > comma).any():
        notes.tell(f"{block.first(grouped)}, read as thousands.")
    return mark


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
