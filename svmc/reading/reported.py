"""The rows that some units have reported for the next period, in a table like the panel's own."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from svmc.data.history import History
from svmc.data.periods import as_period
from svmc.errors import InputError
from svmc.geometry import Floats
from svmc.messages import Notes, counted, fold, listing, quote, suggestion
from svmc.reading.combine import Rows, combine
from svmc.reading.formats.files import Source, open_table
from svmc.reading.guesses.parts import choose_parts
from svmc.reading.labels import TOTAL, positions_among
from svmc.reading.layout.options import Layout
from svmc.reading.layout.records import read_records
from svmc.reading.numbers import read_column
from svmc.reading.table import Table

MARKS = ("missing", "zero", "negative", "decimal", "repeats", "exclude")


class Reported(NamedTuple):
    units: np.ndarray  # their numbers in the history
    amounts: Floats  # (unit, part), each with a total above 0


def members_in(names: Sequence[str], members: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """The `names` that add up to each part: its members, unless only the merged parts are there."""
    present, merged = set(map(fold, names)), {part: [part] for part in members}
    has_members = all(fold(name) in present for each in members.values() for name in each)
    return merged if not has_members and present.issuperset(map(fold, merged)) else dict(members)


def summed(amounts: Floats, members: Mapping[str, list[str]]) -> Floats:
    """From a column for each of the members, in order, to one for each part."""
    starts = np.cumsum([0, *map(len, members.values())])[:-1]
    return np.add.reduceat(amounts, starts, axis=1)


def read_reported(source: Source, history: History) -> Reported:
    """A row with a missing amount, or a total of 0, has not been reported yet."""
    if isinstance(source, pd.DataFrame) and set(map(str, source)) <= set(history.parts):
        source = source if source.index.name else source.rename_axis("unit")
    options, notes = history.form.options, Notes()
    table = open_table(source, options.get("unit", ()), None, None, notes)
    layout, members = _layout(table, history)
    _refuse_unknown_parts(table, layout, history)
    records = read_records(table, layout, notes, when=None if layout.period else 0)
    rows = combine([records], layout, False, notes)
    if layout.remainder:
        rows = choose_parts(rows, {}, layout, notes)
    order = [list(map(fold, rows.parts)).index(fold(x)) for each in members.values() for x in each]

    kept = _of_next_period(table, rows, history) if layout.period else slice(None)
    names, amounts = rows.unit.values[kept], summed(rows.amounts[kept][:, order], members)
    units = positions_among(names, np.array(list(map(str, history.units)), object))
    if len(unknown := names[units < 0]):
        raise InputError(
            f"{table.name} has {counted(len(unknown), 'unit')} that the fit does not know: "
            f"{listing(unknown, 5)}.{suggestion(unknown[0], map(str, history.units))} Correct "
            "or remove such rows."
        )
    if (again := pd.Index(units).duplicated()).any():
        raise InputError(f"{table.name} has the unit {quote(names[again][0])} twice.")
    if not (usable := amounts.sum(axis=1) > 0).any():
        raise InputError(
            f"{table.name} has no row with every part given and a total above 0. Until a unit has "
            "reported, use the forecast."
        )
    if not usable.all():
        notes.tell(
            f"{table.name}: {counted((~usable).sum(), 'row')} with a missing amount or a total of "
            f"0, taken as not yet reported: {listing(names[~usable], 5)}."
        )
    return Reported(units[usable], amounts[usable])


def _layout(table: Table, history: History) -> tuple[Layout, dict[str, list[str]]]:
    """The panel's own options, as far as this table has their columns; and each part's members."""
    own = history.form.options

    def first_present(*choices: Any) -> Any:
        return next((each for each in choices if each and all(map(table.has, each))), None)

    options = {name: own.get(name) for name in MARKS}
    options["where"] = {name: x for name, x in own.get("where", {}).items() if table.has(name)}
    options["period"] = first_present(own.get("period"), ["period"])
    names = table.headings
    if table.has(own.get("category")):
        options |= {name: own[name] for name in ("category", "value")}
        names = table.labels(table.find(own["category"])).names.tolist()
    members = members_in(names, history.form.members or {part: [part] for part in history.parts})
    parts = [name for each in members.values() for name in each]
    if own.get("remainder") and "other" not in map(fold, names):
        options["remainder"], parts = own["remainder"], [x for x in parts if x != "other"]
    taken = set(map(fold, [*parts, *(options["period"] or ())]))
    others = [[heading] for heading in table.headings if fold(heading) not in taken]
    if not (unit := first_present(own.get("unit"), ["unit"], *others[:1])):
        raise InputError(f"{table.name} needs a column that names the units.")
    return Layout.of(unit=unit, parts=parts, **options), members


def _refuse_unknown_parts(table: Table, layout: Layout, history: History) -> None:
    """Amounts under a name that the panel's table did not have would be left out in silence."""
    known = [*history.parts, *(layout.parts or ()), *layout.keys, layout.remainder]
    if layout.category is None:
        known += [*history.form.headings, *(each.heading for each in history.side.columns)]
        pairs = zip(table.headings, table.columns, strict=True)
        names = [heading for heading, cells in pairs if read_column(cells).number.any()]
    else:  # the panel may have left some categories out on purpose
        categories = table.labels(table.find(layout.category)).names.tolist()
        names = [] if history.form.options["parts"] else categories
    folded = set(map(fold, known))
    if unknown := [x for x in names if x and fold(x) not in folded and not TOTAL.fullmatch(x)]:
        raise InputError(
            f"{table.name} has amounts for {listing(unknown)}, but the fit's parts are "
            f"{listing(history.parts)}.{suggestion(unknown[0], layout.parts or ())} Rename them, "
            "add them to a part, or remove them."
        )


def _of_next_period(table: Table, rows: Rows, history: History) -> np.ndarray:
    (following,), periods = history.calendar.next_periods(1), rows.period
    if len(periods.names) == 1 and periods.names[0] not in history.periods:
        return np.ones(len(periods.codes), bool)
    if not (kept := periods.equal(as_period(following))).any():
        raise InputError(
            f"{table.name} has the periods {listing(periods.names, 5)}, but a nowcast is of the "
            f"one after the fit's last: {quote(following)}."
        )
    return kept
