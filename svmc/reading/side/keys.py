"""Which unit and which period of the panel each row of a side table speaks of."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from svmc.data.panel import Panel
from svmc.data.periods import Calendar, Period, as_period, read_periods
from svmc.data.periods.scales import NUMBER, SECOND, YEAR
from svmc.errors import InputError
from svmc.messages import Notes, counted, fold, listing, quote
from svmc.reading.labels import Labels, combinations, positions_among
from svmc.reading.layout.cells import ONLY_UNIT
from svmc.reading.layout.options import Layout
from svmc.reading.layout.rows import sort_rows
from svmc.reading.table import Table

LEAST_MATCHED = 1 / 3  # of the panel's units
ROUGH_DAYS = 3  # by which the start of a month or a year may be off


class Keys(NamedTuple):
    """Of the table's rows that the panel can use, in the order of time."""

    rows: np.ndarray
    unit: np.ndarray  # the number of each one's unit
    period: np.ndarray  # and of the first period in which it holds, which may follow the last
    key: np.ndarray  # equal for rows that have the same unit and the same period of their own


def match_keys(table: Table, layout: Layout, panel: Panel, notes: Notes) -> Keys:
    found = sort_rows(table, layout, layout.key_columns(table, dated_rows=True), [], notes)
    names = found.unit if layout.unit else found.unit.renamed([ONLY_UNIT])
    unit = _match_units(table, names.names, panel, notes)[names.codes]
    known = np.flatnonzero(unit >= 0)
    rows, unit, periods = found.positions[known], unit[known], found.period.at(known)
    period, order = np.zeros((2, len(rows)), int)
    if layout.period:
        period, order = _match_periods(table, periods, panel, layout, notes)[:, periods.codes]
    key = combinations(Labels.of(unit), periods)[0]
    if not layout.add_repeats:
        _refuse_repeats(table, rows, key, panel.units[unit], panel)
    kept = np.flatnonzero(period >= 0)
    kept = kept[np.argsort(order[kept], kind="stable")]
    return Keys(rows[kept], unit[kept], period[kept], key[kept])


def _match_units(table: Table, names: np.ndarray, panel: Panel, notes: Notes) -> np.ndarray:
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
        notes.warn(
            f"{table.name} lacks {counted(len(lacking), 'unit')} of the panel: "
            f"{listing(lacking, 5)}. Such a unit is kept, with every value blank."
        )
    if unused := int((numbers < 0).sum()):
        notes.tell(f"{table.name}: left out {counted(unused, 'unit')} that the panel lacks.")
    return numbers


def _match_periods(
    table: Table, periods: Labels, panel: Panel, layout: Layout, notes: Notes
) -> np.ndarray:
    """For each period's name: the panel's first period that starts no earlier, and its own time."""
    own, count = periods.names.tolist(), len(periods.names)
    named = pd.Index([fold(as_period(p)) for p in (*panel.periods, *panel.next_periods(count))])
    first = named.get_indexer(list(map(fold, own))) if named.is_unique else np.full(count, -1)
    if (first >= 0).all():
        return np.array([first, first])

    heading = " ".join(layout.period)
    calendar, renamed = read_periods(own, notes, heading, layout.calendar)
    order = pd.Index(calendar.periods, dtype=object).get_indexer([renamed.get(p) for p in own])
    if (later := _first_periods(calendar, panel._timing, count)) is not None:
        first = np.where(order >= 0, later[order], -1)
    _check_periods_matched(table, own, first, panel, notes)
    return np.array([first, order if later is not None else first])


def _first_periods(theirs: Calendar, ours: Calendar, ahead: int) -> np.ndarray | None:
    """Of our periods, and so many `ahead`, for each of theirs. None if the two do not compare."""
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
    first = np.searchsorted(starts, ticks)
    return np.where(first < len(starts), first, -1)


def _check_periods_matched(
    table: Table, periods: list[Period], first: np.ndarray, panel: Panel, notes: Notes
) -> None:
    if not np.any((first >= 0) & (first < len(panel.periods))):
        raise InputError(
            f"No period of {table.name} ({listing(periods, 5)}) is one of the panel's "
            f"({listing(panel.periods, 5)}), or comes before one. Check the join's period option."
        )
    if unused := [period for period, number in zip(periods, first, strict=True) if number < 0]:
        notes.warn(f"{table.name}: the panel has no use for the periods {listing(unused, 5)}.")


def _refuse_repeats(
    table: Table, rows: np.ndarray, key: np.ndarray, units: np.ndarray, panel: Panel
) -> None:
    """The panel's own table has a row for each period and category, and those are no repeats."""
    options = panel._form.options
    headings = [*options.get("period", ()), options.get("category"), *options.get("where", ())]
    apart = [table.labels(table.find(each)).at(rows) for each in headings if table.has(each)]
    codes, first = combinations(Labels.of(key), *apart)
    if len(first) < len(rows):
        again = int(np.argmax(first[codes] != np.arange(len(rows))))
        raise InputError(
            f"{table.row(rows[again])} repeats the key of row "
            f"{table.numbers[rows[first[codes[again]]]]}, for unit {quote(units[again])}. Remove "
            "one, or choose with the where option. If they are of two periods, set the join's "
            "period option."
        )
