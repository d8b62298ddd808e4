"""Compiling, with the CPU compiler options that suit many small array operations."""

import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from threading import Lock
from typing import Any
from uuid import uuid4

import jax

from svmc import caching

SAFE_ROWS = 16_384  # over no more than these, JAX 0.10.2 has not been seen to get a sum wrong
# They apply to one compilation and change no global setting. Each is used where XLA knows it.
OPTIONS = {
    # A matrix product fused with the arithmetic before it runs several times slower. And in JAX
    # 0.10.2 a sum that is fused so can be wrong, in silence (JAX issue 39103).
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_prefer_vector_width": 512,
    # The older emitters compile in half the time. They do not vectorise a loop that works in
    # place, which is what `stored` prevents.
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,  # compiles in 70% of the time, and runs as fast
    "xla_disable_hlo_passes": ",".join(
        [
            # Loops split by the number of cores round differently, and chains use the cores anyway.
            "cpu-parallel-task-assigner",
            # The first would take out the barriers of `stored`, and the second fails on them.
            "cse_barrier_expander",
            "small-while-loop-hoisting",
        ]
    ),
}


@cache
def known_options() -> dict[str, Any]:
    def accepted(options: dict[str, Any]) -> bool:
        with suppress(jax.errors.JaxRuntimeError):
            return bool(jax.jit(lambda: 0).lower().compile(options))
        return False

    return OPTIONS if accepted(OPTIONS) else {k: x for k, x in OPTIONS.items() if accepted({k: x})}


class CachedFunction:
    """A function of arrays that is compiled for each form of its arguments, and kept on disk.

    Unlike `jax.jit`, it is only for calls from outside compiled code.
    """

    def __init__(self, function: Callable) -> None:
        self.function, self.lock = function, Lock()
        self.programs: dict[tuple, jax.stages.Compiled] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.program(*arguments)(*arguments)

    def program(self, *arguments: Any) -> jax.stages.Compiled:
        """That for these arguments. Of threads that ask for it at once, one makes it."""
        leaves, tree = jax.tree.flatten((arguments, {}))
        form = tree, tuple(map(jax.typeof, leaves)), jax.enable_x64.value, jax.default_device.value
        with self.lock:
            if form not in self.programs:
                self.programs[form] = self._load_or_compile(arguments, tree, str(form[1]))
            return self.programs[form]

    def _load_or_compile(self, arguments: tuple, tree: Any, types: str) -> jax.stages.Compiled:
        suffix = uuid4().hex
        lowered = cache(partial(_lower, self.function, arguments, suffix))  # only if it is needed
        identity = caching.identity((self.function, tree, types))
        path = caching.entry(identity or caching.contents(lowered(), without=suffix))
        if path and (program := caching.load(path, tree)):
            return program
        program = lowered().compile(known_options())
        if path:
            caching.save(path, program)
        return program


def _lower(function: Callable, arguments: tuple, suffix: str) -> jax.stages.Lowered:
    """Under a name with a new `suffix`, which JAX's own cache cannot know.

    A program that comes out of that cache loses its machine code if it is saved again. Unused
    arguments are kept, so that the program's text says which of them it reads.
    """
    renamed = partial(function)
    renamed.__name__ = f"{getattr(function, '__name__', 'partial')}_{suffix}"  # type: ignore[attr-defined]
    return jax.jit(renamed, keep_unused=True).lower(*arguments)


@cache
def compiled(function: Callable) -> CachedFunction:
    """The one `CachedFunction` of this function. It serves as a decorator too."""
    return CachedFunction(function)


def usable_cores() -> int:
    """More threads than this would only push each other's arrays out of the caches."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def numbers_in(data: Any) -> int:
    """A mask has none."""
    return sum(x.size for x in jax.tree.leaves(data) if x.dtype != bool)


def stored(array: jax.Array) -> jax.Array:
    """The same array, which is computed once and into a buffer of its own, as is its gradient.

    XLA would else repeat it in every loop that reads it. The extra axis keeps XLA from writing it
    over one of its inputs.
    """
    return jax.lax.optimization_barrier(array[None])[0]


def in_turn(function: Callable, *stacks: Any) -> Any:
    """`function` of each matrix in turn, where it calls LAPACK.

    Given a whole stack, jaxlib hands the pieces to XLA's threads and waits. If every thread is
    waiting so, as when each runs a chain, the program hangs.
    """
    return jax.lax.map(lambda matrices: function(*matrices), stacks)


def warn_of_wrong_sums(arguments: Any, rows: int) -> None:
    """For a function that users may give to their own `jit`, which lacks `OPTIONS`."""
    traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(arguments))
    faulty = jax.__version__ == "0.10.2" and "ynn_fusion_type" not in os.getenv("XLA_FLAGS", "")
    if traced and faulty and rows > SAFE_ROWS:
        warnings.warn(
            f"Under jax.jit on a CPU, JAX 0.10.2 can get sums over more than {SAFE_ROWS:,} rows "
            "wrong, in silence. Upgrade JAX, or set "
            "XLA_FLAGS=--xla_cpu_experimental_ynn_fusion_type=-reduce. svmc.fit is not affected.",
            stacklevel=3,
        )
