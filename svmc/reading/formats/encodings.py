"""Text, whatever its encoding."""

import codecs
import re
from collections.abc import Sequence

import charset_normalizer
import numpy as np

from svmc.errors import InputError
from svmc.messages import Notes, quote

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949, 950)]
_CODE_PAGES.append("gb18030")
_SAMPLE_BYTES = 2**20


def as_utf8(
    name: str, data: bytes, keys: Sequence[str], encoding: str | None, notes: Notes
) -> bytes:
    """`keys` are headings that the text should have."""
    marked = next((codec for codec, marks in _MARKS.items() if data.startswith(marks)), None)
    codec = marked or encoding or _unmarked_unicode(data) or _code_page(name, data, keys, notes)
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
            f"{name} is not a CSV, TSV, Excel, Parquet or Stata file: "
            f"line {line} holds binary data."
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


def _code_page(name: str, data: bytes, keys: Sequence[str], notes: Notes) -> str:
    """The likeliest Windows code page. Only names depend on it, so a reported guess will do."""
    first = int(np.argmax(np.frombuffer(data, np.uint8) > 127))
    start = max(data.rfind(b"\n", 0, first) + 1, first - 80)
    cells = re.findall(rb"[^,;\t\r\n]+", data[start : start + _SAMPLE_BYTES])
    accented = list(dict.fromkeys(cell for cell in cells if not cell.isascii()))
    codec = _likeliest(b" ".join(accented), [key for key in keys if not key.isascii()])
    line = data.count(b"\n", 0, first) + 1
    notes.warn(
        f"{name} is not UTF-8, and was read as {codec}: line {line} then holds "
        f"{quote(accented[0].decode(codec, 'replace'))}. If that is wrong, set the encoding option."
    )
    return codec


def _likeliest(sample: bytes, keys: list[str]) -> str:
    texts = {codec: sample.decode(codec, "replace") for codec in _CODE_PAGES}
    spelling = [codec for codec, text in texts.items() if all(key in text for key in keys)]
    candidates = spelling or _CODE_PAGES
    codec = candidates[0]
    # Latin scripts have a stray accent here and there; others have whole words of them.
    if re.search(rb"[\x80-\xff]{4}", sample) or "\ufffd" in texts[codec]:
        best = charset_normalizer.from_bytes(sample, cp_isolation=candidates).best()
        return best.encoding if best else codec
    return codec
