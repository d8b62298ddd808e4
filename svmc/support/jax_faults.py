"""The way around a fault of JAX 0.10.2, which is the only version that Python 3.11 can have.

On a CPU it can get a fused sum wrong, in silence (JAX issue 39103). svmc's own programs are
compiled without such fusions, but a user's `jax.jit` of a log density has only the process's flags.
"""

import os
from functools import cache
from importlib.metadata import version
from typing import Any

from svmc.support.errors import InputError

FAULTY, FLAG = "0.10.2", "--xla_cpu_experimental_ynn_fusion_type"
SAFE_ROWS = 16_384  # over no more than these, it has not been seen to get a sum wrong


def avoid_wrong_sums() -> None:
    """Turn the faulty fusion off for this process. XLA reads its flags once, when JAX starts."""
    flags = os.environ.get("XLA_FLAGS", "")
    if version("jaxlib") == FAULTY and FLAG not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {FLAG}=-reduce".strip()


def require_right_sums(arguments: Any, rows: int) -> None:
    """Refuse to be compiled by a JAX that started too early for `avoid_wrong_sums`."""
    import jax  # here, so that importing svmc does not import it

    traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(arguments))
    if traced and rows > SAFE_ROWS and not _sums_are_right():
        raise InputError(
            f"JAX {FAULTY} gets some sums wrong in this process, where it started before svmc was "
            f"imported. Import svmc first, or set XLA_FLAGS={FLAG}=-reduce."
        )


@cache
def _sums_are_right() -> bool:
    import jax
    import numpy as np

    rows, matrix = np.arange(160_000, dtype="f4").reshape(-1, 8), np.eye(2, 6, dtype="f4")
    program = jax.jit(jax.vmap(lambda row: row[:2] + (matrix * row[2:]).sum(axis=1)))
    return bool(np.allclose(program.lower(rows).compile()(rows), rows[:, :2] + rows[:, 2:4]))
