"""From a user's tables to a checked panel."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from svmc.data.form import Form
from svmc.data.panel import Panel
from svmc.errors import InputError
from svmc.messages import Notes, counted, fold, listing, quote, suggestion
from svmc.reading.combine import combine
from svmc.reading.formats.files import Source
from svmc.reading.guesses.aggregates import without_aggregates
from svmc.reading.guesses.gaps import with_zeros_of_named_parts
from svmc.reading.guesses.parts import choose_parts
from svmc.reading.labels import Labels, spellings
from svmc.reading.layout.options import Layout
from svmc.reading.layout.records import Records, read_records, refuse_measures_that_differ
from svmc.reading.side import read_side_table
from svmc.reading.sources import Piece, open_pieces
from svmc.reading.timing import on_one_calendar


def read_panel(
    source: Source | Mapping[Any, Source],
    *,
    unit: str | Sequence[str] | None = None,
    period: str | Sequence[str] | None = None,
    parts: Sequence[str] | None = None,
    category: str | None = None,
    value: str | None = None,
    where: Mapping[str, Any] | None = None,
    exclude: Sequence[Any] | None = None,
    repeats: str | None = None,
    missing: Sequence[Any] | None = None,
    zero: Sequence[Any] | None = None,
    negative: str | None = None,
    remainder: str | None = None,
    calendar: str | Sequence[Any] | Mapping[Any, Any] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Panel:
    """Read counts, shares or percentages from a DataFrame or a file, which may be compressed.

    Args:
        source: A CSV, TSV, Excel, Parquet or Stata table. Or a mapping to tables: of periods,
            or of parts where each table has its own periods.
        unit: The column or columns that say who. Without it the table is of one unit, or with
            `category` its other columns are the units.
        period: The column or columns that say when. Without it, the mapping, the headings or the
            names of the sheets do.
        parts: The columns or categories to use, in order, by name or by a pattern with * and ?.
            By default the numeric ones, less any totals, codes and statistics.
        category, value: For long form, the columns that name a part and give its amount.
        where: Keeps the rows that have this value, or one of these values, in each column.
        exclude: The units to leave out. By default, those that are sums of others.
        repeats: "sum" adds rows of the same unit, period and part; with no `value`, counts them.
        missing: Further marks for a missing amount, such as -9999 or "<5".
        zero: Marks that mean 0, such as "-".
        negative: "zero" or "missing": what a negative amount is taken for. By default it is
            refused.
        calendar: How to read periods that leave a doubt: a reading such as "day first" or "weeks",
            a list of them in the order of time, or a mapping of each to a year, date or number.
        remainder: A total. What the parts leave of it becomes a part called "other".
        sheet: The sheet of a workbook, or the file in a zip archive; by default the one that has
            the named columns.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",", for a table that does not settle it.

    The panel's `notes` say how the table was read.
    """
    layout = Layout.of(
        unit=unit,
        period=period,
        parts=parts,
        category=category,
        value=value,
        where=where,
        exclude=exclude,
        repeats=repeats,
        missing=missing,
        zero=zero,
        negative=negative,
        calendar=calendar,
        remainder=remainder,
        decimal=decimal,
    )
    notes = Notes()
    pieces = open_pieces(source, layout, sheet, encoding, notes)
    tables, timing = on_one_calendar([_read(each, layout, notes) for each in pieces], layout, notes)
    if one_part_each := pieces[0].what is not None:
        refuse_measures_that_differ(tables)
    rows = combine(tables, layout, one_part_each, notes)
    _check_excluded(layout.exclude, rows.dropped, rows.unit)
    faults = {fold(part): error for each in tables[::-1] for part, error in each.faults.items()}
    rows = choose_parts(rows, faults, layout, notes)
    rows = without_aggregates(rows, exclude is not None, notes)
    notes.tell(f"Using {len(rows.parts)} parts: {listing(rows.parts, len(rows.parts))}.")
    if gaps := int(np.isnan(rows.amounts).any(axis=1).sum()):
        report = notes.warn if gaps > len(rows.amounts) / 4 else notes.tell
        report(
            f"A value is missing in {counted(gaps, 'row')}, whose moves are set aside. If a mark "
            "such as '-', or '' for an empty cell, means 0, list it in the zero option."
        )

    if len(rows.amounts) == len(rows.unit.names) and len(rows.period.names) > 1:
        notes.warn("No unit is in more than one period. Check the unit and period options.")

    units, unit_codes = _sorted_units(rows.unit)
    timing = timing.only(set(rows.period.names))
    positions = pd.Index(timing.periods, dtype=object).get_indexer(rows.period.names)
    return Panel(
        parts=tuple(rows.parts),
        periods=timing.periods,
        units=units,
        notes=tuple(notes),
        dropped=rows.dropped,
        _unit=unit_codes,
        _period=positions[rows.period.codes],
        _amounts=rows.amounts,
        _calendar=timing,
        _form=_form_of(pieces, layout),
        _read_side_table=read_side_table,
    )


def _form_of(pieces: list[Piece], layout: Layout) -> Form:
    lasting = (
        "unit period parts category value where exclude missing zero negative remainder decimal"
    )
    options = {name: getattr(layout, name) for name in lasting.split()}
    options["repeats"] = "sum" if layout.add_repeats else None
    return Form(options, list(dict.fromkeys(h for each in pieces for h in each.table.headings)))


def _read(piece: Piece, layout: Layout, notes: Notes) -> Records:
    records = read_records(piece.table, layout, notes, piece.when, piece.what)
    return with_zeros_of_named_parts(records, piece, layout, notes)


def _check_excluded(names: list[str], dropped: pd.DataFrame, kept: Labels) -> None:
    """A misspelt name would leave its unit in."""
    excluded = " ".join(spellings(dropped.loc[dropped["reason"] == "excluded", "unit"].unique()))
    for name, spelling in zip(names, spellings(names), strict=True):
        if spelling not in excluded:
            hint = suggestion(name, kept.names)
            raise InputError(f"There is no unit {quote(name)} to exclude.{hint}")


def _sorted_units(unit: Labels) -> tuple[np.ndarray, np.ndarray]:
    """The distinct units and each row's position among them; codes sort as numbers."""
    keys = [f"{name.zfill(20)} {name}" if name.isdigit() else name for name in unit.names]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return unit.names[order], np.argsort(order)[unit.codes]
