"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

import chardet
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from svmc.reading.formats.headings import HEADER_SEARCH_ROWS, find_header, split_off_headings
from svmc.reading.limits import check_size
from svmc.reading.options import Options
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import quote
from svmc.support.notes import Notes

DELIMITERS = ",;\t|"
# With a few accents among many digits, no detector can tell one code page from another.
ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_GARBLED = re.compile(r"[^\0-\x7f]{4}|Ã[\xa0-\xbf]")  # as other encodings look, read as cp1252
_SAMPLE_CHARACTERS = 2**20
_CHUNK_ROWS = 2_000


def read_text(name: str, data: bytes, options: Options, notes: Notes) -> Table:
    """Return the table under the row that names the keys, split as that row is."""
    text = _decoded(name, data, options.encoding, notes)
    lines = text[:_SAMPLE_CHARACTERS].replace('"', "").splitlines()[:HEADER_SEARCH_ROWS]
    delimiter = max(DELIMITERS, key=lambda x: find_header([y.split(x) for y in lines], options).fit)
    records = _records(name, text, delimiter)
    head = list(islice(records, HEADER_SEARCH_ROWS))
    above, headings, first = split_off_headings(head, options)
    # A heading that spans the last columns leaves its row shorter than the next.
    if head[first:] and not any(head[first][:1]):
        headings += [""] * (len(head[first]) - len(headings))
    check_size(name, max(text.count("\n"), text.count("\r")), len(headings))

    columns, overlong = _columns(chain(head[first:], records), len(headings))
    numbers = first + 1 + np.arange(len(columns[0]) if columns else 0)
    return Table(name, headings, columns, numbers, above, delimiter, numbers[overlong].tolist())


def _decoded(name: str, data: bytes, encoding: str | None, notes: Notes) -> str:
    advice = "Name its encoding with the encoding option, such as cp1250, or save it as UTF-8."
    if encoding is None:
        found = chardet.detect(data, include_encodings=ENCODINGS, max_bytes=len(data))
        encoding = found["encoding"] or "utf-8"
        if encoding == "Windows-1252":
            if _GARBLED.search(data.decode(encoding, "replace")):
                raise InputError(f"{name} is not Unicode or Western European text. {advice}")
            notes.tell(f"{name}: read as cp1252 text. The encoding option names another.")
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"encoding {quote(encoding)} is unknown; try utf-8 or cp1252.") from None
    except UnicodeError:
        raise InputError(f"{name} is not {encoding} text. {advice}") from None
    if "\0" in text:
        raise InputError(f"{name} holds binary data, and is no CSV, Excel, Parquet or Stata file.")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _records(name: str, text: str, delimiter: str) -> Iterator[list[str]]:
    """Yield every row. A quotation mark left open would swallow those after it."""
    # The added blank line is an empty last record, unless a quotation is still open there.
    lines, row, record = io.StringIO(text + "\n\n", newline=""), 0, []
    try:
        for record in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            row += 1
            yield record
    except csv.Error:
        row, record = row + 1, [""]
    if record:
        raise InputError(
            f"{name}, row {row} opens a quotation mark that never closes, or has a cell of over "
            f"{csv.field_size_limit():,} characters."
        )


def _columns(records: Iterator[list[str]], width: int) -> tuple[list[pd.Series], list[int]]:
    """Return the first `width` cells of the rows, and the positions of rows that have more."""
    chunks: list[pa.Array] = []
    overlong, kind = [], pa.list_(pa.large_string(), width)
    while chunk := list(islice(records, _CHUNK_ROWS)):
        for i, record in enumerate(chunk):
            if len(record) != width:
                if "".join(record[width:]).strip():
                    overlong.append(len(chunks) * _CHUNK_ROWS + i)
                chunk[i] = (record + [""] * width)[:width]
        chunks.append(pa.array(chunk, kind))
    rows = pa.chunked_array(chunks, kind)
    columns = (pd.arrays.ArrowExtensionArray(pc.list_element(rows, j)) for j in range(width))
    return list(map(pd.Series, columns)), overlong
