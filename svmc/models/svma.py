"""SvM-a: means, concentrations and weights that all vary with the location.

The field is the natural parameter z, so a component is vague where its flow stops or turns.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from svmc.data import Directions
from svmc.models.base import Kernels
from svmc.models.defaults import local_concentration, rounded, spread_of
from svmc.models.directional import DirectionModel, Natural
from svmc.models.priors import Amplitude, GaussianProcess, Normal, Priors
from svmc.support.errors import InputError, check_positive

LEAST_SCALE = 10.0
LOGIT_SD = 1.5


@dataclass(frozen=True, repr=False)
class SvMa(DirectionModel):
    """A mixture of K von Mises-Fisher distributions with fields of natural parameters and weights.

    `scale` is the order of the concentrations, and `roots` says whether the kernel sees the square
    roots of the locations. `None` is chosen from the training data.
    """

    K: int = 1
    kernel: Kernels = None
    scale: float | None = None
    roots: bool | None = None

    tolerance: ClassVar[float] = 1e-4  # z is then within a hundredth of its amplitude

    def prior(self, data: Directions) -> Priors:
        K, D = self.K, data.directions.shape[1]
        logits = int(K > 1)  # for each component; a lone one needs none
        return {
            "mu": Normal((K, D), sd=self.scale),
            "level": Normal((K, logits), sd=LOGIT_SD),
            "field": GaussianProcess(self.kernels, mean=np.zeros((K, D + logits))),
            "amplitude": Amplitude((K, 1), "field", range(D), median=self.scale),
            "weight_amplitude": Amplitude((logits,), "field", range(D, D + 1), 2 * LOGIT_SD, 0.5),
        }

    @staticmethod
    def likelihood(
        mu: Float[Array, "K D"], level: Float[Array, "K 1"], field: Float[Array, "K D+1 n"]
    ) -> Natural:
        D = mu.shape[1]
        z = mu[:, :, None] + field[:, :D]
        logit = (level[:, :, None] + field[:, D:]).sum(axis=1)
        return Natural(jax.nn.log_softmax(logit, axis=0), z)

    def in_words(self) -> list[str]:
        scale = "scale" if self.scale is None else f"{self.scale:g}"
        return [
            f"f, g ~ GP(0, {' or '.join(map(repr, self.kernels))})",
            f"rho mean = z = mu + a f, mu ~ Normal(0, {scale}), a ~ LogNormal({scale}, 1)",
            f"weight = softmax(c + b g), c ~ Normal(0, {LOGIT_SD:g}), "
            f"b ~ LogNormal({2 * LOGIT_SD:g}, 0.5)",
        ]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scale is not None:
            self._set("scale", check_positive("scale", self.scale))
        if self.roots not in (None, True, False):
            raise InputError(f"roots must be True, False or None, not {self.roots!r}.")

    def coordinates(self, locations: np.ndarray) -> np.ndarray:
        if self.roots and locations.min() < 0:
            raise InputError("roots=True needs locations of 0 or more, such as shares.")
        return np.sqrt(locations) if self.roots else locations

    def resolve(self, data: Directions) -> Self:
        model = self.updated(roots=data.parts is not None) if self.roots is None else self
        x = model.coordinates(data.locations)
        if self.scale is None:
            rho = local_concentration(x, data.directions)
            model = model.updated(scale=rounded(max(LEAST_SCALE, rho)))
        return model.with_omega(rounded(spread_of(x)) or 1.0).with_learned_amplitudes()

    def for_simulation(self, D: int, rho: np.ndarray) -> Self:
        return self.updated(scale=self.scale or float(rho.max()))
