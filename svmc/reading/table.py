"""A source's cells under their headings, with the means to say where a cell is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from svmc.reading.labels import Labels
from svmc.reading.limits import check_size
from svmc.support.messages import find, fold, label, quote

JOINT = " / "  # between a heading and one below it


@dataclass(frozen=True)
class Table:
    """Columns of cells that are not yet interpreted.

    `numbers` are those that a person sees beside the rows, and `above` the rows over the headings.
    `delimiter` and `overlong`, the numbers of rows with more cells than headings, belong to text
    files. `stacked` says that the headings were joined from several rows.
    """

    name: str
    headings: list[str]
    columns: list[pd.Series]
    numbers: np.ndarray
    above: Sequence[Sequence[str]] = ()
    delimiter: str | None = None
    overlong: Sequence[int] = ()
    stacked: bool = False

    @staticmethod
    def of(name: str, frame: pd.DataFrame, first_row: int) -> "Table":
        """A DataFrame's cells. A named index counts as columns."""
        check_size(name, *frame.shape)
        levels = [level for level in frame.index.names if level is not None and level not in frame]
        columns = [frame.index.get_level_values(level).to_series() for level in levels]
        columns += [column for _, column in frame.items()]
        headings = [_heading(each) for each in [*levels, *frame.columns]]
        numbers = first_row + np.arange(len(frame))
        return Table(name, headings, columns, numbers, stacked=frame.columns.nlevels > 1)

    def title(self, column: int) -> str:
        """A column's heading, or its place if it has none."""
        return self.headings[column] or by_place(column)

    def with_titles(self, names: Sequence[str]) -> "Table":
        """Head each column that has no heading with its place, if that is among `names`."""
        asked = set(map(fold, names))
        titles = map(self.title, range(len(self.headings)))
        pairs = zip(self.headings, titles, strict=True)
        return replace(self, headings=[title if title in asked else own for own, title in pairs])

    def has(self, heading: Any) -> bool:
        return heading is not None and fold(label(heading)) in map(fold, self.headings)

    def find(self, heading: Any) -> int:
        last = max((j for j, each in enumerate(self.headings) if each), default=-1)
        return find(label(heading), [self.title(j) for j in range(last + 1)], "column", self.name)

    def labels(self, column: int) -> Labels:
        """A column's cells as trimmed text."""
        cells = self.columns[column]
        try:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:  # unhashable cells, such as lists
            codes, distinct = pd.factorize(cells.map(label))
        names = Labels.of([_unwrap(label(cell)) for cell in distinct.to_numpy(object).tolist()])
        return Labels(names.codes[codes], names.names)

    def has_cells_of(self, other: "Table") -> bool:
        pairs = zip(self.columns, other.columns, strict=True)
        return self.headings == other.headings and all(a.equals(b) for a, b in pairs)

    def without_first_row(self) -> "Table":
        columns = [column.iloc[1:] for column in self.columns]
        return replace(self, columns=columns, numbers=self.numbers[1:])

    def row(self, row: int) -> str:
        return f"{self.name}, row {self.numbers[row]}"

    def cell(self, row: int, column: int) -> str:
        """The place and content of a cell, to start a sentence."""
        content = quote(label(self.columns[column].iloc[row]))
        return f"{self.row(row)}, column {quote(self.headings[column])} holds {content}"


def by_place(column: int) -> str:
    return f"column {column + 1}"


def _heading(name: Any) -> str:
    """A DataFrame's heading, without the names that pandas gives to empty cells."""
    levels = map(label, name if isinstance(name, tuple) else [name])
    return JOINT.join(each for each in levels if not re.fullmatch(r"(Unnamed: \d+\w*)?", each))


def _unwrap(text: str) -> str:
    """Undo what exporters do to ids: ="01001" guards the zero, and 1001.0 was once a float."""
    if text.endswith(('"', ".0")) and (inner := re.fullmatch(r'="(.*)"|(\d+)\.0', text)):
        return inner[1] or inner[2] or ""
    return text
