"""The devices of this process: finding those asked for, and running threads on them."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax

from svmc.support.errors import InputError


def find_devices(kind: str) -> list[jax.Device]:
    """Return this process's devices of a kind. "auto" is JAX's first choice."""
    try:
        return jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError:
        raise InputError(
            f"device={kind} was asked for, but JAX finds none here. For an NVIDIA GPU, install "
            "svmc with its `cuda12` or `cuda13` extra and check that the job was given one; or "
            "use device=cpu."
        ) from None


def preferring(kind: str) -> AbstractContextManager:
    """Run what follows on a device of this kind, if there is one.

    So a fit that was made on a GPU still predicts on a machine that has none.
    """
    try:
        return jax.default_device(find_devices(kind)[0])
    except InputError:
        return nullcontext()


def platform() -> str:
    """Return that of the device in use, such as "cpu" or "gpu"."""
    device = jax.default_device.value  # a device, a platform's name or None
    return getattr(device, "platform", device) or jax.default_backend()


def on_cpu() -> bool:
    return platform() == "cpu"


def usable_cores() -> int:
    """More threads than this would only push each other's arrays out of the caches."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable, items: Iterable, threads: int | None = None) -> list:
    """Map on threads, by default one for each core. They get this thread's JAX settings."""
    x64, device = jax.enable_x64.value, jax.default_device.value

    def call(item: Any) -> Any:
        with jax.enable_x64(x64), jax.default_device(device):
            return function(item)

    with ThreadPoolExecutor(threads or usable_cores()) as pool:
        return list(pool.map(call, items))
