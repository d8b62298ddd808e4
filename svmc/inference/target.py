"""What the chains sample: a posterior on its devices, with what the sampler has prepared for it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Int, PyTree

from svmc.data.history import Data
from svmc.gp.basis import Basis
from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference import sharding
from svmc.inference.float32 import lowered, two_way
from svmc.inference.metric.head import with_head
from svmc.inference.metric.patterns import Patterns, pattern_bases
from svmc.inference.placement import Placement
from svmc.models import Model
from svmc.models.directional import Projected
from svmc.models.posterior import Mixture, Posterior
from svmc.models.priors import KernelScale
from svmc.support.compiling import numbers_in
from svmc.support.devices import on_cpu
from svmc.support.memory import require_memory

RANDOM_PROBES, REMOTE_PROBES = 24, 8
WORKING_BYTES = 100  # that a chain needs for each component and each number that is observed


class Target(NamedTuple):
    """Arrays with a value for each row are on the devices, and all the others are NumPy's."""

    posterior: Posterior
    in_float32: Posterior  # without its process: the part of `for_gradients` that chains share
    probes: Int[AnyArray, " probes"]  # the rows at which the mixture is watched
    may_have_modes: Bool[AnyArray, ""]
    patterns: Patterns | None  # where a kernel's scale is learned
    placement: Placement

    @classmethod
    def of(
        cls,
        model: Model,
        data: Data,
        bases: tuple[Basis, ...],
        placement: Placement = Placement(),  # noqa: B008
        chains: int = 1,
    ) -> Self:
        """Prepare a resolved model. It is refused if the chains would not fit on a device."""
        numbers = model.row_numbers(data, count := len(placement.row_devices))
        probes = _probes(model.locations(data), numbers.ravel())
        choose = partial(pattern_bases, model.kernels, bases, _coordinates(model, data))
        of_patterns = placement.processes.from_first(choose) if model.learns_scales else ()

        def shard(index: int, device: jax.Device) -> PyTree:
            own = model.shard(data, index, count)
            posterior = replace(model.joined(own, bases), real=numbers[index] >= 0)
            posterior, patterns = posterior.as_shard() if count > 1 else posterior, None
            if of_patterns and posterior.process:
                x = _coordinates(model, own)
                patterns = Patterns.of(posterior.process, model.kernels, of_patterns, x)
            in_float32 = lowered(replace(posterior, process=None))
            sized = placement.sized_for(_chain_bytes(posterior, model.K))
            made = cls(posterior, in_float32, probes, _may_have_modes(posterior), patterns, sized)
            made._require_room(device, model.K, chains, len(data))
            # A lone shard is tied to no device, since batches of chains may run on several.
            return made.map_rows(partial(jax.device_put, device=device if count > 1 else None))

        if count == 1:
            return shard(0, placement.devices[0])
        shards = [shard(index, device) for index, device in sharding.own_shards(placement)]
        whole = sharding.joined(shards, placement)
        exact, quick = whole.posterior.resized(), whole.in_float32.resized()
        return whole._replace(posterior=exact, in_float32=quick)

    @property
    def shares_metric(self) -> bool:
        """Whether one metric serves all the chains, as it does if they have one mode to go to.

        It is then estimated once and held once, and a batch applies it as one matrix product.
        """
        return self.patterns is None and not self.may_have_modes

    def for_gradients(self, params: Params, head: AnyArray | None = None) -> Posterior:
        """A float32 copy at the omega of `params`, and by default with the whole basis."""
        process = lowered(with_head(self.posterior, params, head).process)
        return replace(
            self.in_float32, process=two_way(process) if process and on_cpu() else process
        )

    def map_rows(self, function: Callable) -> Self:
        """Apply the function to each array whose last axis counts observations, or their shards."""
        exact, quick = (each.map_rows(function) for each in (self.posterior, self.in_float32))
        patterns = self.patterns and self.patterns._replace(
            functions=function(self.patterns.functions)
        )
        return self._replace(posterior=exact, in_float32=quick, patterns=patterns)

    def _require_room(self, device: jax.Device, K: int, chains: int, observations: int) -> None:
        held = sum(leaf.nbytes for leaf in jax.tree.leaves(self))
        require_memory(
            2 * held + self.placement.at_once(chains) * _chain_bytes(self.posterior, K),
            f"Sampling with {observations:,} moves and "
            f"{self.posterior.shapes.get('field', (0,))[-1]:,} basis functions",
            "Use fewer chains, components or parts, or a larger omega; or split the rows over "
            "more devices, with chain_method=rows.",
            device,
        )


def _coordinates(model: Model, data: Data) -> np.ndarray:
    return model.coordinates(model.locations(data))


def _chain_bytes(posterior: Posterior, K: int) -> float:
    """A rough bound on a chain's working arrays. Where omega is learned, each has its own basis."""
    basis = sum(leaf.nbytes for leaf in jax.tree.leaves(posterior.process))
    copies = 3 if "omega" in posterior.having(KernelScale) else 1
    return copies * basis + WORKING_BYTES * K * numbers_in(posterior.observed)


def _may_have_modes(posterior: Posterior) -> np.ndarray:
    """Components can share the data out in several ways, and z / |z| can turn either way."""
    shapes = {name: jax.ShapeDtypeStruct(shape, "f4") for name, shape in posterior.shapes.items()}

    def mixture(params: Params, posterior: Posterior) -> tuple[Mixture, AnyArray]:
        found = posterior.mixture(params, posterior.fields(params))
        return found, found.log_joint(posterior.observed)

    found, log_joint = jax.eval_shape(mixture, shapes, posterior)
    return np.array(isinstance(found, Projected) or len(log_joint) > 1)


def _probes(locations: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return their places among rows with these numbers. They are the same however those lie."""
    places = np.flatnonzero(numbers >= 0)
    places = places[np.argsort(numbers[places])]
    return places[choose_probes(locations[numbers[places]])].astype(np.int32)


def choose_probes(locations: np.ndarray) -> np.ndarray:
    """Typical observations, then the farthest from those."""
    probes = list(np.random.default_rng(0).permutation(len(locations))[:RANDOM_PROBES])
    gap = np.full(len(locations), np.inf)
    for i in range(min(len(locations), RANDOM_PROBES + REMOTE_PROBES)):
        if i == len(probes):
            probes.append(np.argmax(gap))
        gap = np.minimum(gap, np.sum((locations - locations[probes[i]]) ** 2, axis=1))
    return np.array(probes, np.int32)
