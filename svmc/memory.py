"""Refusing work that would not fit in memory."""

from contextlib import suppress
from pathlib import Path

import psutil

from svmc.errors import InputError


def available_memory() -> int:
    """Bytes that this process may take: what is free, within its control group's limits."""
    limits = [psutil.virtual_memory().available]
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().rpartition(":")[2].strip().lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(int(Path("/sys/fs/cgroup", folder, "memory.max").read_text()))
    return min(limits)


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise an `InputError` with the estimate and the advice if `size` bytes are not there."""
    if size > (free := available_memory()):
        raise InputError(
            f"{what} needs about {size / 1e9:.3g} GB of memory, "
            f"and {free / 1e9:.3g} GB is available. {advice}"
        )
