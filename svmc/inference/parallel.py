"""Three ways to advance several chains by one chunk. They take and give NumPy arrays."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from svmc.compiling import compiled, usable_cores
from svmc.errors import InputError
from svmc.inference.mcmc.gibbs import Plan, run_chunk
from svmc.inference.mcmc.integrator import LARGEST_STEP
from svmc.inference.state import Chain, Trace
from svmc.inference.target import Target

Runner = Callable[..., list[tuple[Chain, Trace]]]  # (chains, target, plan)


def all_chains(chains: Chain, target: Target, plan: Plan) -> tuple[Chain, Trace]:
    return jax.vmap(run_chunk, in_axes=(0, None, None))(chains, target, plan)


def stack(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def unstack(tree: Any) -> list[Any]:
    leaves, structure = jax.tree.flatten(jax.device_get(tree))
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]


def in_threads(function: Callable, items: Iterable) -> list:
    """`map` on threads, which are given this thread's JAX settings."""
    x64, device = jax.enable_x64.value, jax.default_device.value

    def call(item: Any) -> Any:
        with jax.enable_x64(x64), jax.default_device(device):
            return function(item)

    with ThreadPoolExecutor(usable_cores()) as pool:
        return list(pool.map(call, items))


def threaded(chains: list[Chain], target: Target, plan: Plan) -> list[tuple[Chain, Trace]]:
    one_chain = compiled(run_chunk)
    return in_threads(lambda chain: jax.device_get(one_chain(chain, target, plan)), chains)


def in_step(chains: list[Chain], plan: Plan) -> Plan:
    """Vmapped chains wait for the longest trajectory, so none gets more than the median chain."""
    if "joint" not in chains[0].tuning.steps:
        return plan
    median = np.exp(np.median([chain.tuning.steps["joint"].log_step_size_avg for chain in chains]))
    return plan._replace(short_step=np.clip(np.float64(median), plan.short_step, LARGEST_STEP))


def vmapped(chains: list[Chain], target: Target, plan: Plan) -> list[tuple[Chain, Trace]]:
    return unstack(compiled(all_chains)(stack(chains), target, in_step(chains, plan)))


@cache
def _over_devices(devices: tuple) -> Callable:
    split, whole = PartitionSpec("chain"), PartitionSpec()
    return compiled(
        jax.shard_map(
            all_chains,
            mesh=Mesh(np.array(devices), ("chain",)),
            in_specs=(split, whole, whole),
            out_specs=split,
            check_vma=False,
        )
    )


def sharded(chains: list[Chain], target: Target, plan: Plan) -> list[tuple[Chain, Trace]]:
    """Vmapped on each of as many devices as divide the chains evenly."""
    devices = jax.devices(jax.default_device.value.platform)
    count = max(i for i in range(1, len(devices) + 1) if len(chains) % i == 0)
    over_devices = _over_devices(tuple(devices[:count]))
    return unstack(over_devices(stack(chains), target, in_step(chains, plan)))


RUNNERS: dict[str, Runner] = {"threads": threaded, "vmap": vmapped, "shard": sharded}


def find_devices(kind: str) -> list:
    try:
        return jax.devices(None if kind == "auto" else kind)
    except RuntimeError:
        raise InputError(
            f"device={kind} was asked for, but JAX finds none here. For an NVIDIA GPU, install "
            "svmc with its `cuda` extra and check that the job was given one; or use device=cpu."
        ) from None


def best_method(devices: list) -> str:
    """On a CPU, threads beat vmap, under which every loop waits for the slowest chain."""
    if len(devices) > 1:
        return "shard"
    return "threads" if devices[0].platform == "cpu" else "vmap"
