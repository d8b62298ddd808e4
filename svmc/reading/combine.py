"""The records of all tables as one row for each unit and period."""

from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
import pandas as pd

from svmc.geometry import Floats
from svmc.reading.labels import Labels, combinations, spellings
from svmc.reading.layout.cells import Remarks
from svmc.reading.layout.records import Records
from svmc.reading.limits import check_size
from svmc.reading.options import Options
from svmc.support.errors import InputError
from svmc.support.messages import counted, fold, listing, quote
from svmc.support.notes import Notes


class Draft(NamedTuple):
    """A panel in the making, in the order of its tables. Amounts that are not `given` are 0."""

    unit: Labels
    period: Labels
    parts: list[str]
    amounts: Floats
    given: np.ndarray
    dropped: pd.DataFrame
    remarks: Remarks

    def only(self, parts: list[str]) -> "Draft":
        columns = [self.parts.index(part) for part in parts]
        return self._replace(
            parts=parts, amounts=self.amounts[:, columns], given=self.given[:, columns]
        )

    def without(self, rows: np.ndarray, reason: str) -> "Draft":
        """Set these rows aside."""
        keys = {"unit": self.unit.values[rows], "period": self.period.values[rows]}
        aside = pd.DataFrame(keys | {"reason": reason}, dtype=object)
        return self._replace(
            unit=self.unit.at(~rows),
            period=self.period.at(~rows),
            amounts=self.amounts[~rows],
            given=self.given[~rows],
            dropped=pd.concat([self.dropped, aside], ignore_index=True),
        )


def combine(tables: list[Records], options: Options, one_part_each: bool, notes: Notes) -> Draft:
    parts, amounts, given = _align(tables)
    period = Labels.chain([each.period for each in tables])
    unit = _join_spellings(Labels.chain([each.unit for each in tables]), period, given, notes)
    row, first = combinations(unit, period)
    if len(first) < len(row):
        amounts, counts = _add(row, amounts), _add(row, given)
        if (counts > 1).any() and not options.repeats:
            i, j = np.argwhere(counts > 1)[0]
            raise InputError(
                f"Unit {quote(unit.values[first[i]])} has {quote(parts[j])} twice in period "
                f"{quote(period.values[first[i]])}: in two tables, or under two spellings of the "
                "period. Keep one with the where option, or remove the other. Only if they are "
                "records to add up, and not copies or revisions, set the repeats option to 'sum'."
            )
        unit, period, given = unit.at(first), period.at(first), counts > 0

    absent = [parts[j] for j in np.flatnonzero(~given.all(axis=0))]
    if absent and one_part_each:
        amounts[~given] = np.nan
    elif absent and options.category is None:
        i = given.all(axis=1).argmin()
        when = period.values[i]
        name = next(each.name for each in tables if when in each.period.names)
        raise InputError(
            f"For period {quote(when)}, {name} lacks {listing(np.array(parts, object)[~given[i]])},"
            " which another period has. Name the columns alike, or set the parts option."
        )
    elif absent:
        notes.tell(
            f"Where a unit has no row for a category ({listing(absent)}; "
            f"{counted((~given).sum(), 'time')}), the amount is 0, unless a total says otherwise."
        )
    dropped = pd.concat([each.dropped for each in tables], ignore_index=True)
    return Draft(
        unit, period, parts, amounts, given, dropped, reduce(or_, (x.remarks for x in tables))
    )


def _align(tables: list[Records]) -> tuple[list[str], Floats, np.ndarray]:
    """Stack the tables' amounts, matching their parts by name, and mark those that are given."""
    if len(tables) == 1:
        return tables[0].parts, tables[0].amounts, tables[0].given
    names: dict[str, str] = {}
    for table in tables:
        if len(set(map(fold, table.parts))) < len(table.parts):
            raise InputError(f"{table.name} has parts that differ only in case or spacing.")
        names |= {fold(part): part for part in table.parts if fold(part) not in names}
    ends = np.cumsum([len(table.amounts) for table in tables])
    check_size("The tables together", ends[-1], len(names))
    amounts, given = np.zeros((ends[-1], len(names))), np.zeros((ends[-1], len(names)), bool)
    for table, end in zip(tables, ends, strict=True):
        columns = pd.Index(list(names)).get_indexer([fold(part) for part in table.parts])
        rows = slice(end - len(table.amounts), end)
        amounts[rows, columns], given[rows, columns] = table.amounts, table.given
    return list(names.values()), amounts, given


def _join_spellings(unit: Labels, period: Labels, given: np.ndarray, notes: Notes) -> Labels:
    """Names that differ only in spelling are one unit, unless two of them give the same amount."""
    if given.sum() == len(unit.names) * len(period.names) * given.shape[1]:
        return unit  # every name has every amount
    spelling = Labels.of(spellings(unit.names))
    if len(spelling.names) == len(unit.names):
        return unit
    row, first = combinations(Labels(spelling.codes[unit.codes], spelling.names), period)
    clashing = set(spelling.codes[unit.codes[first[(_add(row, given) > 1).any(axis=1)]]])

    # The spelling that stays has the leading zeros, and otherwise the most amounts.
    uses = np.bincount(unit.codes, given.sum(axis=1))
    zeros = [name.count("0") for name in unit.names]
    names = unit.names.copy()
    best: dict[int, str] = {}
    joined, apart = [], []
    for i in np.lexsort((-uses, np.negative(zeros))):
        if (kept := best.setdefault(spelling.codes[i], names[i])) == names[i]:
            continue
        if spelling.codes[i] in clashing:
            apart.append(f"{quote(kept)} and {quote(names[i])}")
        else:
            joined.append(f"{quote(kept)} and {quote(names[i])}")
            names[i] = kept
    if joined:
        notes.tell(
            f"Units {joined[0]} differ only in spelling, and are taken as one "
            f"({counted(len(joined), 'such pair')})."
        )
    if apart:
        notes.tell(
            f"Units {apart[0]} are kept apart, since both have amounts for the same period "
            f"({counted(len(apart), 'such pair')})."
        )
    return unit.renamed(names)


def _add(row: np.ndarray, values: np.ndarray) -> Floats:
    """The sums of the `values` that belong to each row."""
    return np.column_stack([np.bincount(row, column) for column in values.T])
