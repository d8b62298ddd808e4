"""The largest file and table that are read."""

from svmc.support.errors import InputError
from svmc.support.messages import counted

MAX_BYTES = 2**30
MAX_COLUMNS = 5_000
MAX_VALUES = 200_000_000


def check_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds {size:,} bytes or more; the limit is {MAX_BYTES:,}. "
            "Keep only the periods and columns that you need."
        )


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table past the limits, before it is built."""
    if columns > MAX_COLUMNS or rows * columns > MAX_VALUES:
        raise InputError(
            f"{name} has {counted(rows, 'row')} and {counted(columns, 'column')}; the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_VALUES:,} cells. Keep only what you need."
        )
