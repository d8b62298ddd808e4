"""From bytes to cells. A file's content decides its format."""

import codecs
import io
import os
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from svmc.errors import InputError
from svmc.messages import Notes, fold, listing, suggestion
from svmc.reading.formats.archives import ZIP, decompress, is_workbook, table_in_zip
from svmc.reading.formats.delimited import read_delimited
from svmc.reading.formats.encodings import as_utf8
from svmc.reading.formats.headings import join_stacked, unpack_keys
from svmc.reading.formats.parquet import read_parquet
from svmc.reading.formats.workbooks import read_workbook
from svmc.reading.limits import MAX_BYTES, check_bytes
from svmc.reading.table import Table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Sheets: TypeAlias = dict[str, Callable[[], Table]]  # by title; each is read when it is needed

_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
# Text that has commas, but no table that a separator would find.
_OTHER_FORMATS = {
    "JSON": rb'\s*(\[\s*[\[{]|\{)\s*"',
    "a web page or XML": rb"\s*<(!doctype|html|table|\?xml)",
    "a PC-Axis file": rb"\s*(axis-version|charset|codepage|languages?|decimals|matrix)\s*=.*;",
    "a PDF": rb"%PDF-",
}


def open_table(
    source: Source, keys: Sequence[str], sheet: str | None, encoding: str | None, notes: Notes
) -> Table:
    """The table in `source` whose headings include `keys`."""
    return first_table(open_sheets(source, keys, sheet, encoding, notes), notes)


def first_table(sheets: Sheets, notes: Notes) -> Table:
    first, *others = sheets
    table = sheets[first]()
    if others:
        notes.warn(f"Read {table.name}. To read {listing(others)}, set the sheet option.")
    return table


def open_sheets(
    source: Source, keys: Sequence[str], sheet: str | None, encoding: str | None, notes: Notes
) -> Sheets:
    """The tables in `source` whose headings include `keys`. Only a workbook has several."""
    found: Table | Sheets
    if isinstance(source, pd.DataFrame):
        found = Table.of("The DataFrame", source, 0)
    elif isinstance(source, str | os.PathLike):
        found = _read_file(os.fspath(source), keys, sheet, encoding, notes)
    else:
        raise InputError(
            "The source must be a path, a DataFrame or a mapping of periods or parts to these, "
            f"not {type(source).__name__}."
        )

    def with_headings(title: str) -> Table:
        table = found if isinstance(found, Table) else found[title]()
        return join_stacked(unpack_keys(table, keys, notes).with_titles(keys), keys, notes)

    titles = [""] if isinstance(found, Table) else found
    return {title: partial(with_headings, title) for title in titles}


def _read_file(
    name: str, keys: Sequence[str], sheet: str | None, encoding: str | None, notes: Notes
) -> Table | Sheets:
    data = decompress(name, _read_bytes(name))
    workbook = is_workbook(name, data)
    if data.startswith(ZIP) and not workbook:
        member, data = table_in_zip(name, data, keys, sheet, notes)
        # The sheet option has either chosen the file, or is for a workbook that is alone there.
        if sheet is not None and (fold(member).endswith(fold(sheet)) or "*" in sheet):
            sheet = None
        name = f"{name} ({member})"
        data = decompress(name, data)
        workbook = is_workbook(name, data)
    if workbook:
        return read_workbook(name, data, keys, sheet, notes)
    if sheet is not None:
        notes.warn(f"{name} is not a workbook, so the sheet option has no effect.")
    if data.startswith(b"PAR1"):
        return read_parquet(name, data)
    if _STATA.match(data):
        return _read_stata(name, data)
    for kind, start in _OTHER_FORMATS.items():
        if re.match(start, data.removeprefix(codecs.BOM_UTF8), re.IGNORECASE):
            raise InputError(f"{name} is {kind}, which is not read. Save the table as CSV.")
    return read_delimited(name, as_utf8(name, data, keys, encoding, notes), keys, notes)


def _read_bytes(name: str) -> bytes:
    path = Path(os.path.expanduser(name))
    try:
        check_bytes(name, size := path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(size if path.is_file() else MAX_BYTES + 1)  # a pipe has no size
    except FileNotFoundError:
        nearest = suggestion(path.name, (each.name for each in path.parent.glob("*")))
        raise InputError(f"There is no file {name!r}.{nearest}") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {name!r}: {getattr(error, 'strerror', error)}.") from None
    check_bytes(name, len(data))
    if not data:
        raise InputError(f"{name} is empty.")
    return data


def _read_stata(name: str, data: bytes) -> Table:
    """Labelled values are read as their labels, unless two values share one."""
    for labelled in (True, False):
        try:
            with warnings.catch_warnings(action="ignore"):
                frame = pd.read_stata(io.BytesIO(data), convert_categoricals=labelled)
        except Exception as error:  # pandas has no one error for a damaged file
            fault = error
        else:
            return Table.of(name, frame, 1)
    raise InputError(f"{name} is not a readable Stata file: {fault}")
