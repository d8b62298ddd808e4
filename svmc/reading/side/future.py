"""A table of other later values, for the columns that were joined as known ahead."""

from dataclasses import replace

import numpy as np

from svmc.data.compositions import Compositions
from svmc.data.side import Column, SideTable
from svmc.reading.formats.files import Source, open_table
from svmc.reading.options import Options
from svmc.reading.side import columns
from svmc.reading.side.columns import Asked
from svmc.reading.side.keys import match_keys
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import listing
from svmc.support.notes import Notes


def read_future(panel: Compositions, source: Source) -> SideTable:
    """Return the panel's side table, with each later value that the source gives."""
    side, notes = panel.side, Notes()
    if not (ahead := {column.heading: column for column in side.columns if column.known_ahead}):
        raise InputError("A future needs a column that was joined with known_ahead, and has none.")
    table = open_table(source, Options.of(), notes)
    if not (given := [heading for heading in ahead if table.has(heading)]):
        raise InputError(f"{table.name} has no column that is known ahead: {listing(ahead)}.")
    options = Options.of(**side.options[given[0]], joined=given)
    _refuse_other_columns(table, options, side)

    with notes.raising_doubts():
        keys = match_keys(table, options, panel, notes, is_whole=False)
        asked = [Asked(table.find(heading), ahead[heading].role, True) for heading in given]
        cells = columns.read_cells(table, asked, keys.rows, options, notes)
    if not np.any(keys.period >= side.seen):
        raise InputError(f"{table.name} has no period after the panel's last, {panel.periods[-1]}.")
    periods = max(keys.period.max() + 1, len(side.positions))
    for heading, each, values in zip(given, asked, cells, strict=True):
        column = ahead[heading]._replace(values=values)
        if column.is_text != ahead[heading].is_text:
            raise InputError(f"{table.name} has text for numbers, or the reverse, in {heading!r}.")
        columns.refuse_conflicts(table, each.position, column, keys, dated=True)
        later = columns.by_period(column, keys, periods, len(panel.units))
        ahead[heading] = _overlaid(ahead[heading], later, side.seen)
    positions = np.r_[panel.calendar.positions, panel.calendar.next_positions(periods - side.seen)]
    updated = tuple(ahead[x.heading] if x.known_ahead else x for x in side.columns)
    return replace(side, positions=positions, columns=updated)


def _refuse_other_columns(table: Table, options: Options, side: SideTable) -> None:
    """Values under a mistyped heading, or for units under one, would be left out in silence."""
    known = [*options.keys, *(column.heading for column in side.columns)]
    positions = {table.find(heading) for heading in known if table.has(heading)}
    if others := [x for j, x in enumerate(table.headings) if j not in positions and x]:
        raise InputError(
            f"{table.name} has columns that were not joined: {listing(others)}. Rename or remove "
            f"them. It may have {listing(known)}."
        )


def _overlaid(joined: Column, later: Column, seen: int) -> Column:
    values, kept = later.values.copy(), slice(len(joined.values))
    is_new = later.given(values[kept]) & (np.arange(len(joined.values)) >= seen)[:, None]
    values[kept] = np.where(is_new, values[kept], joined.values)
    return joined._replace(values=values)
