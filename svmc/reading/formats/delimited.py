"""CSV and its relatives, whatever their separator."""

import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from svmc.errors import InputError
from svmc.messages import Notes, label
from svmc.reading.formats.headings import HEADER_SEARCH_ROWS, Header, find_header, note_titles
from svmc.reading.limits import check_size
from svmc.reading.table import Table

DELIMITERS = ",;\t|"
SAMPLE_BYTES = 2**20
_CHUNK_ROWS = 2_000


def find_delimiter(data: bytes, keys: Sequence[str]) -> tuple[str, Header]:
    """The separator that gives the best row of headings, and that row."""
    sample = data[:SAMPLE_BYTES]
    present = [each for each in DELIMITERS if each.encode() in sample] or [","]
    found = {each: find_header(_head(sample, each), keys) for each in present}
    return max(found.items(), key=lambda item: item[1].score)


def read_delimited(name: str, data: bytes, keys: Sequence[str], notes: Notes) -> Table:
    """The table under the row that names `keys`, in UTF-8 text."""
    delimiter, header = find_delimiter(data, keys)
    if not header.width:
        raise InputError(f"{name} has no headings in its first {HEADER_SEARCH_ROWS} rows.")
    note_titles(name, header.row, notes)
    records = _records(name, data, delimiter)
    *above, headings = ([label(cell) for cell in row] for row in islice(records, header.row + 1))
    # A heading that spans the last columns leaves its row shorter than the next.
    following = list(islice(records, 1))
    if following and not any(following[0][:1]):
        headings += [""] * (len(following[0]) - len(headings))
    records, width = chain(following, records), len(headings)
    check_size(name, max(data.count(b"\n"), data.count(b"\r")), width)

    cells = _plain_columns(data, delimiter, header.row + 1, width)
    overlong: list[int] = []
    if cells is None:
        cells, overlong = _columns(records, width)
    columns = [pd.Series(pd.arrays.ArrowExtensionArray(each)) for each in cells]
    numbers = header.row + 2 + np.arange(len(columns[0]))
    return Table(name, headings, columns, numbers, above, delimiter, numbers[overlong].tolist())


def _plain_columns(
    data: bytes, delimiter: str, skipped: int, width: int
) -> list[pa.ChunkedArray] | None:
    """Arrow is several times faster, for rows of one width with no quotation marks."""
    if b'"' in data:
        return None
    names = [str(j) for j in range(width)]
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(skip_rows=skipped, column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        ).columns
    except pa.ArrowInvalid:
        return None


def _columns(records: Iterator[list[str]], width: int) -> tuple[list[pa.ChunkedArray], list[int]]:
    """The first `width` cells of the records, and the positions of those that have more."""
    chunks: list[pa.Array] = []
    overlong = []
    while chunk := list(islice(records, _CHUNK_ROWS)):
        for i, record in enumerate(chunk):
            if len(record) != width:
                if "".join(record[width:]).strip():
                    overlong.append(len(chunks) * _CHUNK_ROWS + i)
                chunk[i] = (record + [""] * width)[:width]
        chunks.append(pa.array(chunk, pa.list_(pa.large_string(), width)))
    rows = pa.chunked_array(chunks, pa.list_(pa.large_string(), width))
    return [pc.list_element(rows, j) for j in range(width)], overlong


def _reader(data: bytes, delimiter: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", errors="ignore", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _head(data: bytes, delimiter: str) -> list[list[str]]:
    """The first rows, as far as they can be read with this delimiter."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(islice(_reader(data, delimiter), HEADER_SEARCH_ROWS))
    return rows


def _records(name: str, data: bytes, delimiter: str) -> Iterator[list[str]]:
    """Every record; a quotation mark left open would swallow the rows after it."""
    # The added blank line is an empty last record, unless a quotation is still open there.
    row, record = 0, []
    try:
        for record in _reader(data + b"\n\n", delimiter):
            row += 1
            yield record
    except csv.Error:
        row, record = row + 1, [""]
    if record:
        raise InputError(
            f"{name}, row {row} opens a quotation mark that never closes, or has a cell of over "
            f"{csv.field_size_limit():,} characters."
        )
