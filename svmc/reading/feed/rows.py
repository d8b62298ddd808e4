"""The rows of a feed, matched to a history's units and parts."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from svmc.data.history import History, are_shares
from svmc.geometry import Floats
from svmc.periods import Period
from svmc.periods.names import is_same_period
from svmc.reading.combine import Draft, combine
from svmc.reading.composition.parts import choose_parts, doubt_faults
from svmc.reading.feed.counted import Counted, counted_columns, read_counted
from svmc.reading.feed.layout import layout_of, summed
from svmc.reading.formats.files import Source, open_table
from svmc.reading.labels import positions_among
from svmc.reading.layout.records import Records, read_records
from svmc.reading.options import Options, as_names
from svmc.support import messages
from svmc.support.errors import InputError
from svmc.support.messages import listing, quote, suggestion
from svmc.support.notes import Notes

FEW_ROWS = 5  # fewer than this may each have counted 1 or 100 by chance
LONGEST_CODE = 3  # in letters, as those of countries


class Reported(NamedTuple):
    units: np.ndarray  # their numbers in the history
    amounts: Floats  # (unit, part), each with a total above 0
    claimed: Floats  # the fraction that the feed says is counted, or NaN
    is_final: bool  # whether the user says that every row is
    has_totals: bool  # which the rows lack if they, or the panel's, are shares

    @classmethod
    def final(cls, history: History, units: np.ndarray, amounts: Floats) -> Self:
        return cls(units, amounts, np.ones(len(units)), True, history.has_amounts)

    @property
    def totals(self) -> Floats:
        return self.amounts.sum(axis=1)

    @property
    def shares(self) -> Floats:
        return self.amounts / self.totals[:, None]


def read_reported(
    source: Source,
    history: History,
    counted: Counted = None,
    others: str | None = None,
    exclude: Sequence[Any] | None = None,
) -> Reported:
    """A row with a missing amount, or a total of 0, has not been reported yet."""
    if isinstance(source, pd.DataFrame) and set(map(str, source)) <= set(history.parts):
        source = source if source.index.name else source.rename_axis("unit")
    own = history.panel.form.options
    notes = Notes(kept=own.get("keep", ()))
    table = open_table(source, Options.of(unit=own.get("unit"), header=own.get("header")), notes)
    columns = counted_columns(counted, table)
    options, members = layout_of(table, history, [table.headings[j] for j in columns], others)
    if exclude is not None:
        options = replace(options, exclude=[*(options.exclude or ()), *as_names(exclude)])
    records = read_records(table, options, notes, when=None if options.period else 0)
    rows = _draft(records, options, notes)
    if options.period:
        _refuse_other_periods(table.name, rows.period.names.tolist(), history)
    names, amounts = rows.unit.values, summed(rows.amounts, rows.parts, members)
    units, usable = _numbers_of(table.name, names, history), amounts.sum(axis=1) > 0
    if not usable.any():
        raise InputError(
            f"{table.name} has no row with every part given and a total above 0. Until a unit has "
            "reported, use the forecast."
        )
    if not usable.all():
        notes.tell(
            f"{table.name}: {messages.counted((~usable).sum(), 'row')} with a missing amount or a "
            f"total of 0, taken as not yet reported: {listing(names[~usable], 5)}."
        )
    first_rows = dict(zip(records.unit.values, records.rows, strict=True))
    at = np.array([first_rows[name] for name in names[usable]])
    claimed, amounts = read_counted(table, columns, at, names[usable], options), amounts[usable]
    may_be_counts = len(amounts) < FEW_ROWS and not (amounts % 1).any()
    has_totals = history.has_amounts and (may_be_counts or not are_shares(amounts))
    return Reported(units[usable], amounts, claimed, counted == 1, has_totals)


def _draft(records: Records, options: Options, notes: Notes) -> Draft:
    draft = combine([records], options, False, notes)
    if options.remainder:
        draft = choose_parts(draft, options, notes)
    doubt_faults(draft.remarks, draft.parts, notes)
    if notes.doubts:  # a nowcast has no options that would settle them
        raise InputError(" ".join([*(doubt.seen for doubt in notes.doubts), "Correct the table."]))
    return draft


def _numbers_of(feed: str, names: np.ndarray, history: History) -> np.ndarray:
    known = np.array(list(map(str, history.units)), object)
    units = positions_among(names, known)
    if len(unknown := names[units < 0]):
        awaited = np.delete(known, units[units >= 0])
        raise InputError(
            f"{feed} has {messages.counted(len(unknown), 'unit')} that the fit does not know: "
            f"{listing(unknown, 5)}.{_misspelt(unknown[0], awaited)} Correct such rows, or set "
            "them aside with the exclude option."
        )
    if (again := pd.Index(units).duplicated()).any():
        raise InputError(f"{feed} has the unit {quote(names[again][0])} twice.")
    return units


def _misspelt(name: str, known: np.ndarray) -> str:
    """Suggest a name with the same numbers. Codes that are nearly the same are not related."""
    numbers = re.compile(r"[1-9]\d*")
    alike = [each for each in known if numbers.findall(each) == numbers.findall(name)]
    return suggestion(name, alike) if len(name) > LONGEST_CODE else ""


def _refuse_other_periods(feed: str, periods: list[Period], history: History) -> None:
    (following,), calendar = history.calendar.next_periods(1), history.calendar
    if calendar.spelling is None and len(periods) == 1 and periods[0] not in calendar.periods:
        return  # periods such as "wet" and "dry" do not say what the next one is called
    if others := [period for period in periods if not is_same_period(period, following)]:
        raise InputError(
            f"{feed} has rows of {listing(others, 5)}, but a nowcast is of the period after "
            f"the fit's last, which is {quote(following)}. Correct or remove those rows."
        )
