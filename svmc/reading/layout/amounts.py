"""The chosen cells as amounts: one decimal mark for all, and nothing below 0."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from svmc.errors import InputError
from svmc.geometry import Floats
from svmc.messages import Notes, counted
from svmc.reading.layout.options import Layout
from svmc.reading.numbers import Column
from svmc.reading.table import Table

MANY_WHOLE = 20


class Fault(NamedTuple):
    """Cells that hold no amount, and the end of a sentence that says why."""

    cells: np.ndarray
    why: str


@dataclass(frozen=True)
class Block:
    """The cells of `table` in some `rows` and `columns`."""

    table: Table
    columns: dict[int, Column]
    rows: np.ndarray

    def stack(self, name: str) -> np.ndarray:
        return np.column_stack([getattr(each, name)[self.rows] for each in self.columns.values()])

    def first(self, mask: np.ndarray) -> str:
        """The place and content of the first cell in `mask`, to start a sentence."""
        i, j = np.unravel_index(mask.argmax(), mask.shape)
        return self.table.cell(self.rows[i], list(self.columns)[j])

    def error(self, fault: Fault) -> InputError:
        return InputError(f"{self.first(fault.cells)}, {fault.why}.")


def read_amounts(block: Block, layout: Layout, notes: Notes) -> tuple[Floats, list[Fault]]:
    """Amounts of 0 or more, with NaN where one is missing or has a fault."""
    if (flagged := block.stack("flagged")).any():
        notes.tell(
            f"{block.first(flagged)}, read as a number with a status flag "
            f"({counted(flagged.sum(), 'cell')} in all)."
        )
    point, comma = block.stack("point"), block.stack("comma")
    decimal = layout.decimal or decimal_mark(block, point, comma, notes)
    if decimal == ",":
        notes.tell(f"{block.table.name}: read with decimal commas.")
    amounts, other = (comma, point) if decimal == "," else (point, comma)
    misread = np.isnan(amounts) & ~np.isnan(other)
    amounts = _without_negatives(block, amounts, layout.negative, notes)
    faults = [
        Fault(
            block.stack("text"),
            "which is not a number. Correct it; or list it in the missing option if it marks a "
            "gap, or in the zero option if it means next to nothing",
        ),
        Fault(
            misread,
            f"but the decimal mark is taken to be {decimal!r}. Correct it, or set the decimal "
            "option",
        ),
        Fault(np.isinf(amounts), "but an amount cannot be infinite. Correct it"),
        Fault(
            amounts < 0,
            "but an amount cannot be negative. If the column is no part, choose the columns with "
            "the parts option. If the value marks a gap, list it in the missing option. The "
            "negative option takes all such values as 'missing', or as 'zero'",
        ),
    ]
    amounts[np.isinf(amounts) | (amounts < 0)] = np.nan
    if (nines := _nines(amounts)).any():
        notes.warn(f"{block.first(nines)}. If that marks a gap, list it in the missing option.")
    return amounts, [fault for fault in faults if fault.cells.any()]


def _without_negatives(block: Block, amounts: Floats, option: str | None, notes: Notes) -> Floats:
    """Brackets mark a negative amount only if the option is set and no amount has a minus."""
    negative, bracketed = amounts < 0, block.stack("bracketed")
    if option and not negative.any():
        negative = bracketed
    elif bracketed.any():
        notes.warn(
            f"{block.first(bracketed)}, read as a positive number of low reliability "
            f"({counted(bracketed.sum(), 'cell')} in all). If brackets mean a negative amount, set "
            "the negative option."
        )
    if not (option and negative.any()):
        return amounts
    notes.tell(
        f"{block.first(negative)}, which is negative and is taken as {option} "
        f"({counted(negative.sum(), 'cell')} in all)."
    )
    return np.where(negative, 0.0 if option == "zero" else np.nan, amounts)


def decimal_mark(block: Block, point: Floats, comma: Floats, notes: Notes) -> str | None:
    """None if the choice leaves the shares as they are."""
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
        why = "which reads two ways. Set the decimal option to its mark, '.' or ','"
        raise block.error(Fault(differs, why))
    if mark and (grouped := comma > point if mark == "," else point > comma).any():
        notes.warn(f"{block.first(grouped)}, read as thousands. If not, set the decimal option.")
    return mark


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
