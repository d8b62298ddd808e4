"""The rows that some units have reported for the next period, in a table like the panel's own."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from svmc.data.history import History
from svmc.geometry import Floats
from svmc.periods import Period
from svmc.periods.names import is_same_period
from svmc.reading.combine import Draft, combine
from svmc.reading.composition.parts import choose_parts, doubt_faults
from svmc.reading.formats.files import Source, open_table
from svmc.reading.labels import TOTAL, positions_among
from svmc.reading.layout.records import read_records
from svmc.reading.layout.time_columns import tells_time
from svmc.reading.numbers import read_column
from svmc.reading.options import Options
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import counted, fold, listing, quote, suggestion
from svmc.support.notes import Notes

MARKS = (
    "missing",
    "zero",
    "negative",
    "brackets",
    "decimal",
    "repeats",
    "exclude",
    "keep",
    "header",
)


class Reported(NamedTuple):
    units: np.ndarray  # their numbers in the history
    amounts: Floats  # (unit, part), each with a total above 0


def members_in(names: Sequence[str], members: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """The `names` that add up to each part: its members, unless only the merged parts are there."""
    present, merged = set(map(fold, names)), {part: [part] for part in members}
    has_members = all(fold(name) in present for each in members.values() for name in each)
    return merged if not has_members and present.issuperset(map(fold, merged)) else dict(members)


def summed(amounts: Floats, members: Mapping[str, list[str]]) -> Floats:
    """Add up a column for each of the members, in order, to one for each part."""
    starts = np.cumsum([0, *map(len, members.values())])[:-1]
    return np.add.reduceat(amounts, starts, axis=1)


def read_reported(source: Source, history: History) -> Reported:
    """A row with a missing amount, or a total of 0, has not been reported yet."""
    if isinstance(source, pd.DataFrame) and set(map(str, source)) <= set(history.parts):
        source = source if source.index.name else source.rename_axis("unit")
    own = history.panel.form.options
    notes = Notes(kept=own.get("keep", ()))
    table = open_table(source, Options.of(unit=own.get("unit"), header=own.get("header")), notes)
    options, members = _options_for(table, history)
    _refuse_unknown_parts(table, options, history)
    rows = _draft(table, options, notes)
    if options.period:
        _refuse_other_periods(table, rows.period.names.tolist(), history)
    order = [list(map(fold, rows.parts)).index(fold(x)) for each in members.values() for x in each]
    names, amounts = rows.unit.values, summed(rows.amounts[:, order], members)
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


def _draft(table: Table, options: Options, notes: Notes) -> Draft:
    records = read_records(table, options, notes, when=None if options.period else 0)
    draft = combine([records], options, False, notes)
    if options.remainder:
        draft = choose_parts(draft, options, notes)
    doubt_faults(draft.remarks, draft.parts, notes)
    if notes.doubts:  # a nowcast has no options that would settle them
        raise InputError(" ".join([*(doubt.seen for doubt in notes.doubts), "Correct the table."]))
    return draft


def _options_for(table: Table, history: History) -> tuple[Options, dict[str, list[str]]]:
    """The panel's own options, as far as this table has their columns; and each part's members."""
    own = history.panel.form.options

    def first_present(*choices: Any) -> Any:
        return next((each for each in choices if each and all(map(table.has, each))), None)

    options = {name: own.get(name) for name in MARKS}
    options["where"] = {name: x for name, x in own.get("where", {}).items() if table.has(name)}
    times = [
        [name] for name in table.headings if tells_time(name, ()) and name not in history.parts
    ]
    options["period"] = first_present(
        own.get("period"), ["period"], *times[:1] * (not own.get("period"))
    )
    names = table.headings
    if table.has(own.get("category")):
        options |= {name: own[name] for name in ("category", "value")}
        names = table.labels(table.find(own["category"])).names.tolist()
    members = members_in(
        names, history.panel.form.members or {part: [part] for part in history.parts}
    )
    parts = [name for each in members.values() for name in each]
    if own.get("remainder") and "other" not in map(fold, names):
        options["remainder"], parts = own["remainder"], [x for x in parts if x != "other"]
    taken = set(map(fold, [*parts, *(options["period"] or ())]))
    others = [[heading] for heading in table.headings if fold(heading) not in taken]
    if not (unit := first_present(own.get("unit"), ["unit"], *others[:1])):
        raise InputError(f"{table.name} needs a column that names the units.")
    return Options.of(unit=unit, parts=parts, **options), members


def _refuse_unknown_parts(table: Table, options: Options, history: History) -> None:
    """Amounts under a name that the panel's table did not have would be left out in silence."""
    known = [*history.parts, *(options.parts or ()), *options.keys, options.remainder]
    if options.category is None:
        known += [*history.panel.form.headings, *(each.heading for each in history.side.columns)]
        pairs = zip(table.headings, table.columns, strict=True)
        names = [heading for heading, cells in pairs if read_column(cells).number.any()]
    else:  # the panel may have left some categories out on purpose
        categories = table.labels(table.find(options.category)).names.tolist()
        names = [] if history.panel.form.options.get("parts") else categories
    folded = set(map(fold, known))
    if unknown := [x for x in names if x and fold(x) not in folded and not TOTAL.fullmatch(x)]:
        raise InputError(
            f"{table.name} has amounts for {listing(unknown)}, but the fit's parts are "
            f"{listing(history.parts)}.{suggestion(unknown[0], options.parts or ())} Rename them, "
            "add them to a part, or remove them."
        )


def _refuse_other_periods(table: Table, periods: list[Period], history: History) -> None:
    (following,), calendar = history.calendar.next_periods(1), history.calendar
    if calendar.spelling is None and len(periods) == 1 and periods[0] not in calendar.periods:
        return  # periods such as "wet" and "dry" do not say what the next one is called
    if others := [period for period in periods if not is_same_period(period, following)]:
        raise InputError(
            f"{table.name} has rows of {listing(others, 5)}, but a nowcast is of the period after "
            f"the fit's last, which is {quote(following)}. Correct or remove those rows."
        )
