"""Compiling for the device in use.

Every program of svmc goes through `compiled`. It is traced once for each platform, so code that
asks `on_cpu` leaves no trace of a CPU's needs in a GPU's program.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any

import jax
from jaxtyping import PyTree

from svmc.support.devices import on_cpu, platform

LEVEL = "xla_backend_optimization_level"
# Options apply to one compilation, and change no global setting.
CPU_OPTIONS = {
    # A matrix product fused with the arithmetic before it runs several times slower. And in JAX
    # 0.10.2 a sum that is fused so can be wrong: see `jax_faults`.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_prefer_vector_width": 512,
    # The older emitters compile in half the time. They do not vectorise a loop that works in
    # place, which is what `stored` prevents.
    "xla_cpu_use_fusion_emitters": False,
    LEVEL: 1,  # compiles in 70% of the time, and runs as fast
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
GPU_OPTIONS = {
    # No atomic sums, and no kernels chosen by timing them: a seed then gives the same draws.
    "xla_gpu_deterministic_ops": True,
    # It searches long for tilings of sums along rows, and has found none to use in svmc's programs.
    "xla_disable_hlo_passes": "triton-softmax-rewriter",
}


@cache
def options(platform: str) -> dict[str, Any]:
    """Return the platform's. A level of optimisation in `XLA_FLAGS` takes the place of ours."""
    if platform != "cpu":
        return GPU_OPTIONS if platform == "gpu" else {}
    wanted = dict(CPU_OPTIONS)
    if LEVEL in os.environ.get("XLA_FLAGS", ""):
        del wanted[LEVEL]
    if _xla_knows(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if _xla_knows({name: value})}


def _xla_knows(options: dict[str, Any]) -> bool:
    with suppress(jax.errors.JaxRuntimeError):
        return bool(jax.jit(lambda: 0).lower().compile(options))
    return False


@cache
def jitted(function: Callable, platform: str) -> jax.stages.Wrapped:
    """Return `jax.jit` of the function, with the platform's options and no product in TF32."""

    @wraps(function)
    def at_full_precision(*arguments: PyTree) -> PyTree:
        with jax.default_matmul_precision("highest"):
            return function(*arguments)

    return jax.jit(at_full_precision, compiler_options=options(platform))


def compiled(function: Callable) -> Callable:
    """Return the function as one program for the device in use. It serves as a decorator too.

    Unlike `jax.jit`, it is only for calls from outside compiled code.
    """
    return wraps(function)(lambda *arguments: jitted(function, platform())(*arguments))


def numbers_in(data: PyTree) -> int:
    """Count the elements of the arrays in a pytree."""
    return sum(x.size for x in jax.tree.leaves(data))


def stored(array: jax.Array) -> jax.Array:
    """The same array. A CPU computes it once and into a buffer of its own, as it does its gradient.

    XLA would else repeat it in every loop that reads it. The extra axis keeps XLA from writing it
    over one of its inputs.
    """
    return jax.lax.optimization_barrier(array[None])[0] if on_cpu() else array


def each_matrix(function: Callable, *stacks: PyTree) -> PyTree:
    """Apply a factorisation or a solve to stacks of matrices: at once, but on a CPU in turn.

    Given a whole stack, jaxlib's LAPACK hands the pieces to XLA's threads and waits. If every
    thread is waiting so, as when each runs a chain, the program hangs.
    """
    if on_cpu():
        return jax.lax.map(lambda matrices: function(*matrices), stacks)
    return jax.vmap(function)(*stacks)
