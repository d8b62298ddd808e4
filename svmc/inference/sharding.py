"""Arrays whose last axis is split over devices, with `jax.sharding`.

A shard is the posterior of some of the rows. Each process builds those of its own devices, and they
are joined into one posterior whose arrays no process holds whole. Compiled code takes that like any
other, and XLA adds the exchanges that its sums over the rows need.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from svmc.gp.kernels import AnyArray
from svmc.inference.placement import Placement

Tree = TypeVar("Tree")


def _by_rows(devices: Sequence[jax.Device], ndim: int) -> NamedSharding:
    last_axis = PartitionSpec(*[None] * (ndim - 1), "rows")
    return NamedSharding(Mesh(np.array(devices), ("rows",)), last_axis)


def own_shards(placement: Placement) -> list[tuple[int, jax.Device]]:
    """Return the number and the device of each shard that this process holds."""
    numbered = enumerate(placement.row_devices)
    return [(i, device) for i, device in numbered if device.process_index == jax.process_index()]


def joined(shards: list[Tree], placement: Placement) -> Tree:
    """Join the arrays that each shard has put on its device. The shards agree on all the rest."""
    devices = placement.row_devices

    def join(*pieces: AnyArray) -> AnyArray:
        if not isinstance(first := pieces[0], jax.Array):
            return first
        shape = (*first.shape[:-1], len(devices) * first.shape[-1])
        sharding = _by_rows(devices, first.ndim)
        return jax.make_array_from_single_device_arrays(shape, sharding, list(pieces))

    return placement.processes.agreed(jax.tree.map(join, *shards))


def replicated(tree: Tree, beside: AnyArray) -> Tree:
    """Tell the compiler that each device that has some of `beside` holds these arrays whole."""
    if (mesh := jax.typeof(beside).sharding.mesh).empty:
        return tree
    return jax.lax.with_sharding_constraint(tree, NamedSharding(mesh, PartitionSpec()))


def summed_over_shards(function: Callable, arguments: tuple, placement: Placement) -> PyTree:
    """Add up a NumPy function of each shard. An argument on a device has rows on its last axis."""
    if len(devices := placement.row_devices) == 1:
        return function(*jax.device_get(arguments))

    def on(device: jax.Device) -> tuple:
        def piece(x: AnyArray) -> AnyArray:
            if not isinstance(x, jax.Array):
                return x
            shards = jax.device_put(x, _by_rows(devices, x.ndim)).addressable_shards
            return next(np.asarray(shard.data) for shard in shards if shard.device == device)

        return jax.tree.map(piece, arguments)

    terms = [function(*on(device)) for _, device in own_shards(placement)]
    return placement.processes.added_up(jax.tree.map(lambda *each: sum(each), *terms))
