"""Which rows of a table are observations, and whose."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from svmc.periods import as_period
from svmc.reading.labels import ALL_PERIODS, TOTAL, Labels, combinations, matching
from svmc.reading.layout.time_columns import period_name
from svmc.reading.numbers import MISSING, ParsedColumn
from svmc.reading.options import KeyColumns, Options
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import counted, fold, listing, quote, select
from svmc.support.notes import Notes

_WHOLE = (
    rf"^({TOTAL.pattern}|world|totals?(:| for| of| -) .*)$"
    r"|(^|[^\pL\pN_])(sub-?)?totals?[^\pL\pN_]*$"
)


class KeyedRows(NamedTuple):
    """The positions of the rows of data, the labels of their key columns, and those set aside."""

    positions: np.ndarray
    unit: Labels
    period: Labels
    category: Labels
    dropped: pd.DataFrame


def sort_rows(
    table: Table, options: Options, keys: KeyColumns, values: list[ParsedColumn], notes: Notes
) -> KeyedRows:
    """Empty rows, labels and footnotes are left out. A key that has no column is ""."""
    numbered, blank, worded = _contents(table, values)
    cells = _carried_down(table, {j: table.labels(j) for j in keys.all}, numbered, blank, notes)
    nothing = Labels(np.zeros(len(table.numbers), int), np.array([""], object))
    category = nothing if keys.category is None else cells[keys.category]
    unit = _joined([cells[j] for j in keys.unit] or [nothing], _unit_name)
    headings = [table.headings[j] for j in keys.period]
    period = _joined([cells[j] for j in keys.period] or [nothing], partial(period_name, headings))

    lead = cells[keys.naming[0]] if keys.naming else nothing
    outside = ~(np.maximum.accumulate(numbered) & np.maximum.accumulate(numbered[::-1])[::-1])
    placed = _also_in(period, numbered) if keys.period else ~blank & ~worded
    known = placed | _also_in(unit if keys.unit else category, numbered)
    empty = blank & lead.equal("") & period.equal("")
    # Headings that are years look like amounts when they are repeated.
    heading = table.headings[keys.naming[0]] if keys.naming else ""
    repeated = lead.equal(heading) & bool(heading) & (worded | (not keys.period))
    numbers_columns = matching(lead.names, r"^\(\d+\)$")[lead.codes]
    remarks = ((outside & (~known | numbers_columns)) | repeated) & ~empty
    if remarks.any():
        notes.tell(
            f"{table.name}: skipped {counted(remarks.sum(), 'row')} of labels or footnotes "
            f"({listing(table.numbers[remarks], 5)})."
        )
    kept = ~(empty | remarks)
    if (overlong := kept & np.isin(table.numbers, table.overlong)).any():
        raise InputError(
            f"{table.row(overlong.argmax())} has more cells than there are headings. Put quotation "
            f"marks around any value that contains {table.delimiter!r}."
        )
    for j, wanted in zip(keys.where, options.where.values(), strict=True):
        kept &= _where(table, j, cells[j], kept, wanted)

    index = np.flatnonzero(kept)
    unit, period = unit.at(index), period.at(index)
    pieces = [cells[j].at(index) for j in keys.unit]
    faults = unit_faults(unit, pieces, options, notes) if keys.unit else {}
    if keys.unit and values:
        _doubt_small_totals(
            unit, faults["total row"] & ~faults["excluded"], values, index, options, notes
        )
    if keys.period:
        period = period.renamed(["" if fold(each) in MISSING else each for each in period.names])
        faults["no period"] = period.equal("")
        faults["total of periods"] = period.test(ALL_PERIODS.fullmatch)
        period = period.renamed([as_period(name) for name in period.names])
    dropped, good = _set_aside(table, index, unit, period, faults, notes)
    if not good.any():
        raise InputError(f"{table.name} has no row with both a unit and a period.")
    return KeyedRows(index[good], unit.at(good), period.at(good), category.at(index[good]), dropped)


def unit_faults(
    unit: Labels, pieces: list[Labels], options: Options, notes: Notes
) -> dict[str, np.ndarray]:
    """Reasons to set units aside. `pieces` are the columns that together name them."""
    is_total = np.any([matching(each.names, _WHOLE)[each.codes] for each in pieces], axis=0)
    return {
        "excluded": _excluded(unit, pieces, options.exclude or []),
        "no unit": np.any([_nameless(each) for each in pieces], axis=0),
        "total row": is_total & ~unit.test(notes.is_kept) if notes.kept else is_total,
    }


def _excluded(unit: Labels, pieces: list[Labels], names: list[str]) -> np.ndarray:
    """A name is a unit's whole name, or else a whole cell of just one column that names units."""
    excluded = np.zeros(len(unit.codes), bool)
    for name in names:
        found = [rows for each in pieces if (rows := each.called(name)).any()]
        if (whole := unit.called(name)).any():
            found = [whole]
        if len(found) > 1:
            raise InputError(
                f"{quote(name)} is in more than one of the columns that name the units. Give "
                f"exclude whole names, such as {quote(unit.values[found[0]][0])}."
            )
        excluded |= found[0] if found else False
    return excluded


def _doubt_small_totals(
    unit: Labels,
    totals: np.ndarray,
    values: list[ParsedColumn],
    rows: np.ndarray,
    options: Options,
    notes: Notes,
) -> None:
    """A unit called Total is no total if it is far smaller than the others."""
    if totals.all() or not totals.any():
        return
    sizes = np.nansum([np.fmax(each.point, each.comma)[rows] for each in values], axis=0)
    if 0 < np.median(sizes[totals]) < np.median(sizes[~totals]) / 2:
        names = unit.at(totals).names.tolist()
        notes.doubt(
            f"{listing(names, 5)} is named like a total, but is smaller than most units.",
            {
                "If it is a unit": notes.keeping(names),
                "If it is not": {"exclude": [*(options.exclude or ()), *names]},
            },
        )


def _nameless(unit: Labels) -> np.ndarray:
    marks = {name for name in unit.names if name.casefold() in MISSING}
    # Among names NA may be Namibia; among numeric codes it is a gap.
    if marks and not all(
        name[:1].isdigit() or name in marks or not name
        for name in unit.names[~matching(unit.names, _WHOLE)]
    ):
        marks = {name for name in marks if not re.fullmatch(r"\w+", name)}
    return pd.Index(unit.names, dtype=object).isin([*marks, ""])[unit.codes]


def _contents(
    table: Table, values: list[ParsedColumn]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows with a number, with nothing, and with a word where amounts belong."""
    if not values:  # rows are to be counted
        never = np.zeros(len(table.numbers), bool)
        return ~never, ~never, never
    numeric = [each for each in values if each.number.sum() > each.text.sum()] or values
    numbered = np.any([each.number for each in numeric], axis=0)
    if not numbered.any():
        raise InputError(f"{table.name} has no row with amounts under {listing(table.headings)}.")
    blank = np.all([each.blank for each in numeric], axis=0)
    return numbered, blank, np.any([each.text for each in numeric], axis=0)


def _also_in(labels: Labels, rows: np.ndarray) -> np.ndarray:
    """Whether each row has a label that one of `rows` has too."""
    seen = np.bincount(labels.codes[rows], minlength=len(labels.names)) > 0
    return (seen & (labels.names != ""))[labels.codes]


def _unit_name(cells: Sequence[str]) -> str:
    return " ".join(filter(None, cells))


def _joined(pieces: list[Labels], name: Callable[[Sequence[str]], str]) -> Labels:
    if len(pieces) == 1:
        return pieces[0]
    codes, first = combinations(*pieces)
    names = zip(*(each.values[first] for each in pieces), strict=True)
    return Labels.of([name(each) for each in names]).at(codes)


def _carried_down(
    table: Table, cells: dict[int, Labels], numbered: np.ndarray, blank: np.ndarray, notes: Notes
) -> dict[int, Labels]:
    """Fill in keys that are written once for each block of rows, if rows then stay distinct."""
    if not cells:
        return cells
    gaps = {j: each.equal("") for j, each in cells.items()}
    used = ~blank | ~np.all(list(gaps.values()), axis=0)
    filled = {}
    for j, gap in gaps.items():
        if (gap & numbered).any() and _in_blocks(cells[j].codes[used], gap[used], numbered[used]):
            position = np.arange(len(gap))
            source = np.maximum.accumulate(np.where(gap, 0, position))
            filled[j] = cells[j].at(np.where(used, source, position))
    if not filled or len(filled) == len(cells):
        return cells
    _, distinct = combinations(*(each.at(numbered) for each in (cells | filled).values()))
    if len(distinct) < numbered.sum():
        return cells
    headings = listing(table.headings[j] for j in filled)
    notes.tell(f"{table.name}: carried {headings} down from the first row of each block.")
    return cells | filled


def _in_blocks(codes: np.ndarray, gap: np.ndarray, numbered: np.ndarray) -> bool:
    """Whether most labels have gaps below them, and none is written twice in a row."""
    block = np.cumsum(~gap)[numbered]
    if not block[:1].any() or (np.diff(codes[~gap]) == 0).any():
        return False
    return len(np.unique(block[gap[numbered]])) > len(np.unique(block)) / 2


def _where(table: Table, j: int, cells: Labels, rows: np.ndarray, wanted: list[str]) -> np.ndarray:
    """The rows with a wanted value or pattern. Numbers are equal by value, so 01 is 1."""
    present = cells.at(rows).names.tolist()
    owner = f"In {table.name}, column {quote(table.headings[j])}"
    chosen: set[str] = set()
    for value in wanted:
        alike = {name for name in present if fold(as_period(name)) == fold(as_period(value))}
        chosen |= alike or {present[i] for i in select([value], present, "value", owner)}
    return cells.test(chosen.__contains__)


def _set_aside(
    table: Table,
    index: np.ndarray,
    unit: Labels,
    period: Labels,
    faults: dict[str, np.ndarray],
    notes: Notes,
) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows with a fault, each with the first that applies, and a mask of the others."""
    good, reasons = np.ones(len(index), bool), np.full(len(index), "", object)
    units, numbers = unit.values, table.numbers[index]
    for reason, fault in faults.items():
        if (rows := fault & good).any():
            which = (
                numbers[rows] if reason.startswith(("no ", "total of")) else pd.unique(units[rows])
            )
            notes.tell(
                f"{table.name}: set aside {counted(rows.sum(), 'row')} ({reason}): "
                f"{listing(which, 5)}."
            )
            reasons[rows], good = reason, good & ~rows
    nameless = reasons == "no unit"
    units[nameless] = [f"row {number}" for number in numbers[nameless]]
    columns = {"unit": units[~good], "period": period.values[~good], "reason": reasons[~good]}
    return pd.DataFrame(columns, dtype=object), good
