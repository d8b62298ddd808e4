"""The limit on size holds for what a file unpacks to."""

import io
import tracemalloc
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from layouts import PACKERS, zipped

from svmc.reading import limits, read_panel
from svmc.support.errors import InputError

LIMIT = 2**20
CONTENT = b"id,year,a,b,c\n".ljust(12 * LIMIT, b"0")


def as_workbook(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/sharedStrings.xml", data)
    return buffer.getvalue()


def as_parquet(data):
    """One text that many cells hold."""
    cells = pa.DictionaryArray.from_arrays(np.zeros(100, int), [data[: len(data) // 100].decode()])
    buffer = io.BytesIO()
    pq.write_table(pa.table({"id": cells}), buffer, store_schema=False)
    return buffer.getvalue()


def understated(data):
    """A zip file whose directory gives a small size."""
    return zipped(data).replace(len(data).to_bytes(4, "little"), (100).to_bytes(4, "little"))


MORE = {
    "gzip in zip": lambda data: zipped(PACKERS["gzip"](data)),
    "workbook": as_workbook,
    "parquet": as_parquet,
    "understated": understated,
}


@pytest.mark.parametrize("kind", PACKERS | MORE)
def test_too_large_a_content_is_refused_without_being_held(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", LIMIT)
    (tmp_path / "small").write_bytes((PACKERS | MORE)[kind](CONTENT))
    message = "damaged" if kind == "understated" else "unpacked, holds .* the limit is 1,048,576"
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_panel(tmp_path / "small", unit="id", period="year")
        assert tracemalloc.get_traced_memory()[1] < len(CONTENT) / 2
    finally:
        tracemalloc.stop()
