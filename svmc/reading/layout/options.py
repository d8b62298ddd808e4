"""What the user said about a table, and which columns that makes its keys."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from svmc.errors import InputError
from svmc.messages import label, quote
from svmc.reading.table import Table


class KeyColumns(NamedTuple):
    """The positions of the columns that say who, when and what, and of those in `where`."""

    unit: list[int]
    period: list[int]
    category: int | None
    where: list[int]

    @property
    def naming(self) -> list[int]:
        return [j for j in (*self.unit, *self.period, self.category) if j is not None]

    @property
    def all(self) -> list[int]:
        return list(dict.fromkeys(self.naming + self.where))


@dataclass
class Layout:
    """The options of `read_panel` that concern cells, with every name as text."""

    unit: list[str]
    period: list[str]
    parts: list[str] | None
    category: str | None
    value: str | None
    where: dict[str, list[str]]
    exclude: list[str]
    add_repeats: bool
    missing: list[str]
    zero: list[str]
    negative: str | None
    remainder: str | None
    decimal: str | None
    calendar: str | list[Any] | Mapping[Any, Any] | None

    @staticmethod
    def of(
        *,
        unit: Any = None,
        period: Any = None,
        parts: Any = None,
        category: Any = None,
        value: Any = None,
        where: Any = None,
        exclude: Any = None,
        repeats: Any = None,
        missing: Any = None,
        zero: Any = None,
        negative: Any = None,
        remainder: Any = None,
        decimal: Any = None,
        calendar: Any = None,
    ) -> "Layout":
        if parts is not None and not pd.api.types.is_list_like(parts):
            raise InputError(f"parts must be a list of names, not {parts!r}.")
        if parts is not None and not (parts := as_names(parts)):
            raise InputError("parts is empty. Name at least two parts, or leave it unset.")
        if where is not None and not isinstance(where, Mapping):
            raise InputError(f"where must map columns to the values to keep, not {where!r}.")
        if repeats not in (None, "sum"):
            raise InputError(f"repeats must be 'sum' or left unset, not {repeats!r}.")
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        if negative not in (None, "zero", "missing"):
            raise InputError(f"negative must be 'zero' or 'missing', not {negative!r}.")
        if both := set(as_names(zero)) & set(as_names(missing)):
            raise InputError(f"{quote(min(both))} is in both the zero and the missing option.")
        if not (calendar is None or isinstance(calendar, str | Mapping)):
            calendar = as_names(calendar)
        return Layout(
            unit=as_names(unit),
            period=as_names(period),
            parts=parts,
            category=_name(category),
            value=_name(value),
            where={label(column): as_names(kept) for column, kept in (where or {}).items()},
            exclude=as_names(exclude),
            add_repeats=repeats == "sum",
            missing=as_names(missing),
            zero=as_names(zero),
            negative=negative,
            remainder=_name(remainder),
            decimal=decimal,
            calendar=calendar,
        )

    @property
    def keys(self) -> list[str]:
        """The names by which the row of headings is known."""
        names = (*self.unit, *self.period, self.category, self.value, *self.where)
        return [name for name in names if name is not None]

    def key_columns(self, table: Table, dated_rows: bool) -> KeyColumns:
        columns = KeyColumns(
            unit=[table.find(name) for name in self.unit],
            period=[table.find(name) for name in self.period if dated_rows],
            category=None if self.category is None else table.find(self.category),
            where=[table.find(name) for name in self.where],
        )
        refuse_repeats([table.headings[j] for j in columns.naming], "Column")
        return columns


def refuse_repeats(names: Iterable[str], noun: str) -> None:
    index = pd.Index(list(names), dtype=object)
    if index.has_duplicates:
        raise InputError(f"{noun} {quote(index[index.duplicated()][0])} is given twice.")


def _name(given: Any) -> str | None:
    return None if given is None else label(given)


def as_names(given: Any) -> list[str]:
    """One name or several."""
    if given is None:
        return []
    return [label(each) for each in (given if pd.api.types.is_list_like(given) else [given])]
