"""Running one function in several processes of this machine, joined by `jax.distributed`."""

import os
import pickle
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import jax

from experiments.common import in_fresh_process


def _joined(address: str, count: int, index: int, call: bytes) -> Any:
    """The call is unpickled last, since importing the sampler starts JAX."""
    jax.config.update("jax_num_cpu_devices", 1)
    jax.distributed.initialize(
        address,
        count,
        index,
        cluster_detection_method="deactivate",
        coordinator_bind_address=address,
    )
    jax.devices()
    _demote_unnamed_threads()
    found = pickle.loads(call)()
    jax.distributed.shutdown()
    return found


def _demote_unnamed_threads() -> None:
    """Gloo's is among them. It spins, and without a spare core slows a fit several times."""
    name = Path("/proc/self/comm").read_text()
    for thread in Path("/proc/self/task").iterdir():
        with suppress(OSError):  # it has ended
            if int(thread.name) != os.getpid() and (thread / "comm").read_text() == name:
                os.sched_setscheduler(int(thread.name), os.SCHED_IDLE, os.sched_param(0))


def in_processes(count: int, work: Callable, *arguments: Any) -> list:
    """Return what `work(*arguments)` gives in each process. They meet on 127.0.0.1."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"

    def one(index: int) -> Any:
        return in_fresh_process(
            _joined, address, count, index, pickle.dumps(partial(work, *arguments))
        )

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(one, range(count)))
