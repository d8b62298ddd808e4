"""A source's cells under their headings, with the means to say where a cell is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svmc.data.labels import label
from svmc.data.messages import Notes, counted, find, fold, quote

HEADER_SEARCH_ROWS = 200


@dataclass(frozen=True)
class Table:
    """Columns of cells that are not yet interpreted.

    `first_row` is the number that a person sees beside the first row of cells. `delimiter` and
    `overlong`, the rows with more cells than headings, belong to text files.
    """

    name: str
    headings: list[str]
    columns: list[pd.Series]
    first_row: int
    delimiter: str | None = None
    overlong: Sequence[int] = ()

    def find(self, heading: Any) -> int:
        return find(label(heading), self.headings, "column", self.name)

    def labels(self, column: int) -> np.ndarray:
        """A column's cells as trimmed text."""
        cells = self.columns[column]
        try:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:  # unhashable cells, such as lists
            codes, distinct = pd.factorize(cells.map(label))
        return np.array([_unwrap(label(cell)) for cell in distinct.tolist()], dtype=object)[codes]

    def row(self, row: int) -> str:
        return f"{self.name}, row {self.first_row + row}"

    def cell(self, row: int, column: int) -> str:
        """The place and content of a cell, to start a sentence."""
        content = quote(label(self.columns[column].iloc[row]))
        return f"{self.row(row)}, column {quote(self.headings[column])} holds {content}"


def find_header(rows: Sequence[Sequence[Any]], keys: Sequence[str]) -> tuple[tuple[int, int], int]:
    """The first row that names the most `keys` and then is widest: its score and position."""
    wanted = {fold(key) for key in keys}

    def score(row: Sequence[Any]) -> tuple[int, int]:
        names = [fold(name) for cell in row if (name := label(cell))]
        return len(wanted.intersection(names)), len(names)

    scores = [score(row) for row in rows[:HEADER_SEARCH_ROWS]] or [(0, 0)]
    return max(scores), scores.index(max(scores))


def note_titles(name: str, header: int, notes: Notes) -> None:
    if header:
        notes.tell(f"{name}: skipped {counted(header, 'row')} above the headings.")


def _unwrap(text: str) -> str:
    """Undo what exporters do to ids: ="01001" guards the zero, and 1001.0 was once a float."""
    if text.endswith(('"', ".0")) and (inner := re.fullmatch(r'="(.*)"|(\d+)\.0', text)):
        return inner[1] or inner[2] or ""
    return text
