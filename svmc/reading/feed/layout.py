"""Which columns of a feed name its units, its period and its parts. It may be wide or long."""

import re
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from svmc.data.history import History
from svmc.geometry import Floats
from svmc.reading.labels import TOTAL, positions_among
from svmc.reading.layout.time_columns import tells_time
from svmc.reading.numbers import read_column
from svmc.reading.options import Options
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import find, fold, listing, quote, suggestion, words

Members = dict[str, list[str]]  # for each part, the names in a table that add up to it

# The panel's options that hold for a feed as they stand.
MARKS = ("missing", "zero", "negative", "brackets", "decimal", "repeats", "exclude", "keep")
# The headings of numbers that are about a count, and are no amounts.
ABOUT_THE_COUNT = re.compile(
    r"%|\b(precincts?|pct|percent(age)?|counted|report(ed|ing)|expected|eevp|turnout|timestamp)\b"
)


def members_in(names: Sequence[str], members: Mapping[str, list[str]]) -> Members:
    """The `names` that add up to each part: its members, unless only the merged parts are there."""
    present, merged = set(map(fold, names)), {part: [part] for part in members}
    has_members = all(fold(name) in present for name in chain(*members.values()))
    return merged if not has_members and present.issuperset(map(fold, merged)) else dict(members)


def summed(amounts: Floats, names: Sequence[str], members: Members) -> Floats:
    """Add up the columns, which have these `names`, to one for each part."""
    columns = dict(zip(map(fold, names), amounts.T, strict=True))
    return np.column_stack([sum(columns[fold(x)] for x in each) for each in members.values()])


def layout_of(
    table: Table, history: History, counted: list[str], others: str | None
) -> tuple[Options, Members]:
    """Return the options that read a feed, and each part's members in it.

    `counted` has the headings of its measure of the count. Any amounts under a name that the
    panel's table did not have join the part `others`.
    """
    form, own = history.panel.form, history.panel.form.options
    members = form.members or {part: [part] for part in history.parts}
    known = [*history.parts, *chain(*members.values())]
    period, category = _period_columns(table, history), _category_column(table, own, known)
    free = _without(table.headings, [*known, *period, *counted, category])
    if not (
        unit := _first_present(table, own.get("unit"), ["unit"], _naming(table, free, history))
    ):
        raise InputError(f"{table.name} needs a column that names the units.")
    joined = [column.heading for column in history.side.columns]
    numeric = _amount_columns(table, _without(free, [*unit, *joined, own.get("remainder")]))

    if category is None:
        names, value, new = table.headings, None, _without(numeric, form.headings)
    else:
        names = table.labels(table.find(category)).names.tolist()
        value = own["value"] if table.has(own.get("value")) else _sole(numeric, table, category)
        new = _without(names, [*known, *form.headings, own.get("remainder")])
        is_a_choice = own.get("category") and own.get("parts")  # so others were left out on purpose
        new = [] if is_a_choice else [name for name in new if not TOTAL.fullmatch(name)]
    members, remainder = members_in(names, members), own.get("remainder")
    if "other" in map(fold, names):
        remainder = None
    members = _with_others(members, new, others, table, names)
    options = Options.of(
        unit=unit,
        period=period,
        parts=[x for x in chain(*members.values()) if not (remainder and x == "other")],
        category=category,
        value=value,
        remainder=remainder,
        where={name: x for name, x in own.get("where", {}).items() if table.has(name)},
        **{name: own.get(name) for name in MARKS},
    )
    return options, members


def _without(names: Sequence[str], taken: Sequence[str | None]) -> list[str]:
    folded = {fold(name) for name in taken if name}
    return [name for name in names if name and fold(name) not in folded]


def _first_present(table: Table, *choices: Sequence[str] | None) -> list[str]:
    return next((list(each) for each in choices if each and all(map(table.has, each))), [])


def _naming(table: Table, headings: list[str], history: History) -> list[str]:
    """Return the one of these columns that names the most of the history's units."""
    known = np.array(list(map(str, history.units)), object)

    def matches(heading: str) -> int:
        names = table.labels(table.headings.index(heading)).names
        return int(np.sum(positions_among(names, known) >= 0))

    return sorted(headings, key=matches, reverse=True)[:1]


def _period_columns(table: Table, history: History) -> list[str]:
    if named := history.panel.form.options.get("period"):
        return _first_present(table, named, ["period"])
    times = [name for name in _without(table.headings, history.parts) if tells_time(name, ())]
    return _first_present(table, ["period"], times[:1])


def _category_column(table: Table, own: Mapping[str, Any], parts: list[str]) -> str | None:
    """Return the column whose cells name the parts, if the feed is in long form."""
    if table.has(own.get("category")):
        return own["category"]
    if any(map(table.has, parts)):
        return None
    found = [
        len(set(map(fold, table.labels(j).names)) & set(map(fold, parts)))
        for j in range(len(table.headings))
    ]
    return table.headings[np.argmax(found)] if any(found) else None


def _amount_columns(table: Table, headings: list[str]) -> list[str]:
    return [
        heading
        for heading, cells in zip(table.headings, table.columns, strict=True)
        if heading in headings
        and not (TOTAL.fullmatch(heading) or ABOUT_THE_COUNT.search(words(heading)))
        and read_column(cells).number.any()
    ]


def _sole(numeric: list[str], table: Table, category: str) -> str:
    if len(numeric) != 1:
        raise InputError(
            f"{table.name} has its parts in the column {quote(category)}, so it needs just one "
            f"column of amounts. It has {listing(numeric) or 'none'}."
        )
    return numeric[0]


def _with_others(
    members: Members, new: list[str], others: str | None, table: Table, names: list[str]
) -> Members:
    """Add the `new` names to the part `others`, which needs no column of its own then."""
    lacking = _without(list(chain(*members.values())), names)
    if others is not None:
        part = list(members)[find(others, list(members), "part", "The fit")]
        return members | {part: _without(members[part], lacking if new else []) + new}
    if new:
        raise InputError(
            f"{table.name} has amounts for {listing(new)}, but the fit's parts are "
            f"{listing(members)}.{suggestion(new[0], lacking)} Rename them, or name the part that "
            "they join with the others option."
        )
    return members
