"""Parquet files, read within the limits on size.

All of it runs on the calling thread. Arrow's own threads can let go of the file's bytes after a
read has returned, and that crashes an interpreter that is exiting or that stops tracing memory.
"""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from svmc.reading.limits import check_bytes, check_size
from svmc.reading.table import Table


def read_parquet(name: str, data: bytes) -> Table:
    file = _open(data)
    check_size(name, file.metadata.num_rows, file.metadata.num_columns)
    _check_unpacked(f"{name}, unpacked,", data, file.metadata)
    cells = file.read(use_threads=False)
    return Table.of(name, cells.to_pandas(integer_object_nulls=True, use_threads=False), 1)


def _open(data: bytes, as_dictionaries: Sequence[str] | None = None) -> pq.ParquetFile:
    return pq.ParquetFile(pa.BufferReader(data), read_dictionary=as_dictionaries, pre_buffer=False)


def _check_unpacked(name: str, data: bytes, metadata: pq.FileMetaData) -> None:
    """Parquet compresses its pages, and stores a text only once however many cells hold it."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    check_bytes(name, sum(group.total_byte_size for group in groups))
    texts = [each.path for each in metadata.schema if each.physical_type == "BYTE_ARRAY"]
    size = 0
    for column in _open(data, texts).read(texts, use_threads=False).columns:
        for chunk in column.chunks if pa.types.is_dictionary(column.type) else ():
            size += pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
    check_bytes(name, size)
