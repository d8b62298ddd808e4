"""SvM-p: constant means, with weights that vary with the location."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from svmc.data import Directions
from svmc.models.base import Kernels
from svmc.models.directional import DirectionModel, Projected, UnitVectors
from svmc.models.priors import (
    GaussianProcess,
    LogConcentration,
    Priors,
    UniformDirection,
    log_weights,
)


@dataclass(frozen=True, repr=False)
class SvMp(DirectionModel):
    """A mixture of K von Mises-Fisher distributions whose weights are a softmax of fields.

    `kernel` is one kernel, or one for each of the first K - 1 components.
    """

    K: int
    kernel: Kernels = None

    def prior(self, data: Directions) -> Priors:
        K, D = self.K, data.directions.shape[1]
        return {
            "field": GaussianProcess(self.kernels, mean=np.zeros((K - 1, 1))),
            "mean": UniformDirection((K, D)),
            "nu": LogConcentration((K,), self.tau),
        }

    @staticmethod
    def likelihood(
        field: Float[Array, "K-1 1 n"], mean: Float[Array, "K D"], nu: Float[Array, " K"]
    ) -> Projected:
        return Projected(log_weights(field[:, 0]), z=mean[:, :, None], log_rho=nu[:, None])

    @staticmethod
    def field_likelihood(
        mixture: Projected, labels: Int[Array, " n"], observed: UnitVectors
    ) -> Callable:
        """The labels alone speak of the fields."""

        def pointwise(logit: Float[Array, "1 n"], k: Array, fields: Array) -> Float[Array, " n"]:
            log_weight = log_weights(fields.at[k].set(logit)[:, 0])
            return jnp.take_along_axis(log_weight, labels[None], axis=0)[0]

        return pointwise

    def in_words(self) -> list[str]:
        return [
            f"weight = softmax(f, 0), f ~ GP(0, {' or '.join(map(repr, self.kernels))})",
            "mean ~ uniform on the sphere",
            f"log rho = nu ~ Normal(0, {self.tau:g})",
        ]

    @property
    def groups(self) -> int:
        return self.K - 1
