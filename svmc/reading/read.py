"""From a user's tables to a checked panel."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from svmc.data.form import Form
from svmc.reading.combine import Draft, combine
from svmc.reading.composition.gaps import with_gaps_of_named_parts
from svmc.reading.composition.groups import without_groups
from svmc.reading.composition.parts import choose_parts
from svmc.reading.formats.files import Source
from svmc.reading.labels import Labels, spellings
from svmc.reading.layout.records import Records, read_records, refuse_measures_that_differ
from svmc.reading.options import Options
from svmc.reading.panel import Panel
from svmc.reading.sources import Piece, open_pieces
from svmc.reading.timing import on_one_calendar
from svmc.support.errors import InputError
from svmc.support.messages import counted, listing, quote, suggestion
from svmc.support.notes import Notes

# The options by which a table of new rows is read, as the panel's own was.
LASTING = (
    *("unit", "period", "parts", "category", "value", "where", "exclude", "repeats", "missing"),
    *("zero", "negative", "brackets", "remainder", "keep", "header", "decimal"),
)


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
    brackets: str | None = None,
    remainder: str | None = None,
    calendar: str | Sequence[Any] | Mapping[Any, Any] | None = None,
    keep: Sequence[Any] | None = None,
    header: bool = True,
    sheet: str | Sequence[str] | None = None,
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
        exclude: Units to leave out, beside those that are sums of others. [] keeps those too.
        repeats: "sum" adds rows of the same unit, period and part; with no `value`, counts them.
        missing: Further marks for a missing amount, such as -9999 or "<5".
        zero: Marks that mean 0, such as "-".
        negative: "zero" or "missing": what a negative amount is taken for. By default it is
            refused.
        brackets: "positive" or "negative": what (12) means. By default it is refused.
        keep: Units, columns or values that raised a doubt, and are to be taken as they stand.
        header: False if the first row is data. The columns are then "column 1" and so on.
        calendar: How to read periods that leave a doubt: a reading such as "day first" or "weeks",
            a list of them in the order of time, or a mapping of each to a year, date or number.
        remainder: A total. What the parts leave of it becomes a part called "other".
        sheet: The sheet of a workbook, or the file in a zip archive; by default the one that has
            the named columns.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",", for a table that does not settle it.

    The panel's `notes` say how the table was read. Whatever could be read in two ways is refused,
    in one `InputError` that gives the options that would settle it.
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    return read_with(source, Options.of(**given))


def read_with(source: Source | Mapping[Any, Source], options: Options) -> Panel:
    notes = Notes(kept=options.keep)
    with notes.raising_doubts():
        pieces = open_pieces(source, options, notes)
        records = [_read(piece, options, notes) for piece in pieces]
        tables, calendar = on_one_calendar(records, options, notes)
        if one_part_each := pieces[0].what is not None:
            refuse_measures_that_differ(tables)
        draft = combine(tables, options, one_part_each, notes)
        _check_excluded(options, draft)
        draft = without_groups(choose_parts(draft, options, notes), options, notes)
        _doubt_blank_keys(draft, notes)
    notes.tell(f"Using {len(draft.parts)} parts: {listing(draft.parts, len(draft.parts))}.")
    if gaps := int(np.isnan(draft.amounts).any(axis=1).sum()):
        notes.tell(f"A value is missing in {counted(gaps, 'row')}, whose moves are set aside.")

    units, row_unit = _sorted_units(draft.unit)
    calendar = calendar.only(set(draft.period.names))
    positions = pd.Index(calendar.periods, dtype=object).get_indexer(draft.period.names)
    lasting = {name: getattr(options, name) for name in LASTING}
    headings = list(dict.fromkeys(h for each in pieces for h in each.table.headings))
    return Panel(
        parts=tuple(draft.parts),
        units=units,
        calendar=calendar,
        row_unit=row_unit,
        row_period=positions[draft.period.codes],
        amounts=draft.amounts,
        notes=tuple(notes),
        dropped=draft.dropped,
        form=Form(lasting, headings),
    )


def _read(piece: Piece, options: Options, notes: Notes) -> Records:
    records = read_records(piece.table, options, notes, piece.when, piece.what)
    return with_gaps_of_named_parts(records, piece, options, notes)


def _check_excluded(options: Options, draft: Draft) -> None:
    """A misspelt name would leave its unit in."""
    excluded = draft.dropped["unit"][draft.dropped["reason"] == "excluded"].unique()
    # Where several columns name a unit, a name may be the cell of one.
    pieces = [x.split() if len(options.unit) > 1 else [x] for x in excluded]
    runs = [" ".join(x[i:j]) for x in pieces for i, j in combinations(range(len(x) + 1), 2)]
    for name in options.exclude or ():
        if spellings([name])[0] not in spellings(runs):
            hint = suggestion(name, draft.unit.names)
            raise InputError(f"There is no unit {quote(name)} to exclude.{hint}")


def _doubt_blank_keys(draft: Draft, notes: Notes) -> None:
    """A row that lacks only its period, or only its unit, may be the one that a unit lacks."""
    has_row = np.zeros((len(draft.unit.names), len(draft.period.names)), bool)
    has_row[draft.unit.codes, draft.period.codes] = True
    is_only_gap = ~has_row & (np.sum(~has_row, axis=1, keepdims=True) == 1)
    aside = draft.dropped
    no_period = set(aside["unit"][aside["reason"] == "no period"])
    no_unit = Counter(aside["period"][aside["reason"] == "no unit"])
    for i, t in np.argwhere(is_only_gap):
        unit, period = draft.unit.names[i], draft.period.names[t]
        is_nameless = no_unit[period] == np.sum(~has_row[:, t]) == no_unit.total()
        if (unit in no_period or is_nameless) and not notes.is_kept(unit):
            notes.doubt(
                f"A row has no {'unit' if is_nameless else 'period'}, and unit {quote(unit)} has "
                f"no row for period {quote(period)}. If that is its row, fill in the cell.",
                {"If it is not": notes.keeping([unit])},
            )


def _sorted_units(unit: Labels) -> tuple[np.ndarray, np.ndarray]:
    """The distinct units and each row's position among them; codes sort as numbers."""
    keys = [f"{name.zfill(20)} {name}" if name.isdigit() else name for name in unit.names]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return unit.names[order], np.argsort(order)[unit.codes]
