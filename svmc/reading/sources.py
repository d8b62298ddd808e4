"""The tables of a source, and the period or part for which each one stands."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from svmc.data.periods import Period, as_period
from svmc.data.periods.names import are_times, dated_meanings, mention_times
from svmc.errors import InputError
from svmc.messages import Notes, fold, label, listing, select
from svmc.reading.dated import split_headings
from svmc.reading.formats.files import Sheets, Source, first_table, open_sheets
from svmc.reading.labels import combinations
from svmc.reading.layout.options import Layout, refuse_repeats
from svmc.reading.layout.time_columns import period_name
from svmc.reading.table import Table

_SAMPLE_PERIODS = 100


class Piece(NamedTuple):
    """`when` is the period of the whole table, or `what` its part, if it has just one."""

    table: Table
    when: Period | None = None
    what: str | None = None


def open_pieces(
    source: Source | Mapping[Any, Source],
    layout: Layout,
    sheet: str | None,
    encoding: str | None,
    notes: Notes,
) -> list[Piece]:
    """Every table that `source` stands for: a file, its sheets, or the files of a mapping."""

    def sheets_of(each: Source) -> Sheets:
        return open_sheets(each, layout.keys, sheet, encoding, notes)

    if not isinstance(source, Mapping):
        return _pieces_of_one_file(sheets_of(source), layout, notes)
    if not source:
        raise InputError("Each file needs a period of its own; got [].")
    files: dict[Any, Sheets] = {}
    tables: dict[Any, Table] = {}

    def table_of(key: Any) -> Table:
        """A file is opened once, however many of its sheets are needed."""
        if key not in tables:
            each = source[key]
            file = os.fspath(each) if isinstance(each, str | os.PathLike) else id(each)
            files[file] = files.get(file) or sheets_of(each)
            tables[key] = _sheet_for(key, files[file], notes)
        return tables[key]

    keys = list(source)
    if all(mention_times(keys)) or not _has_own_periods(table_of(keys[0]), layout):
        periods = [as_period(key) for key in keys]
        if "" in periods or len(set(periods)) < len(periods):
            raise InputError(f"Each file needs a period of its own; got [{listing(keys)}].")
        pieces = [_of_period(table_of(key), as_period(key), layout) for key in keys]
    elif layout.category is not None:  # the tables name their own parts too
        pieces = [Piece(table_of(key)) for key in keys]
    else:
        notes.tell("Each table has its own periods, so the keys of the mapping are the parts.")
        pieces = [Piece(table_of(keys[i]), what=label(keys[i])) for i in _parts(keys, layout)]
    names = [tables[key].name for key in tables if not isinstance(source[key], pd.DataFrame)]
    if twice := [name for name in names if names.count(name) > 1]:
        notes.warn(
            f"{twice[0]} is read for more than one key of the mapping. Give each key a file of its "
            "own, or a sheet of its name."
        )
    return pieces


def _pieces_of_one_file(sheets: Sheets, layout: Layout, notes: Notes) -> list[Piece]:
    """Sheets that are named for periods are the periods, where no column or heading gives them."""
    periods = _periods_of(sheets)
    if len(periods) < 2:
        return [Piece(first_table(sheets, notes))]
    first = sheets[next(iter(periods))]()
    is_divided = all(are_times(list(periods))) and _divides_its_period(first, layout)
    if _has_own_periods(first, layout) and not is_divided:
        return [Piece(first_table(sheets, notes))]
    notes.tell(f"The sheets {listing(periods)} are the periods.")
    if others := [title for title in sheets if title not in periods]:
        notes.warn(f"Left out the sheets {listing(others)}, which are not named for periods.")
    return [_of_period(sheets[title](), when, layout) for title, when in periods.items()]


def _of_period(table: Table, when: Period, layout: Layout) -> Piece:
    """A table that is named for a year may have a column of its months, weeks or dates."""
    if not _divides_its_period(table, layout):
        return Piece(table, when)
    positions = [table.find(name) for name in layout.period]
    samples = [table.labels(j).names[:_SAMPLE_PERIODS].tolist() for j in positions]
    if any(any(dated_meanings(names)) for names in samples):
        return Piece(table)
    j, cells = positions[0], table.labels(positions[0])
    names = [period_name(["year", table.headings[j]], [str(when), name]) for name in cells.names]
    columns = list(table.columns)
    columns[j] = pd.Series(cells.renamed(names).values)
    return Piece(replace(table, columns=columns))


def _divides_its_period(table: Table, layout: Layout) -> bool:
    """Whether most units have several periods in the period columns, which are not to be added."""
    if layout.add_repeats or not layout.period or not all(map(table.has, layout.period)):
        return False
    periods = [table.labels(table.find(name)) for name in layout.period]
    dated = ~periods[0].equal("")
    units = [table.labels(table.find(name)).at(dated) for name in layout.unit]
    _, pairs = combinations(*units, *(each.at(dated) for each in periods))
    return len(pairs) > 1.5 * (len(combinations(*units)[1]) if units else 1)


def _periods_of(sheets: Sheets) -> dict[str, Period]:
    """By title. There are none if two sheets have the same period."""
    titles = list(sheets)
    dated = split_headings(titles, may_be_bare=True)
    periods = {titles[j]: as_period(each.period) for j, each in dated.items()}
    if not periods:
        named = zip(titles, mention_times(titles), strict=True)
        periods = {title: as_period(title) for title, is_time in named if is_time}
    return periods if len(set(periods.values())) == len(periods) else {}


def _sheet_for(key: Any, sheets: Sheets, notes: Notes) -> Table:
    """The sheet that is named for a key of the mapping, or else the first."""
    periods = _periods_of(sheets)
    for title, table in sheets.items():
        if fold(title) == fold(label(key)) or periods.get(title) == as_period(key):
            return table()
    return first_table(sheets, notes)


def _parts(keys: list[Any], layout: Layout) -> list[int]:
    """The positions of the keys that the options ask for."""
    names = [label(key) for key in keys]
    refuse_repeats(names, "Part")
    asked = select(names if layout.parts is None else layout.parts, names, "part", "The mapping")
    asked += select([layout.remainder], names, "part", "The mapping") if layout.remainder else []
    return list(dict.fromkeys(asked))


def _has_own_periods(table: Table, layout: Layout) -> bool:
    counts = []
    for heading in filter(table.has, layout.period):
        names = table.labels(table.find(heading)).names[:_SAMPLE_PERIODS].tolist()
        named = zip(names, mention_times(names), strict=True)
        counts.append(sum(name[:1].isdigit() or is_time for name, is_time in named))
    if counts:
        return max(counts) > 1
    # "Built 2014 or later" and "Built 1939 or earlier" are parts: no name recurs.
    dated = set(split_headings(table.headings, may_be_bare=True).values())
    return len({each.name for each in dated}) < len(dated)
