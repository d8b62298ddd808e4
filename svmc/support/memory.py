"""Refusing work that would not fit in memory."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from svmc.support.errors import InputError

if TYPE_CHECKING:
    import jax

MEMBERSHIPS = Path("/proc/self/cgroup")
CONTROL_GROUPS = Path("/sys/fs/cgroup")
# The file that holds a limit, by controller: cgroup v2 names none, and v1 has a folder for each.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def available_memory() -> int:
    """Bytes that this process may take: what is free, within its control groups' limits."""
    limits = [psutil.virtual_memory().available]
    with suppress(OSError):
        for path in _limit_files():
            with suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(int(path.read_text()))
    return min(limits)


def require_memory(size: float, what: str, advice: str, device: "jax.Device | None" = None) -> None:
    """Raise an `InputError` with the estimate and the advice if `size` bytes are not there.

    A JAX device with memory of its own is asked how much it has left.
    """
    free, where = available_memory(), ""
    if device and "bytes_limit" in (stats := device.memory_stats() or {}):
        free, where = stats["bytes_limit"] - stats["bytes_in_use"], f" on the {device.device_kind}"
    if size > free:
        raise InputError(
            f"{what} needs about {size / 1e9:.3g} GB of memory{where}, "
            f"and {free / 1e9:.3g} GB is available. {advice}"
        )


def _limit_files() -> Iterator[Path]:
    """Yield the files with the limits of this process's groups, and of all that hold them."""
    for line in MEMBERSHIPS.read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for controller in _LIMIT_FILES.keys() & controllers.split(","):
            for folder in (group, *group.parents):
                yield CONTROL_GROUPS / controller / folder / _LIMIT_FILES[controller]
