"""Joined columns that turn out to be the panel's own amounts."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from svmc.data.compositions import Compositions
from svmc.data.side import Column, SideTable
from svmc.geometry import Floats
from svmc.support.errors import InputError
from svmc.support.messages import check_parts, fold, listing, quote
from svmc.support.notes import Notes

Own = TypeVar("Own", bound=Compositions)
EXACT = 0.995  # the share of a column's variance that the shares explain, if it is made of them
ROWS_PER_PART = 4  # with fewer, any column could be made of the shares


def _by_row(panel: Compositions, column: Column) -> Floats:
    return column.at(panel.row_period, panel.row_unit)


def without_joined_parts(panel: Own, side: SideTable, notes: Notes) -> Own:
    """A column of the panel's own table that is joined is no part, unless `parts` named it."""
    named = set(map(fold, panel.form.options.get("parts") or ()))
    columns = {fold(x.heading): x for x in side.columns if fold(x.heading) not in named}
    joined = []
    for part, amounts in zip(panel.parts, panel.amounts.T, strict=True):
        if (column := columns.get(fold(part))) is not None:
            given, values = ~np.isnan(amounts), _by_row(panel, column)
            if column.is_text:  # groups that are numbered
                values = pd.to_numeric(values, errors="coerce")
            joined += [part] * np.allclose(values[given], amounts[given])
        elif merged := [x for x in panel.form.members.get(part, ()) if fold(x) in columns]:
            raise InputError(
                f"{listing(merged)} is joined, but was merged into the part {quote(part)}. Join "
                "before you merge, or name the parts with the parts option."
            )
    if not joined:
        return panel
    kept = [j for j, part in enumerate(panel.parts) if part not in joined]
    check_parts(parts := tuple(panel.parts[j] for j in kept))
    notes.tell(f"Left {listing(joined)} out of the parts, since it is joined.")
    members = {part: x for part, x in panel.form.members.items() if part in parts}
    form = panel.form._replace(members=members)
    return replace(panel, parts=parts, amounts=panel.amounts[:, kept], form=form)


def doubt_outcomes_known_ahead(panel: Compositions, side: SideTable, notes: Notes) -> None:
    """A column that is made of its own period's amounts would give every backtest the answer."""
    totals = panel.amounts.sum(axis=1, keepdims=True)
    for column in (x for x in side.columns if x.known_ahead and not x.is_text):
        values = _by_row(panel, column)
        rows = np.flatnonzero(~np.isnan(values) & (totals[:, 0] > 0))
        if notes.is_kept(column.heading) or len(rows) < ROWS_PER_PART * len(panel.parts):
            continue
        values, amounts = values[rows], panel.amounts[rows]
        is_an_amount = np.isclose(amounts, values[:, None]).all(axis=0).any() and np.ptp(values) > 0
        if is_an_amount or _is_made_of(values, amounts / totals[rows], panel.row_unit[rows]):
            notes.doubt(
                f"{quote(column.heading)} is in known_ahead, but it follows from the shares of its "
                "own period. If it is an outcome, move it from known_ahead to covariates.",
                {"If it is truly known beforehand": notes.keeping([column.heading])},
            )


def _is_made_of(values: Floats, shares: Floats, units: np.ndarray) -> bool:
    """Whether one linear function of the shares gives the values, and their changes in a unit."""
    residuals = values - shares @ np.linalg.lstsq(shares, values)[0]

    def within_units(x: Floats) -> float:
        means = np.bincount(units, x) / np.maximum(np.bincount(units), 1)
        return float(np.var(x - means[units]))

    explains_all = np.var(residuals) < (1 - EXACT) * np.var(values)
    return bool(explains_all and within_units(residuals) < within_units(values) / 10)
