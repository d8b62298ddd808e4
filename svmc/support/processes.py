"""The processes that share a fit, by way of `jax.distributed`.

Each runs the same Python, and so must come to each of these calls at the same point.
"""

import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental.multihost_utils import (
    broadcast_one_to_all,
    process_allgather,
    sync_global_devices,
)
from jaxtyping import PyTree

from svmc.support.errors import InputError

Value = TypeVar("Value")
TRANSPORTS = ("gloo", "nccl")  # of which the errors mean that a process cannot be reached


@dataclass(frozen=True)
class Processes:
    """All of the job's processes if `together`, and else this one alone."""

    together: bool = False

    @property
    def count(self) -> int:
        return jax.process_count() if self.together else 1

    @property
    def is_first(self) -> bool:
        """Whether this is the one process that reads checkpoints and writes files."""
        return not self.together or jax.process_index() == 0

    def from_first(self, work: Callable[[], Value]) -> Value:
        """Do the work in the first process. All get its result, or raise its `InputError`."""
        if not self.together:
            return work()
        try:
            outcome: Any = work() if self.is_first else None
        except InputError as error:
            outcome = error
        written = np.frombuffer(pickle.dumps(outcome), np.uint8)
        size = int(broadcast_one_to_all(np.uint32(len(written))))
        outcome = pickle.loads(broadcast_one_to_all(np.resize(written, size)).tobytes())
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def agreed(self, tree: Value) -> Value:
        """Return the tree with the first process's values, in all that is not yet on a device.

        The last bits of NumPy's results differ between kinds of processor.
        """
        if not self.together:
            return tree
        leaves, structure = jax.tree.flatten(tree)
        on_host = {i: np.asarray(x) for i, x in enumerate(leaves) if not isinstance(x, jax.Array)}
        on_host = broadcast_one_to_all(on_host)
        return jax.tree.unflatten(structure, [on_host.get(i, x) for i, x in enumerate(leaves)])

    def added_up(self, tree: Value) -> Value:
        """Return the sum of each array over the processes."""
        if not self.together:
            return tree
        return jax.tree.map(lambda x: process_allgather(x).sum(axis=0) if x.size else x, tree)

    def require_same(self, tree: PyTree, otherwise: str) -> None:
        """Raise an `InputError` with this message if the processes' values differ."""
        if self.together:
            checksum = 0
            for leaf in jax.tree.leaves(tree):
                checksum = zlib.crc32(np.ascontiguousarray(leaf).data, checksum)
            if np.ptp(process_allgather(np.uint32(checksum))):
                raise InputError(otherwise)

    def disband(self) -> None:
        """Wait for the others, after which each may end when it likes."""
        if self.together:
            sync_global_devices("disband")
            jax.distributed.shutdown()

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Say so when an exchange fails because another process has gone."""
        try:
            yield
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if not (self.together and any(name in str(error).lower() for name in TRANSPORTS)):
                raise
            raise InputError(
                "Another process of this job has stopped, or cannot be reached. Start the job "
                "again: it resumes from its checkpoint."
            ) from error


def to_host(tree: PyTree) -> PyTree:
    """Return each array whole and as NumPy's, though other processes may hold some of it."""

    def whole(x: Any) -> np.ndarray:
        is_here = not isinstance(x, jax.Array) or x.is_fully_addressable or x.is_fully_replicated
        return np.asarray(x) if is_here else process_allgather(x, tiled=True)

    return jax.tree.map(whole, tree)
