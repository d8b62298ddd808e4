"""What the chains sample: a posterior, with what the sampler has prepared for it."""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Int

from svmc.gp.basis import Basis
from svmc.gp.kernels import AnyArray
from svmc.inference.metric.patterns import Patterns
from svmc.models import Model
from svmc.models.posterior import Posterior
from svmc.models.priors import KernelScale

RANDOM_PROBES, REMOTE_PROBES = 24, 8


class Target(NamedTuple):
    posterior: Posterior
    probes: Int[AnyArray, " probes"]  # the observations at which the mixture is watched
    patterns: Patterns | None = None  # where a kernel's scale is learned

    @classmethod
    def of(cls, model: Model, data: Any, bases: tuple[Basis, ...]) -> Self:
        posterior, patterns = model.posterior(data, bases), None
        if posterior.process is not None and posterior.having(KernelScale):
            x = model.coordinates(model.locations(data))
            patterns = Patterns.of(posterior.process, model.kernels, bases[: len(model.kernels)], x)
        return cls(posterior, choose_probes(model.locations(data)), patterns)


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
