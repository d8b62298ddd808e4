"""Which unit and which period of the panel each row of a side table speaks of."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from svmc.data.compositions import Compositions
from svmc.periods import Calendar, Period, as_period, find_period, read_periods
from svmc.periods.calendar import usual_step
from svmc.periods.scales import NUMBER, SECOND, YEAR
from svmc.reading.labels import Labels, combinations, positions_among
from svmc.reading.layout.cells import ONLY_UNIT
from svmc.reading.layout.rows import sort_rows
from svmc.reading.options import Options
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import counted, fold, listing, quote
from svmc.support.notes import Notes

LEAST_MATCHED = 1 / 3  # of the panel's units
ROUGH_DAYS = 3  # by which the start of a month or a year may be off


class Keys(NamedTuple):
    """The keys of the table's rows that the panel can use, in the order of time."""

    rows: np.ndarray
    unit: np.ndarray  # the number of each one's unit
    period: np.ndarray  # and of the first period in which it holds, which may follow the last
    key: np.ndarray  # equal for rows that have the same unit and the same period of their own


def match_keys(
    table: Table, options: Options, panel: Compositions, notes: Notes, is_whole: bool = True
) -> Keys:
    """A table of periods that has no column of units holds for them all.

    One that `is_whole` is expected to speak of the panel's own periods, and of most of its units.
    """
    if for_all := bool(options.period) and not any(map(table.has, options.unit)):
        options = replace(options, unit=[])
    found = sort_rows(table, options, options.key_columns(table, dated_rows=True), [], notes)
    names = found.unit if options.unit else found.unit.renamed([ONLY_UNIT])
    unit = np.zeros(len(names.codes), int)
    if not for_all:
        match = _match_units if is_whole else _known_units
        unit = match(table, names.names, panel, notes)[names.codes]
    known = np.flatnonzero(unit >= 0)
    rows, unit, periods = found.positions[known], unit[known], found.period.at(known)
    period, order = np.zeros((2, len(rows)), int)
    if options.period:
        numbers = _match_periods(table, periods, panel, options, notes, is_whole)
        if is_whole:
            _check_periods_matched(table, periods.names.tolist(), numbers[0], panel, notes)
        period, order = numbers[:, periods.codes]
    key = combinations(Labels.of(unit), periods)[0]
    if not options.repeats:
        _refuse_repeats(table, rows, key, None if for_all else panel.units[unit], panel)
    kept = np.flatnonzero(period >= 0)
    kept = kept[np.argsort(order[kept], kind="stable")]
    if not for_all:
        return Keys(rows[kept], unit[kept], period[kept], key[kept])
    notes.tell(f"{table.name} has no column of units, so it holds for all of them.")
    count = len(panel.units)
    kept, every_unit = np.repeat(kept, count), np.tile(np.arange(count), len(kept))
    return Keys(rows[kept], every_unit, period[kept], key[kept])


def _known_units(table: Table, names: np.ndarray, panel: Compositions, _: Notes) -> np.ndarray:
    if np.any((numbers := positions_among(names, panel.units)) < 0):
        raise InputError(
            f"{table.name} has units that the panel lacks: {listing(names[numbers < 0], 5)}."
        )
    return numbers


def _match_units(table: Table, names: np.ndarray, panel: Compositions, notes: Notes) -> np.ndarray:
    numbers = positions_among(names, panel.units)
    lacking = np.delete(panel.units, numbers[numbers >= 0])
    if (matched := len(panel.units) - len(lacking)) < LEAST_MATCHED * len(panel.units):
        strangers = names[numbers < 0]
        instead = f", and has {listing(strangers, 3)} instead" if len(strangers) else ""
        raise InputError(
            f"{table.name} matches only {matched:,} of the panel's {len(panel.units):,} units. It "
            f"lacks {listing(lacking, 3)}{instead}. Set the join's unit option to a column that "
            "names the units as the panel does."
        )
    if len(lacking):
        notes.tell(
            f"{table.name} lacks {counted(len(lacking), 'unit')} of the panel: "
            f"{listing(lacking, 5)}. Such a unit is kept, with every value blank."
        )
    if unused := int((numbers < 0).sum()):
        notes.tell(f"{table.name}: left out {counted(unused, 'unit')} that the panel lacks.")
    return numbers


def _match_periods(
    table: Table,
    periods: Labels,
    panel: Compositions,
    options: Options,
    notes: Notes,
    is_whole: bool,
) -> np.ndarray:
    """Return, for each name, the panel's first period that starts no earlier, and its own time."""
    own, count = periods.names.tolist(), len(periods.names)
    ahead = count + len(panel.side.positions) - panel.side.seen  # it may go on from what is joined
    named = pd.Index([fold(as_period(p)) for p in (*panel.periods, *panel.next_periods(ahead))])
    first = named.get_indexer(list(map(fold, own))) if named.is_unique else np.full(count, -1)
    if (first >= 0).all():
        return np.array([first, first])

    heading = " ".join(options.period)
    calendar, renamed = read_periods(own, notes, heading, options.calendar)
    if not is_whole and calendar.scale == YEAR != panel.calendar.scale:
        # A few months or dates, no two of one year, look like years.
        later = list(map(str, panel.next_periods(ahead)))
        return np.tile([len(panel.periods) + find_period(each, later) for each in own], (2, 1))
    order = pd.Index(calendar.periods, dtype=object).get_indexer([renamed.get(p) for p in own])
    if (starts := _starts(calendar, panel.calendar, ahead)) is not None:
        if options.align is None and _are_out_of_step(*starts, panel.calendar):
            notes.doubt(
                f"No period of {table.name} ({listing(calendar.periods, 3)}) is one of the panel's "
                f"({listing(panel.periods, 3)}), though they are as far apart.",
                {
                    "If each belongs to the panel's date before it": {"align": "previous"},
                    "If each belongs to the one after it": {"align": "next"},
                },
            )
        first = np.where(order >= 0, _first_periods(*starts, options.align)[order], -1)
    return np.array([first, first if starts is None else order])


def _starts(theirs: Calendar, ours: Calendar, ahead: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return when their periods start, and ours with so many `ahead`, if the two compare."""
    positions = ours.next_positions(ahead).tolist()
    starts, ticks = np.array([*ours.ticks, *map(ours.tick_at, positions)]), np.array(theirs.ticks)
    scales = {ours.scale, theirs.scale}
    if ours.spelling is None or theirs.spelling is None:
        return None
    if len(scales) > 1 and scales != {NUMBER, YEAR}:
        if scales & {NUMBER, SECOND}:
            return None
        slack = ROUGH_DAYS * any(scale.per_year for scale in scales)
        starts = np.array([ours.scale.in_days(tick) + slack for tick in starts])
        ticks = np.array([theirs.scale.in_days(tick) for tick in ticks])
    return ticks, starts


def _are_out_of_step(theirs: np.ndarray, ours: np.ndarray, calendar: Calendar) -> bool:
    """A week may be dated by any of its days, so two sets of weeks may share no date."""
    is_dated = not calendar.scale.per_year and calendar.scale != NUMBER
    is_as_frequent = len(theirs) > 1 and abs(usual_step(theirs) / usual_step(ours) - 1) < 0.2
    return is_dated and is_as_frequent and not np.isin(theirs, ours).any()


def _first_periods(theirs: np.ndarray, ours: np.ndarray, align: str | None) -> np.ndarray:
    """Return the first of our periods in which each of theirs holds, or -1."""
    first = np.searchsorted(ours, theirs)
    if align == "previous":
        first = np.searchsorted(ours + usual_step(ours), theirs, side="right")
    return np.where(first < len(ours), first, -1)


def _check_periods_matched(
    table: Table, periods: list[Period], first: np.ndarray, panel: Compositions, notes: Notes
) -> None:
    if not np.any((first >= 0) & (first < len(panel.periods))):
        raise InputError(
            f"No period of {table.name} ({listing(periods, 5)}) is one of the panel's "
            f"({listing(panel.periods, 5)}), or comes before one. Check the join's period option."
        )
    if unused := [period for period, number in zip(periods, first, strict=True) if number < 0]:
        notes.tell(f"{table.name}: the panel has no use for the periods {listing(unused, 5)}.")


def _refuse_repeats(
    table: Table, rows: np.ndarray, key: np.ndarray, units: np.ndarray | None, panel: Compositions
) -> None:
    """The panel's own table has a row for each period and category, and those are no repeats."""
    own = panel.form.options
    headings = [*own.get("period", ()), own.get("category"), *own.get("where", ())]
    apart = [table.labels(table.find(each)).at(rows) for each in headings if table.has(each)]
    codes, first = combinations(Labels.of(key), *apart)
    if len(first) < len(rows):
        again = int(np.argmax(first[codes] != np.arange(len(rows))))
        earlier = table.numbers[rows[first[codes[again]]]]
        if units is None:
            raise InputError(
                f"{table.row(rows[again])} repeats the period of row {earlier}. If they are of two "
                f"units, set the join's unit option to one of {listing(table.headings)}."
            )
        raise InputError(
            f"{table.row(rows[again])} repeats the key of row {earlier}, for unit "
            f"{quote(units[again])}. Remove one, or choose with the where option. If they are of "
            "two periods, set the join's period option."
        )
