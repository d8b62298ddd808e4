"""Opening a DataFrame or a file as a table. A file's content decides its format."""

import io
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from svmc.data.delimited import read_delimited
from svmc.data.labels import label
from svmc.data.messages import MAX_BYTES, Notes, check_size, find, listing, quote, suggestion
from svmc.data.table import Table, find_header, note_titles
from svmc.errors import InputError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_COMPRESSED = (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def open_table(
    source: Source, keys: Sequence[str], sheet: str | None, encoding: str | None, notes: Notes
) -> Table:
    """The table in `source` whose headings include `keys`."""
    if isinstance(source, pd.DataFrame):
        return _from_frame("The DataFrame", source, 0)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "The source must be a path, a DataFrame or a mapping of periods to these, "
            f"not {type(source).__name__}."
        )
    name = os.fspath(source)
    data = _read_bytes(name)
    if data.startswith(_COMPRESSED):
        raise InputError(f"{name} is compressed; unpack it first.")
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _read_workbook(name, data, keys, sheet, notes)
    if sheet is not None:
        notes.warn(f"{name} is not a workbook, so the sheet option has no effect.")
    if data.startswith(b"PAR1"):
        return _read_parquet(name, data)
    return read_delimited(name, data, keys, encoding, notes)


def _read_bytes(name: str) -> bytes:
    path = Path(os.path.expanduser(name))
    try:
        _check_bytes(name, path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)  # a pipe reports no size
    except FileNotFoundError:
        nearest = suggestion(path.name, (each.name for each in path.parent.glob("*")))
        raise InputError(f"There is no file {name!r}.{nearest}") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {name!r}: {getattr(error, 'strerror', error)}.") from None
    _check_bytes(name, len(data))
    if not data:
        raise InputError(f"{name} is empty.")
    return data


def _check_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds {size:,} bytes; the limit is {MAX_BYTES:,}. "
            "Keep only the periods and columns that you need."
        )


def _from_frame(name: str, frame: pd.DataFrame, first_row: int) -> Table:
    """A named index counts as columns."""
    check_size(name, *frame.shape)
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    columns = [frame.index.get_level_values(level).to_series() for level in levels]
    columns += [column for _, column in frame.items()]
    headings = [re.sub(r"^Unnamed: \d+$", "", label(each)) for each in [*levels, *frame.columns]]
    return Table(name, headings, columns, first_row)


def _read_parquet(name: str, data: bytes) -> Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        check_size(name, file.metadata.num_rows, file.metadata.num_columns)
        return _from_frame(name, file.read().to_pandas(integer_object_nulls=True), 1)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is not a readable Parquet file: {error}") from None


def _read_workbook(
    name: str, data: bytes, keys: Sequence[str], sheet: str | None, notes: Notes
) -> Table:
    try:
        if data.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _check_bytes(f"{name}, unpacked,", sum(f.file_size for f in archive.infolist()))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = book.sheet_names
        if sheet is not None:
            titles = [titles[find(sheet, titles, "sheet", name)]]
        grids = {title: _cells(name, book.get_sheet_by_name(title)) for title in titles}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} is not a readable workbook ({error}). Unpack an archive first, and remove "
            "any password."
        ) from None
    found = {title: find_header(grid, keys) for title, grid in grids.items() if grid}
    if not found:
        raise InputError(f"{name} has no cells{'' if sheet is None else ' in that sheet'}.")
    most = max(matched for (matched, _), _ in found.values())
    title, *others = (title for title, ((matched, _), _) in found.items() if matched == most)
    if others:
        notes.warn(
            f"{name}: read sheet {quote(title)}. To read {listing(others)}, set the sheet option."
        )
    name, header = f"{name} (sheet {quote(title)})", found[title][1]
    note_titles(name, header, notes)
    headings, *rows = grids[title][header:]
    return _from_frame(name, pd.DataFrame(rows, columns=headings, dtype=object), header + 2)


def _cells(name: str, sheet: Any) -> list[list[Any]]:
    check_size(name, sheet.total_height, sheet.total_width)
    return sheet.to_python(skip_empty_area=False)
