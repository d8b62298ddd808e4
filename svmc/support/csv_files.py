"""CSV output that is safe to open in a spreadsheet."""

import os
import re
from typing import IO, Any

import pandas as pd

from svmc.support.errors import InputError

_FORMULA = re.compile(r"[\t\r\n]|\s*[-+=@]")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")


def write_csv(frame: pd.DataFrame, target: str | os.PathLike[str] | IO[str]) -> None:
    """Write `frame`, without its index, as UTF-8 to a path or a text buffer.

    A cell or heading that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    safe = frame.set_axis(range(frame.shape[1]), axis="columns")
    for j in safe.select_dtypes(exclude=["number", "bool", "datetime"]):
        safe[j] = safe[j].astype(object).map(_as_text)
    try:
        headings = [_as_text(str(name)) for name in frame.columns]
        safe.to_csv(target, header=headings, index=False, lineterminator="\n")
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from None


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # A bare carriage return is not always quoted, and would then start a new row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
