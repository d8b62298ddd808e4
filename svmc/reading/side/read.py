"""From a join's arguments to a side table."""

from typing import Any

import numpy as np

from svmc.data.compositions import Compositions
from svmc.data.side import (
    COVARIATE,
    GROUP,
    NAME,
    ON_A_PLANE,
    ON_THE_GLOBE,
    WEIGHT,
    Column,
    SideTable,
)
from svmc.reading.formats.files import Source, open_table
from svmc.reading.layout.columns import coordinates_among
from svmc.reading.options import Options, as_names
from svmc.reading.side import columns
from svmc.reading.side.columns import Asked
from svmc.reading.side.keys import Keys, match_keys
from svmc.reading.side.places import with_checked_places
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import counted, listing, quote, select, suggestion
from svmc.support.notes import Notes

OPTIONS = (
    *("unit", "period", "where", "exclude", "repeats", "missing", "zero", "brackets", "calendar"),
    *("align", "keep", "header", "sheet", "encoding", "decimal"),
)
FOR_LATER_VALUES = ("unit", "period", "missing", "zero", "brackets", "align", "decimal", "keep")
BLANKS = {  # what becomes of a blank that no earlier value fills
    NAME: "is shown by its code",
    WEIGHT: "has no weight",
    GROUP: "is in no group",
    COVARIATE: "is taken as average",
}


def join_options(
    roles: dict[str, Any], given: dict[str, Any]
) -> tuple[dict[str, list[str]], Options]:
    """Check the arguments of `Panel.join`: the columns by their `roles`, and the rest."""
    for option in given.keys() - set(OPTIONS):
        raise InputError(f"join has no option {option!r}.{suggestion(option, [*roles, *OPTIONS])}")
    named = {role: as_names(headings) for role, headings in roles.items()}
    options = Options.of(**given, joined=[name for each in named.values() for name in each])
    _check_roles(named, options)
    return named, options


def read_side_table(
    panel: Compositions, source: Source, named: dict[str, list[str]], options: Options, notes: Notes
) -> SideTable:
    table = open_table(source, options, notes)
    asked, keys = _asked(table, named), match_keys(table, options, panel, notes)
    seen, ahead = len(panel.periods), max(keys.period.max() + 1 - len(panel.periods), 0)
    found, cells = [], columns.read_cells(table, asked, keys.rows, options, notes)
    for (j, role, known_ahead), values in zip(asked, cells, strict=True):
        column = Column(role, table.title(j), values, known_ahead)
        columns.refuse_conflicts(table, j, column, keys, bool(options.period))
        periods = seen + ahead * known_ahead if options.period else 1
        column = columns.by_period(column, keys, periods, len(panel.units))
        _note_gaps(table, column, keys, panel, notes)
        found.append(column.carried_forward(seen))
    notes.tell(f"Joined from {table.name}: {listing(each.heading for each in found)}.")
    positions = np.r_[panel.calendar.positions, panel.calendar.next_positions(ahead)]
    reading = {name: getattr(options, name) for name in FOR_LATER_VALUES}
    later = {column.heading: reading for column in found if column.known_ahead}
    checked = tuple(with_checked_places(found, panel.units, notes))
    side = SideTable(panel.units, positions, seen, checked, later)
    side.weights(panel.units[panel.row_unit[panel.row_period == seen - 1]])  # refuses a blank one
    return side


def _check_roles(named: dict[str, list[str]], options: Options) -> None:
    if not any(named.values()):
        raise InputError(f"Name the columns to join, with one or more of {', '.join(named)}.")
    for role, count in {"name": 1, "place": 2, "weight": 1}.items():
        if len(named[role]) not in (0, count):
            raise InputError(
                f"{role} takes {counted(count, 'column')}, not {listing(named[role])}."
            )
    if named["known_ahead"] and not options.period:
        raise InputError(
            "What is known ahead varies in time, so set the join's period option. A column that "
            "does not vary is a plain covariate."
        )


def _asked(table: Table, named: dict[str, list[str]]) -> list[Asked]:
    """A column that is known ahead may be named as a group or a covariate too."""
    headings = [table.title(j) for j in range(len(table.headings))]
    at = {role: select(names, headings, "column", table.name) for role, names in named.items()}
    place = dict(zip(at["place"], ON_A_PLANE, strict=False))
    if len(order := coordinates_among([headings[j] for j in place])) == 2:
        place = {at["place"][i]: role for i, role in zip(order[::-1], ON_THE_GLOBE, strict=True)}
    effects = dict.fromkeys(at["covariates"] + at["known_ahead"], COVARIATE)
    effects |= dict.fromkeys(at["groups"], GROUP)
    return [
        *(Asked(j, role) for role in (NAME, WEIGHT) for j in at[role]),
        *(Asked(j, role) for j, role in place.items()),
        *(Asked(j, role, j in at["known_ahead"]) for j, role in effects.items()),
    ]


def _note_gaps(table: Table, column: Column, keys: Keys, panel: Compositions, notes: Notes) -> None:
    """Blanks where the panel has a row of a unit that the table has, and groups that are new."""
    about, seen = f"{table.name}, column {quote(column.heading)},", len(panel.periods)
    needed = np.zeros((min(len(column.values), seen), len(panel.units)), bool)
    needed[np.minimum(panel.row_period, len(needed) - 1), panel.row_unit] = True
    needed &= np.isin(np.arange(len(panel.units)), keys.unit)
    given = column.given(column.values)
    if not given.any():
        raise InputError(f"{about} has no value for any unit of the panel.")
    if blanks := int(np.sum(needed & ~given[:seen])):
        earlier = "keeps its last earlier value, or else " * (len(needed) > 1)
        outcome = BLANKS.get(column.role, "has no place on the map")
        notes.tell(f"{about} lacks {counted(blanks, 'value')}. Such a unit {earlier}{outcome}.")
    if column.is_text and column.role != NAME and len(needed) > 1:
        first_new = seen - 1 + column.known_ahead  # the first row that no move has seen
        if new := sorted(
            set(column.values[first_new:].flat) - {"", *column.values[:first_new].flat}
        ):
            notes.tell(
                f"{about} has {counted(len(new), 'new group')}: {listing(new, 5)}. A forecast "
                "draws the effects of such a group as it would for any other, without data."
            )
