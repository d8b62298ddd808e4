"""What the user said about a table, and which columns that makes its keys."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import label, quote

_LISTS = ("unit", "period", "missing", "zero", "keep", "sheet", "joined")
_NAMES = ("category", "value", "remainder", "encoding")
_CHOICES = {
    "repeats": ("sum",),
    "decimal": (".", ","),
    "negative": ("zero", "missing"),
    "brackets": ("positive", "negative"),
    "align": ("previous", "next"),
}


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


@dataclass(frozen=True)
class Options:
    """The options of `read_panel` or of a join, checked, with every name as text."""

    unit: list[str] = field(default_factory=list)
    period: list[str] = field(default_factory=list)
    parts: list[str] | None = None
    category: str | None = None
    value: str | None = None
    where: dict[str, list[str]] = field(default_factory=dict)
    exclude: list[str] | None = None
    repeats: str | None = None
    missing: list[str] = field(default_factory=list)
    zero: list[str] = field(default_factory=list)
    negative: str | None = None
    brackets: str | None = None
    remainder: str | None = None
    calendar: str | list[Any] | Mapping[Any, Any] | None = None
    align: str | None = None
    keep: list[str] = field(default_factory=list)
    header: bool = True
    sheet: list[str] = field(default_factory=list)
    encoding: str | None = None
    decimal: str | None = None
    joined: list[str] = field(default_factory=list)  # the columns that a join takes

    @staticmethod
    def of(**given: Any) -> "Options":
        """Check the options as a user gives them. `None` leaves one unset."""
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & _CHOICES:
            if given[name] not in _CHOICES[name]:
                choices = " or ".join(map(repr, _CHOICES[name]))
                raise InputError(f"{name} must be {choices}, not {given[name]!r}.")
        if not isinstance(given.get("header", True), bool):
            raise InputError(f"header must be True or False, not {given['header']!r}.")
        if not pd.api.types.is_list_like(given.get("parts", [])):
            raise InputError(f"parts must be a list of names, not {given['parts']!r}.")
        if not isinstance(where := given.get("where", {}), Mapping):
            raise InputError(f"where must map columns to the values to keep, not {where!r}.")

        given |= {
            name: as_names(given[name]) for name in given.keys() & {*_LISTS, "parts", "exclude"}
        }
        given |= {name: label(given[name]) for name in given.keys() & _NAMES}
        given["where"] = {label(column): as_names(kept) for column, kept in where.items()}
        if not isinstance(given.get("calendar", ""), str | Mapping):
            given["calendar"] = as_names(given["calendar"])
        options = Options(**given)
        if options.parts == []:
            raise InputError("parts is empty. Name at least two parts, or leave it unset.")
        if both := set(options.zero) & set(options.missing):
            raise InputError(f"{quote(min(both))} is in both the zero and the missing option.")
        return options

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


def as_names(given: Any) -> list[str]:
    """Return one name or several as a list of texts."""
    if given is None:
        return []
    return [label(each) for each in (given if pd.api.types.is_list_like(given) else [given])]
