"""From a user's tables to a panel."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from svmc.data.labels import Period, as_periods, in_time_order, label
from svmc.data.messages import Notes, check_parts, counted, fold, listing, quote
from svmc.data.observations import Layout, Observations, observe
from svmc.data.panel import Panel
from svmc.data.sources import Source, open_table
from svmc.data.totals import without_totals
from svmc.errors import InputError
from svmc.geometry import Floats


def read_panel(
    source: Source | Mapping[Any, Source],
    *,
    unit: str,
    period: str | None = None,
    parts: Sequence[str] | None = None,
    category: str | None = None,
    value: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Panel:
    """Read counts, shares or percentages from a CSV, TSV, Excel or Parquet file or a DataFrame.

    Args:
        source: The table, or a mapping of each period to its own table.
        unit, period: The columns that say who and when. A mapping needs no `period`.
        parts: The columns to use, in order; by default the numeric ones, less any totals.
            In long form, the categories to use.
        category, value: For long form, the columns that name a part and give its amount.
        sheet: The sheet of a workbook; by default the first that has the named columns.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",", for a table that does not settle it.

    The panel's `notes` say how the table was read.
    """
    if (category is None) != (value is None):
        raise InputError("A table in long form needs both category and value.")
    if parts is not None and not pd.api.types.is_list_like(parts):
        raise InputError(f"parts must be a list of names, not {parts!r}.")
    if decimal is not None and decimal not in (".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    layout = Layout(unit, period, None if parts is None else list(parts), category, value, decimal)
    keys = [label(key) for key in (unit, period, category, value) if key is not None]
    notes = Notes()
    tables = [
        observe(open_table(each, keys, sheet, encoding, notes), layout, when, notes)
        for when, each in _by_period(source, period).items()
    ]
    names, amounts = _align(tables, category is not None, notes)
    keep = without_totals(names, amounts, parts is not None, notes)
    names, amounts = [names[j] for j in keep], amounts[:, keep]
    check_parts(names, notes[-1] if notes else "")
    notes.tell(f"Using {len(names)} parts: {listing(names, len(names))}.")

    rows = pd.concat([table.keys for table in tables])
    units, unit_codes = _sorted_units(rows["unit"])
    periods = in_time_order(rows["period"].unique())
    period_codes = pd.Index(periods, dtype=object).get_indexer(rows["period"])
    if gaps := int(np.isnan(amounts).any(axis=1).sum()):
        notes.tell(f"A value is missing in {counted(gaps, 'row')}, whose moves are set aside.")
    if parts is None and category is None:
        _warn_of_constants(names, amounts, unit_codes, notes)
    dropped = pd.concat([table.dropped for table in tables], ignore_index=True)
    return Panel(
        tuple(names), periods, units, tuple(notes), dropped, unit_codes, period_codes, amounts
    )


def _by_period(source: Any, period: str | None) -> dict[Period | None, Source]:
    if not isinstance(source, Mapping):
        if period is None:
            raise InputError("Name the period column, or give a mapping of periods to files.")
        return {None: source}
    periods = as_periods(list(source))
    if not periods or "" in periods or len(set(periods)) < len(periods):
        raise InputError(f"Each file needs a period of its own; got [{listing(source)}].")
    return dict(zip(periods, source.values(), strict=True))


def _align(tables: list[Observations], long: bool, notes: Notes) -> tuple[list[str], Floats]:
    """Stack the tables' amounts, matching their parts by name."""
    if len(tables) == 1:
        return tables[0].parts, tables[0].amounts
    names: dict[str, str] = {}
    for table in tables:
        if len(set(map(fold, table.parts))) < len(table.parts):
            raise InputError(f"{table.name} has parts that differ only in case or spacing.")
        names |= {fold(part): part for part in table.parts if fold(part) not in names}
    blocks = []
    for table in tables:
        block = pd.DataFrame(table.amounts, columns=[fold(part) for part in table.parts])
        if lacking := [name for key, name in names.items() if key not in block]:
            fault = f"{table.name} lacks {listing(lacking)}, which another period has"
            if not long:
                raise InputError(f"{fault}. Name the columns alike, or set the parts option.")
            notes.warn(f"{fault}; the amount is taken as 0.")
        blocks.append(block.reindex(columns=list(names), fill_value=0.0).to_numpy())
    return list(names.values()), np.vstack(blocks)


def _sorted_units(labels: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The distinct units and each row's position among them; codes sort as numbers."""
    codes, units = pd.factorize(labels.to_numpy(object))
    keys = [f"{unit.zfill(20)} {unit}" if unit.isdigit() else unit for unit in units]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return units[order], np.argsort(order)[codes]


def _warn_of_constants(names: list[str], amounts: Floats, units: np.ndarray, notes: Notes) -> None:
    """A code or a coordinate is numeric too, but unlike an amount it never changes."""
    one_row = np.empty(units.max() + 1, int)
    one_row[units] = np.arange(len(units))
    if len(units) - len(one_row) < 3:
        return
    for name, column in zip(names, amounts.T, strict=True):
        if (column > 0).mean() > 0.5 and np.array_equal(column, column[one_row[units]], True):
            notes.warn(
                f"{quote(name)} is used as a part, but never changes within a unit. If it is a "
                "code or a coordinate, choose the columns with the parts option."
            )
