"""Where a fit runs, and how it applies one function to many chains, starts or paths.

threads  one at a time on each core of a CPU
vmap     in batches on one device
shard    in batches, which this process's devices share out
rows     with the rows of the data split over all devices: in batches, but on CPUs one at a time
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, wraps
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import PyTree

from svmc.support.compiling import compiled
from svmc.support.devices import find_devices, in_threads, usable_cores
from svmc.support.processes import Processes, to_host

BATCH_BYTES = 4e9  # of working arrays on each device. It is fixed, so that draws can be repeated.
UNLIKE = (
    "The processes of this job compute different numbers from the same ones. Run it on nodes "
    "with one kind of processor and device, such as with hydra.launcher.constraint=NAME."
)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Placement:
    """A method and its devices. The default is threads on whichever device is in use."""

    method: str = "threads"
    devices: tuple[jax.Device, ...] = (None,)
    largest_batch: int = 1

    @classmethod
    def of(cls, device: str, method: str) -> Self:
        """Settle "auto". On a CPU, threads beat vmap, whose loops wait for the slowest chain."""
        local = find_devices(device)
        if method == "auto":
            alone = "threads" if local[0].platform == "cpu" else "vmap"
            method = "shard" if len(local) > 1 else alone
        used = {"rows": jax.devices(local[0].platform), "shard": local}.get(method, local[:1])
        return cls(method, tuple(used))

    def sized_for(self, chain_bytes: float) -> Self:
        """Return the placement for chains that each need this much memory on a device."""
        return replace(self, largest_batch=max(int(BATCH_BYTES // chain_bytes), 1))

    @property
    def row_devices(self) -> tuple[jax.Device, ...]:
        """The devices among which the rows are split."""
        return self.devices if self.method == "rows" else self.devices[:1]

    @property
    def processes(self) -> Processes:
        return Processes(together=self.method == "rows" and jax.process_count() > 1)

    @property
    def batched(self) -> bool:
        in_turn = self.method == "rows" and self.devices[0].platform == "cpu"
        return self.method != "threads" and not in_turn

    def at_once(self, chains: int) -> int:
        """Return how many of the chains one device works on at a time."""
        if self.batched:
            return len(self._batches(range(chains))[0])
        return min(chains, usable_cores()) if self.method == "threads" else 1

    def description(self, chains: int) -> dict[str, Any]:
        """Return the kind and the number of the devices on which these chains run."""
        first, count = self.devices[0], len(self.devices)
        if self.method == "shard":
            count = min(count, len(self._batches(range(chains))))
        where = {"platform": first.platform, "kind": first.device_kind, "count": count}
        return where | {"processes": self.processes.count, "chain_method": self.method}

    def each(self, function: Callable, items: Iterable) -> list:
        """Map a Python function that runs programs: on threads, unless the rows are split.

        Devices that exchange sums must all start their programs in one order.
        """
        if len(self.row_devices) > 1:
            return list(map(function, items))
        return in_threads(function, items)

    def map(self, function: Callable, items: Sequence, *shared: PyTree) -> list:
        """Compile `function(item, *shared)`, and return its result for each item as NumPy's."""
        if not self.batched or not items:
            return self.each(partial(self._run, function, shared=shared), items)

        def run(task: tuple[int, Sequence]) -> list:
            number, batch = task[0], stack(task[1])
            if self.method == "shard":  # a program runs where its arguments were put
                batch = jax.device_put(batch, self.devices[number % len(self.devices)])
            return unstack(self._run(_over_batch(function), batch, shared))

        tasks = enumerate(self._batches(items))
        done = (
            in_threads(run, tasks, len(self.devices)) if self.method == "shard" else map(run, tasks)
        )
        return [result for batch in done for result in batch][: len(items)]

    def _run(self, function: Callable, first: PyTree, shared: tuple) -> PyTree:
        result = to_host(compiled(function)(*self.processes.agreed((first, *shared))))
        self.processes.require_same(result, UNLIKE)
        return result

    def _batches(self, items: Sequence) -> list[list]:
        """Cut the items into batches of one size, which share a program. Repeats fill the last."""
        devices = len(self.devices) if self.method == "shard" else 1
        rounds = math.ceil(len(items) / (devices * self.largest_batch))
        size = math.ceil(len(items) / (devices * rounds))
        filled = [*items, *[items[-1]] * (-len(items) % size)]
        return [filled[start : start + size] for start in range(0, len(filled), size)]


@cache
def _over_batch(function: Callable) -> Callable:
    @wraps(function)
    def batched(batch: PyTree, *shared: PyTree) -> PyTree:
        return jax.vmap(lambda item: function(item, *shared))(batch)

    return batched


def stack(trees: Sequence) -> PyTree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def unstack(tree: PyTree) -> list:
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]
