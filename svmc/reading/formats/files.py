"""From a source to its tables. A file's content decides its format, and a library reads it."""

import codecs
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeAlias

import pandas as pd
from xopen import xopen

from svmc.reading import limits
from svmc.reading.formats.headings import named_columns, with_headings
from svmc.reading.formats.parquet import read_parquet
from svmc.reading.formats.text import read_text
from svmc.reading.formats.workbooks import read_workbook
from svmc.reading.numbers import read_column
from svmc.reading.options import Options
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import fold, listing, select, suggestion
from svmc.support.notes import Notes

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Sheets: TypeAlias = dict[str, Table]  # by the title of a sheet, or the name of a file in an archive

_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_TABLE = re.compile(
    r"(?!__MACOSX/).*\.(csv|tsv|tab|txt|dat|xls[xmb]?|ods|parquet|dta)(\.gz)?", re.I
)
# Text that has commas, but no table that a separator would find.
_OTHER_FORMATS = {
    "JSON": rb'\s*(\[\s*[\[{]|\{)\s*"',
    "a web page or XML": rb"\s*<(!doctype|html|table|\?xml)",
    "a PC-Axis file": rb"\s*(axis-version|charset|codepage|languages?|decimals|matrix)\s*=.*;",
    "a PDF": rb"%PDF-",
}


def open_table(source: Source, options: Options, notes: Notes) -> Table:
    """Return the one table in the source that has the columns that the options name."""
    return only_table(open_sheets(source, options, notes), options, notes)


def only_table(sheets: Sheets, options: Options, notes: Notes) -> Table:
    """Return the first sheet. It is a doubt if another holds anything else."""
    first, *others = sheets.values()
    if not all(map(first.has_cells_of, others)):
        notes.doubt(
            f"The sheets {listing(sheets)} all have the named columns, and differ.",
            {f"To read {title!r}": {"sheet": title} for title in sheets},
        )
    return with_headings(first, options, notes)


def open_sheets(source: Source, options: Options, notes: Notes) -> Sheets:
    """Return the tables in the source that have the most of the named columns."""
    if isinstance(source, pd.DataFrame):
        return {"": Table.of("The DataFrame", source, 0)}
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "The source must be a path, a DataFrame or a mapping of periods or parts to these, "
            f"not {type(source).__name__}."
        )
    name = os.fspath(source)
    sheets = _read(name, _content(name), options, notes, in_archive=False)
    if len(sheets) == 1:
        return sheets
    # Publishers add notes and lists of codes, which lack some of the keys, or any numbers.
    fit = {
        title: (named_columns(x, options), _has_numbers(x, options)) for title, x in sheets.items()
    }
    return {title: sheets[title] for title in sheets if fit[title] == max(fit.values())}


def _has_numbers(table: Table, options: Options) -> bool:
    keys = set(map(fold, options.keys)) - {fold(options.value)}
    others = (x for j, x in enumerate(table.columns) if fold(table.title(j)) not in keys)
    return any(read_column(column).number.any() for column in others)


def _content(name: str) -> bytes:
    path = Path(os.path.expanduser(name))
    try:
        size, file = path.stat().st_size, path.open("rb")
    except FileNotFoundError:
        nearest = suggestion(path.name, (each.name for each in path.parent.glob("*")))
        raise InputError(f"There is no file {name!r}.{nearest}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {name!r}: {getattr(error, 'strerror', error)}.") from None
    with file:
        limits.check_bytes(name, size)
        return _unpacked(name, file)


def _unpacked(name: str, file: IO[bytes]) -> bytes:
    """Return the file's bytes, after any gzip, bzip2, xz or Zstandard."""
    with _reading(name, "compressed file"), xopen(file, "rb", threads=0) as stream:  # type: ignore[call-overload]
        data = stream.read(limits.MAX_BYTES + 1)
    limits.check_bytes(f"{name}, unpacked,", len(data))
    if not data:
        raise InputError(f"{name} is empty.")
    return data


def _read(name: str, data: bytes, options: Options, notes: Notes, in_archive: bool) -> Sheets:
    if data.startswith((_ZIP, _OLD_EXCEL)):
        with _reading(name, "workbook or archive"):
            if data.startswith(_OLD_EXCEL):
                return read_workbook(name, data, options, notes)
            archive = _checked_archive(name, data)
            if in_archive or not _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                return read_workbook(name, data, options, notes)
            return _read_archive(name, archive, options, notes)
    if data.startswith(_PARQUET):
        with _reading(name, "Parquet file"):
            return {"": read_parquet(name, data)}
    if _STATA.match(data):
        with _reading(name, "Stata file"), warnings.catch_warnings(action="ignore"):
            return {"": Table.of(name, pd.read_stata(io.BytesIO(data)), 1)}
    for kind, start in _OTHER_FORMATS.items():
        if re.match(start, data.removeprefix(codecs.BOM_UTF8), re.IGNORECASE):
            raise InputError(f"{name} is {kind}, which is not read. Save the table as CSV.")
    return {"": read_text(name, data, options, notes)}


def _checked_archive(name: str, data: bytes) -> zipfile.ZipFile:
    """Open a zip file that unpacks within the limit. A false size fails its checksum."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    limits.check_bytes(f"{name}, unpacked,", sum(each.file_size for each in archive.infolist()))
    # zipfile unpacks the other methods without a bound on memory.
    if any(each.compress_type > zipfile.ZIP_DEFLATED for each in archive.infolist()):
        raise InputError(f"{name} is compressed in an unusual way; unpack it first.")
    if damaged := archive.testzip():
        raise zipfile.BadZipFile(damaged)
    return archive


def _read_archive(name: str, archive: zipfile.ZipFile, options: Options, notes: Notes) -> Sheets:
    """The sheet option chooses among several files, or else among the sheets of a lone one."""
    files = [each for each in archive.namelist() if not each.endswith("/")]
    files = list(filter(_TABLE.fullmatch, files)) or files
    if not files:
        raise InputError(f"{name} holds no file.")
    if len(files) > 1 and options.sheet:
        endings = [x if fold(x) in map(fold, files) else f"*{x}" for x in options.sheet]
        files = [files[i] for i in select(endings, files, "table", name)]
        options = replace(options, sheet=[])
    sheets: Sheets = {}
    for file in files:
        member = f"{name} ({file})"
        tables = _read(member, _unpacked(member, archive.open(file)), options, notes, True)
        sheets |= {
            title if len(files) == 1 else f"{file} {title}".strip(): x
            for title, x in tables.items()
        }
    return sheets


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """The libraries have no one error for a file that is damaged."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} is not a readable {kind}: it is damaged, cut off or locked with a password "
            f"({error})."
        ) from None
