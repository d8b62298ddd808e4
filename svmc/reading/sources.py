"""The tables of a source, and the period or part for which each one stands."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from svmc.periods import Period, as_period
from svmc.periods.names import are_times, dated_meanings, mention_times
from svmc.reading.dated import split_headings
from svmc.reading.formats.files import Sheets, Source, only_table, open_sheets
from svmc.reading.formats.headings import with_headings
from svmc.reading.labels import ALL_PERIODS, combinations
from svmc.reading.layout.time_columns import period_name
from svmc.reading.options import Options, refuse_repeats
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import fold, label, listing, select
from svmc.support.notes import Notes

_SAMPLE_PERIODS = 100


class Piece(NamedTuple):
    """One table. `when` is the period of all of it, or `what` its part, if it has just one."""

    table: Table
    when: Period | None = None
    what: str | None = None


def open_pieces(
    source: Source | Mapping[Any, Source], options: Options, notes: Notes
) -> list[Piece]:
    """Every table that `source` stands for: a file, its sheets, or the files of a mapping."""
    if not isinstance(source, Mapping):
        return _pieces_of_one_file(open_sheets(source, options, notes), options, notes)
    if not source:
        raise InputError("Each file needs a period of its own; got [].")
    files: dict[Any, Sheets] = {}
    tables: dict[Any, Table] = {}

    def table_of(key: Any) -> Table:
        """A file is opened once, however many of its sheets are needed."""
        if key not in tables:
            each = source[key]
            file = os.fspath(each) if isinstance(each, str | os.PathLike) else id(each)
            files[file] = files.get(file) or open_sheets(each, options, notes)
            tables[key] = _sheet_for(key, files[file], options, notes)
        return tables[key]

    keys = list(source)
    if all(mention_times(keys)) or not _has_own_periods(table_of(keys[0]), options):
        periods = [as_period(key) for key in keys]
        if "" in periods or len(set(periods)) < len(periods):
            raise InputError(f"Each file needs a period of its own; got [{listing(keys)}].")
        pieces = [_of_period(table_of(key), as_period(key), options) for key in keys]
    elif options.category is not None:  # the tables name their own parts too
        pieces = [Piece(table_of(key)) for key in keys]
    else:
        notes.tell("Each table has its own periods, so the keys of the mapping are the parts.")
        pieces = [Piece(table_of(keys[i]), what=label(keys[i])) for i in _parts(keys, options)]
    names = [tables[key].name for key in tables if not isinstance(source[key], pd.DataFrame)]
    if twice := [name for name in names if names.count(name) > 1]:
        notes.doubt(
            f"{twice[0]} is read for more than one key of the mapping. Give each key a file of its "
            "own, or a sheet of its name."
        )
    return pieces


def _pieces_of_one_file(sheets: Sheets, options: Options, notes: Notes) -> list[Piece]:
    """Sheets that are named for periods are the periods, where no column or heading gives them."""
    periods = _periods_of(sheets)
    if len(periods) < 2:
        return [Piece(only_table(sheets, options, notes))]
    first = with_headings(sheets[next(iter(periods))], options, notes)
    is_divided = all(are_times(list(periods))) and _divides_its_period(first, options)
    if _has_own_periods(first, options) and not is_divided:
        return [Piece(only_table(sheets, options, notes))]
    notes.tell(f"The sheets {listing(periods)} are the periods.")
    headings = [sheets[title].headings for title in periods]
    others = [
        title for title in sheets if title not in periods and not ALL_PERIODS.fullmatch(title)
    ]
    if alike := [title for title in others if sheets[title].headings in headings]:
        notes.doubt(
            f"The sheets {listing(alike)} are laid out like {listing(periods, 3)}, but are not "
            "named for periods. If they are periods, rename them.",
            {"If they are not": {"sheet": list(periods)}},
        )
    tables = (with_headings(sheets[title], options, notes) for title in periods)
    return [_of_period(*pair, options) for pair in zip(tables, periods.values(), strict=True)]


def _of_period(table: Table, when: Period, options: Options) -> Piece:
    """A table that is named for a year may have a column of its months, weeks or dates."""
    if not _divides_its_period(table, options):
        return Piece(table, when)
    positions = [table.find(name) for name in options.period]
    samples = [table.labels(j).names[:_SAMPLE_PERIODS].tolist() for j in positions]
    if any(any(dated_meanings(names)) for names in samples):
        return Piece(table)
    j, cells = positions[0], table.labels(positions[0])
    names = [period_name(["year", table.headings[j]], [str(when), name]) for name in cells.names]
    columns = list(table.columns)
    columns[j] = pd.Series(cells.renamed(names).values)
    return Piece(replace(table, columns=columns))


def _divides_its_period(table: Table, options: Options) -> bool:
    """Whether most units have several periods in the period columns, which are not to be added."""
    if options.repeats or not options.period or not all(map(table.has, options.period)):
        return False
    periods = [table.labels(table.find(name)) for name in options.period]
    dated = ~periods[0].equal("")
    units = [table.labels(table.find(name)).at(dated) for name in options.unit]
    _, pairs = combinations(*units, *(each.at(dated) for each in periods))
    return len(pairs) > 1.5 * (len(combinations(*units)[1]) if units else 1)


def _periods_of(sheets: Sheets) -> dict[str, Period]:
    """Return each sheet's period by its title, or nothing if two sheets have the same one."""
    titles = list(sheets)
    dated = split_headings(titles, may_be_bare=True)
    periods = {titles[j]: as_period(each.period) for j, each in dated.items()}
    if not periods:
        named = zip(titles, mention_times(titles), strict=True)
        periods = {title: as_period(title) for title, is_time in named if is_time}
    return periods if len(set(periods.values())) == len(periods) else {}


def _sheet_for(key: Any, sheets: Sheets, options: Options, notes: Notes) -> Table:
    """The sheet that is named for a key of the mapping, or else the only one."""
    periods = _periods_of(sheets)
    for title, table in sheets.items():
        if fold(title) == fold(label(key)) or periods.get(title) == as_period(key):
            return with_headings(table, options, notes)
    return only_table(sheets, options, notes)


def _parts(keys: list[Any], options: Options) -> list[int]:
    """The positions of the keys that the options ask for."""
    names = [label(key) for key in keys]
    refuse_repeats(names, "Part")
    asked = select(names if options.parts is None else options.parts, names, "part", "The mapping")
    asked += select([options.remainder], names, "part", "The mapping") if options.remainder else []
    return list(dict.fromkeys(asked))


def _has_own_periods(table: Table, options: Options) -> bool:
    counts = []
    for heading in filter(table.has, options.period):
        names = table.labels(table.find(heading)).names[:_SAMPLE_PERIODS].tolist()
        named = zip(names, mention_times(names), strict=True)
        counts.append(sum(name[:1].isdigit() or is_time for name, is_time in named))
    if counts:
        return max(counts) > 1
    # "Built 2014 or later" and "Built 1939 or earlier" are parts: no name recurs.
    dated = set(split_headings(table.headings, may_be_bare=True).values())
    return len({each.name for each in dated}) < len(dated)
