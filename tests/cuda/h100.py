"""XLA's whole GPU compiler, for H100 cards that this machine does not have."""

from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from svmc.support import compiling
from svmc.support.compiling import jitted
from svmc.support.devices import platform

CARD = Path(__file__).with_name("h100.txtpb").read_text()
CARDS = topologies.get_topology_desc("node", "cuda", target_config=CARD, topology="1x1x4").devices
NO_CARD = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}  # both run kernels


class Call(NamedTuple):
    """A program that svmc ran, on CPU devices that stand in for the cards."""

    function: Any
    arguments: tuple
    x64: bool

    @property
    def name(self):
        return getattr(self.function, "func", self.function).__name__

    @property
    def cards(self):
        arrays = [x for x in jax.tree.leaves(self.arguments) if isinstance(x, jax.Array)]
        return max((len(x.sharding.device_set) for x in arrays), default=1)

    def lowered(self, cards):
        """Traced anew as for a GPU, with the options and shardings that it would have there."""
        mesh = Mesh(np.array(CARDS[:cards]), ("rows",))

        def on_cards(x):
            spec = getattr(getattr(x, "sharding", None), "spec", PartitionSpec())
            dtype = jax.dtypes.canonicalize_dtype(np.asarray(x).dtype)
            return jax.ShapeDtypeStruct(np.shape(x), dtype, sharding=NamedSharding(mesh, spec))

        with jax.enable_x64(self.x64), jax.default_device(CARDS[0]):
            shapes = jax.tree.map(on_cards, self.arguments)
            return jitted(self.function, platform()).lower(*shapes)


def record_calls(monkeypatch):
    """Return a dict that gains each distinct program as svmc runs it."""
    calls = {}

    def recording(function, where):
        def call(*arguments):
            leaves, tree = jax.tree.flatten(arguments)
            form = function, tree, str([jax.typeof(x) for x in leaves])
            calls.setdefault(form, Call(function, arguments, jax.enable_x64.value))
            return jitted(function, where)(*arguments)

        return call

    monkeypatch.setattr(compiling, "jitted", recording)
    return calls
