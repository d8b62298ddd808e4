"""Which rows of a table are observations, and whose."""

import re

import numpy as np
import pandas as pd

from svmc.data.labels import Period, as_periods
from svmc.data.messages import Notes, counted, fold, listing
from svmc.data.numbers import MISSING, Column
from svmc.data.table import Table
from svmc.data.totals import TOTAL
from svmc.errors import InputError


def sort_rows(
    table: Table, unit: int, period: int | None, values: list[Column], notes: Notes
) -> pd.DataFrame:
    """The `unit` and `period` text of each row of data, and any `reason` to set it aside.

    The index is the position in `table`. Empty rows, labels and footnotes are left out.
    """
    units = pd.Series(table.labels(unit), dtype=object)
    periods = pd.Series(table.labels(period) if period is not None else "", units.index, object)
    numeric = [each for each in values if each.number.sum() > each.text.sum()] or values
    numbered = np.any([each.number for each in numeric], axis=0)
    blank = np.all([each.blank for each in numeric], axis=0)
    worded = np.any([each.text for each in numeric], axis=0)
    if not numbered.any():
        raise InputError(f"{table.name} has no row with amounts under {listing(table.headings)}.")

    outside = ~(np.maximum.accumulate(numbered) & np.maximum.accumulate(numbered[::-1])[::-1])
    placed = periods.isin(set(periods[numbered]) - {""}) if period is not None else ~blank & ~worded
    known = placed | units.isin(set(units[numbered]) - {""})
    empty = blank & (units == "") & (periods == "")
    repeated = (units == table.headings[unit]) & worded
    remarks = ((outside & ~known) | repeated) & ~empty
    if remarks.any():
        notes.tell(
            f"{table.name}: skipped {counted(remarks.sum(), 'row')} of labels or footnotes "
            f"({listing(np.flatnonzero(remarks) + table.first_row, 5)})."
        )
    rows = pd.DataFrame({"unit": units, "period": periods})[~(empty | remarks)]
    if len(overlong := rows.index.intersection(table.overlong)):
        raise InputError(
            f"{table.row(overlong[0])} has more cells than there are headings. Put quotation "
            f"marks around any value that contains {table.delimiter!r}."
        )
    return _with_reasons(table, rows, period is not None, notes)


def with_periods(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, with the text of each period replaced by the period that it names."""
    codes, texts = pd.factorize(rows["period"])
    periods: list[Period] = as_periods(texts.tolist())
    return rows.assign(period=pd.Series(np.array(periods, object)[codes], rows.index, object))


def _with_reasons(table: Table, rows: pd.DataFrame, dated: bool, notes: Notes) -> pd.DataFrame:
    units = rows["unit"].unique()
    marks = {unit for unit in units if unit.casefold() in MISSING}
    totals = {unit for unit in units if TOTAL.fullmatch(unit)}
    # Among names NA may be Namibia; among numeric codes it is a gap.
    if not all(unit[:1].isdigit() for unit in set(units) - marks - totals - {""}):
        marks = {unit for unit in marks if not re.fullmatch(r"\w+", unit)}
    gaps = {text for text in rows["period"].unique() if fold(text) in MISSING} | {""}
    undated = rows["period"].isin(gaps) & dated
    faults = {
        "no unit": rows["unit"].isin(marks | {""}),
        "total row": rows["unit"].isin(totals),
        "no period": undated,
    }
    rows = rows.assign(reason=np.select(list(faults.values()), list(faults), ""))
    rows.loc[undated, "period"] = ""
    for reason, group in rows[rows["reason"] != ""].groupby("reason"):
        numbers = listing(group.index + table.first_row, 5)
        notes.warn(f"{table.name}: set aside {counted(len(group), 'row')} ({reason}): {numbers}.")
    nameless = rows.index[faults["no unit"]]
    rows.loc[nameless, "unit"] = [f"row {row + table.first_row}" for row in nameless]
    return rows
