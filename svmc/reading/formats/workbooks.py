"""Excel and OpenDocument workbooks."""

import io
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from svmc.errors import InputError
from svmc.messages import Notes, label, listing, quote, select
from svmc.reading.formats.archives import ZIP
from svmc.reading.formats.headings import find_header, note_titles
from svmc.reading.limits import MAX_COLUMNS
from svmc.reading.table import Table

MAX_RANGE = 100_000_000  # cells; calamine's own limit

Rows = dict[int, list[Any]]  # the rows that have any content, by position


def read_workbook(
    name: str, data: bytes, keys: Sequence[str], sheet: str | None, notes: Notes
) -> dict[str, Callable[[], Table]]:
    """By title, a function that reads each sheet that has the most of `keys`."""
    sheets, oversized = _sheets(name, data, sheet)
    found = {title: find_header(list(rows.values()), keys) for title, rows in sheets.items()}
    most = max((header.matched for header in found.values()), default=0)
    if oversized:
        fault = (
            f"In {name}, the used range of sheet {listing(oversized)} is too large: over "
            f"{MAX_RANGE:,} cells, as when a stray cell lies far from the table. Clear the rows "
            "and columns beyond the table"
        )
        if not most:
            raise InputError(f"{fault}.")
        notes.warn(f"{fault} if you need that sheet.")
    if not found:
        raise InputError(f"{name} has no cells{'' if sheet is None else ' in that sheet'}.")

    def table(title: str) -> Table:
        rows = sheets[title]
        has_gaps = any("" in row for row in rows.values())
        for row, column, error in _errors(name, data, title) if has_gaps else ():
            if row in rows and column < len(rows[row]):
                rows[row][column] = error
        heading_row = list(rows)[found[title].row]
        return _as_table(f"{name} (sheet {quote(title)})", rows, heading_row, notes)

    return {title: partial(table, title) for title in found if found[title].matched == most}


def _sheets(name: str, data: bytes, sheet: str | None) -> tuple[dict[str, Rows], list[str]]:
    """The sheets that have cells, and the titles of those whose used range is too large."""
    sheets, oversized = {}, []
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = book.sheet_names
        if sheet is not None:
            titles = [titles[i] for i in select([sheet], titles, "sheet", name)]
        for title in titles:
            if (rows := _rows(book, title)) is None:
                oversized.append(title)
            elif rows:
                sheets[title] = rows
    except CalamineError as error:
        raise InputError(
            f"{name} is not a readable workbook ({error}). If it has a password, remove that."
        ) from None
    return sheets, oversized


def _rows(book: CalamineWorkbook, title: str) -> Rows | None:
    try:
        sheet = book.get_sheet_by_name(title)
    except CalamineError as error:
        if "limit exceeded" not in str(error):
            raise
        return None
    if sheet.start is None:
        return {}
    margin = [""] * sheet.start[1]
    rows = enumerate(sheet.iter_rows())
    blank = [""] * sheet.width
    return {i: margin + row for i, row in rows if row != blank}


def _as_table(name: str, rows: Rows, heading_row: int, notes: Notes) -> Table:
    note_titles(name, heading_row, notes)
    header, cells = list(rows).index(heading_row), np.array(list(rows.values()), dtype=object)
    if cells.shape[1] > MAX_COLUMNS:  # a stray cell far to the right
        cells = cells[:, (cells != "").any(axis=0)]
    frame = pd.DataFrame(cells[header + 1 :], columns=cells[header].tolist(), dtype=object)
    above = [[label(cell) for cell in row] for row in cells[:header]]
    numbers = np.array(list(rows))[header + 1 :] + 1
    return replace(Table.of(name, frame, 0), numbers=numbers, above=above)


def _errors(name: str, data: bytes, title: str) -> list[tuple[int, int, str]]:
    """The row, column and text of cells such as #DIV/0!, which calamine gives as empty."""
    if not data.startswith(ZIP):
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return []
        try:
            content = archive.read(_sheet_file(archive, title))
            return list(_error_cells(content)) if re.search(rb"""t=["']e["']""", content) else []
        except (KeyError, ElementTree.ParseError) as error:
            raise InputError(f"{name} is not a readable workbook ({error}).") from None


def _sheet_file(archive: zipfile.ZipFile, title: str) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheet = {each.get("name"): each for each in book.iterfind(".//{*}sheet")}[title]
    link = {key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]
    target = {each.get("Id"): each.get("Target", "") for each in links}[link]
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _error_cells(content: bytes) -> Iterator[tuple[int, int, str]]:
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        place = element.get("t") == "e" and re.fullmatch(r"([A-Z]+)(\d+)", element.get("r", ""))
        if place:
            column = sum((ord(letter) - 64) * 26**i for i, letter in enumerate(place[1][::-1]))
            yield int(place[2]) - 1, column - 1, element.findtext("{*}v") or ""
        elif element.tag.endswith("row"):
            element.clear()
