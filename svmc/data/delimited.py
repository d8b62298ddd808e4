"""CSV and its relatives, whatever their encoding and separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import charset_normalizer
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from svmc.data.labels import label
from svmc.data.messages import Notes, check_size, quote
from svmc.data.table import HEADER_SEARCH_ROWS, Table, find_header, note_titles
from svmc.errors import InputError

DELIMITERS = ",;\t|"
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949, 950)]
_CODE_PAGES.append("gb18030")
_SAMPLE_BYTES = 2**20
_CHUNK_ROWS = 2_000


def read_delimited(
    name: str, data: bytes, keys: Sequence[str], encoding: str | None, notes: Notes
) -> Table:
    """The table under the row that names `keys`."""
    data = _as_utf8(name, data, encoding, notes)
    sample = data[:_SAMPLE_BYTES]
    found = {each: find_header(_head(sample, each), keys) for each in DELIMITERS}
    delimiter = max(found, key=lambda each: found[each][0])
    (_, filled), header = found[delimiter]
    if not filled:
        raise InputError(f"{name} has no headings in its first {HEADER_SEARCH_ROWS} rows.")
    note_titles(name, header, notes)
    records = _records(name, data, delimiter)
    headings = [label(cell) for cell in next(islice(records, header, None))]
    width = len(headings)
    check_size(name, max(data.count(b"\n"), data.count(b"\r")), width)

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
    columns = [
        pd.Series(pd.arrays.ArrowExtensionArray(pc.list_element(rows, j))) for j in range(width)
    ]
    return Table(name, headings, columns, header + 2, delimiter, overlong)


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


def _as_utf8(name: str, data: bytes, encoding: str | None, notes: Notes) -> bytes:
    marked = next((codec for codec, marks in _MARKS.items() if data.startswith(marks)), None)
    codec = marked or encoding or _unmarked_unicode(data) or _code_page(name, data, notes)
    try:
        text = data.decode(codec)
    except (LookupError, TypeError):
        raise InputError(f"encoding {quote(codec)} is unknown; try utf-8 or cp1252.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, line {line} is not {codec} text. Name its encoding with the encoding "
            "option, or save it as UTF-8."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name} is not a CSV, TSV, Excel or Parquet file: line {line} holds binary data."
        )
    if codec.startswith(("utf-16", "utf-32")):
        notes.tell(f"{name}: read as {codec} text.")
    return text.lstrip("\ufeff").removesuffix("\x1a").encode()


def _unmarked_unicode(data: bytes) -> str | None:
    # Digits and separators put a zero in every other byte of UTF-16.
    sample = data[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in sample:
        return "latin-1"  # binary data, refused once decoded
    # Text that is mostly UTF-8 counts as such, so that its stray bytes are pointed out.
    valid = data.decode(errors="ignore")
    strays = len(data) - len(valid.encode())
    return "utf-8" if strays <= len(valid) - len(valid.encode("ascii", "ignore")) else None


def _code_page(name: str, data: bytes, notes: Notes) -> str:
    """The likeliest Windows code page. Only names depend on it, so a reported guess will do."""
    first = int(np.argmax(np.frombuffer(data, np.uint8) > 127))
    start = max(data.rfind(b"\n", 0, first) + 1, first - 80)
    cells = re.findall(rb"[^,;\t\r\n]+", data[start : start + _SAMPLE_BYTES])
    accented = list(dict.fromkeys(cell for cell in cells if not cell.isascii()))
    sample, codec = b" ".join(accented), "cp1252"
    # Latin scripts have a stray accent here and there; others have whole words of them.
    if re.search(rb"[\x80-\xff]{4}", sample):
        best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        codec = best.encoding if best else codec
    line = data.count(b"\n", 0, first) + 1
    notes.warn(
        f"{name} is not UTF-8, and was read as {codec}: line {line} then holds "
        f"{quote(accented[0].decode(codec, 'replace'))}. If that is wrong, set the encoding option."
    )
    return codec
