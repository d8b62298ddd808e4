"""Compressed files and archives, unpacked within the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from svmc.errors import InputError
from svmc.messages import Notes, fold, listing, quote, select
from svmc.reading.formats.delimited import SAMPLE_BYTES, find_delimiter
from svmc.reading.limits import check_bytes

ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_TABLE = re.compile(
    r"(?!__MACOSX/).*\.(csv|tsv|tab|txt|dat|xls[xmb]?|ods|parquet|dta)(\.gz)?", re.I
)
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_MOST_TABLES = 100
# What the standard library raises for an archive that is damaged or has a password.
_FAULTS = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    OverflowError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    pa.ArrowException,
)


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _FAULTS as error:
        raise InputError(
            f"{name} is compressed, but is not a readable workbook or archive: it is damaged, cut "
            f"off or locked with a password ({error})."
        ) from None


def decompress(name: str, data: bytes) -> bytes:
    """The content of a gzip, bzip2, xz or Zstandard file. Other data are returned as they are."""
    opener = next((each for mark, each in _STREAMS.items() if re.match(mark, data)), None)
    if opener is None:
        return data
    with _unpacking(name):
        # Measuring first means that too large a content is never held in memory.
        _measure(name, opener(io.BytesIO(data)))
        return opener(io.BytesIO(data)).read()


def is_workbook(name: str, data: bytes) -> bool:
    """Whether a file is a workbook. One that unpacks past the limit is refused."""
    if not data.startswith(ZIP):
        return data.startswith(_OLD_EXCEL)
    with _unpacking(name), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
            return False
        check_bytes(f"{name}, unpacked,", sum(each.file_size for each in archive.infolist()))
        for member in archive.infolist():  # a false size fails its checksum
            _measure(name, _open(name, archive, member))
    return True


def table_in_zip(
    name: str, data: bytes, keys: Sequence[str], asked: str | None, notes: Notes
) -> tuple[str, bytes]:
    """The name and content of the one table in a zip file, or of the one `asked` for."""
    with _unpacking(name), zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = [each for each in archive.infolist() if not each.is_dir()]
        tables = [each for each in files if _TABLE.fullmatch(each.filename)] or files
        if asked is not None and len(tables) > 1:
            titles = [each.filename for each in tables]
            ending = asked if fold(asked) in map(fold, titles) else f"*{asked}"
            tables = [tables[i] for i in select([ending], titles, "table", name)]
        if 1 < len(tables) <= _MOST_TABLES:
            # Publishers add lists of codes and notes, which have fewer of the keys or columns.
            heads = [_open(name, archive, each).read(SAMPLE_BYTES) for each in tables]
            scores = [find_delimiter(head.lstrip(b"\xef\xbb\xbf"), keys)[1].score for head in heads]
            tables = [each for each, its in zip(tables, scores, strict=True) if its == max(scores)]
        if len(tables) != 1:
            held = listing(each.filename for each in tables) or "no file"
            raise InputError(f"{name} holds {held}. Name one table with the sheet option.")
        member = tables[0]
        check_bytes(f"{name}, unpacked,", member.file_size)
        notes.tell(f"{name}: read {quote(member.filename)}.")
        return member.filename, _open(name, archive, member).read(member.file_size)


def _open(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    # zipfile unpacks the other methods without a bound on memory.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is compressed in an unusual way; unpack it first.")
    return archive.open(member)


def _measure(name: str, stream: Any) -> None:
    size = 0
    while chunk := stream.read(2**20):
        size += len(chunk)
        check_bytes(f"{name}, unpacked,", size)
