"""What the chains sample: a posterior, with what the sampler has prepared for it."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Int

from svmc.gp.basis import Basis
from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference.float32 import lowered, two_way
from svmc.inference.metric.head import with_head
from svmc.inference.metric.patterns import Patterns
from svmc.models import Model
from svmc.models.directional import Projected
from svmc.models.posterior import Posterior
from svmc.models.priors import KernelScale

RANDOM_PROBES, REMOTE_PROBES = 24, 8


class Target(NamedTuple):
    posterior: Posterior
    in_float32: Posterior  # without its process: the part of `for_gradients` that chains share
    probes: Int[AnyArray, " probes"]  # the observations at which the mixture is watched
    may_have_modes: Bool[AnyArray, ""]
    patterns: Patterns | None = None  # where a kernel's scale is learned

    @classmethod
    def of(cls, model: Model, data: Any, bases: tuple[Basis, ...]) -> Self:
        (posterior, padded), patterns = model.padded(data, bases), None
        if posterior.process is not None and posterior.having(KernelScale):
            x = model.coordinates(model.locations(padded))
            patterns = Patterns.of(posterior.process, model.kernels, bases[: len(model.kernels)], x)
        probes = choose_probes(model.locations(data))
        copy = lowered(replace(posterior, process=None))
        return cls(posterior, copy, probes, np.array(_may_have_modes(posterior)), patterns)

    def for_gradients(self, params: Params, head: Any = None) -> Posterior:
        """A float32 copy at the omega of `params`, and by default with the whole basis."""
        process = with_head(self.posterior, params, head).process
        return replace(self.in_float32, process=process and two_way(process))


def _may_have_modes(posterior: Posterior) -> bool:
    """Components can share the data out in several ways, and z / |z| can turn either way."""
    shapes = {name: jax.ShapeDtypeStruct(shape, "f4") for name, shape in posterior.shapes.items()}

    def mixture(params: Params) -> tuple[Any, AnyArray]:
        found = posterior.mixture(params, posterior.fields(params))
        return found, found.log_joint(posterior.observed)

    found, log_joint = jax.eval_shape(mixture, shapes)
    return isinstance(found, Projected) or len(log_joint) > 1


def choose_probes(locations: np.ndarray) -> np.ndarray:
    """Typical observations, then the farthest from those."""

    def squared_distance(i: int) -> np.ndarray:
        return np.sum((locations - locations[i]) ** 2, axis=1)

    probes = list(np.random.default_rng(0).permutation(len(locations))[:RANDOM_PROBES])
    gap = np.min([squared_distance(i) for i in probes], axis=0)
    while len(probes) < min(len(locations), RANDOM_PROBES + REMOTE_PROBES):
        probes.append(np.argmax(gap))
        gap = np.minimum(gap, squared_distance(probes[-1]))
    return np.array(probes, np.int32)
