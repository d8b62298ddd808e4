"""Mixtures of von Mises-Fisher distributions, which the models of directions are made of.

The last axis of each array is the location, and has length 1 where nothing varies.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from svmc import vmf
from svmc.data import Directions
from svmc.data.directions import check_data
from svmc.errors import check_positive
from svmc.gp.kernels import AnyArray
from svmc.models.base import Model
from svmc.models.posterior import Quantities
from svmc.vmf.table import HIGHEST, tabulate, tabulated_log_density

FLAT = 1e-6  # a concentration as good as 0, which keeps the gradient of |z| finite


class UnitVectors(NamedTuple):
    """Observed directions, with the normaliser's table for their dimension."""

    y: Float[AnyArray, "D n"]
    table: Float[AnyArray, "intervals 4"]

    @classmethod
    def of(cls, directions: np.ndarray) -> Self:
        return cls(np.ascontiguousarray(directions.T), tabulate(directions.shape[1]))


class DirectionModel(Model):
    """A model of unit vectors."""

    tau: float = 5.0
    varsigma: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("tau", check_positive("tau", self.tau))
        self._set("varsigma", check_positive("varsigma", self.varsigma, zero=True))

    def accept(self, data: Any) -> Directions:
        check_data(data)
        return data

    def observe(self, data: Directions) -> UnitVectors:
        return UnitVectors.of(data.directions)

    def for_simulation(self, D: int, rho: np.ndarray) -> Self:
        """This model with a value for whatever a fit would take from observed directions."""
        return self


class Natural(NamedTuple):
    """y ~ vMF(z / |z|, |z|). The log density is z.y less a normaliser, and is smooth at z = 0."""

    log_weight: Float[Array, "K #n"]
    z: Float[Array, "K D n"]

    @property
    def log_rho(self) -> Float[Array, "K n"]:
        return jnp.log(jnp.sum(self.z**2, axis=1) + FLAT**2) / 2

    def log_joint(self, observed: UnitVectors) -> Float[Array, "K n"]:
        log_rho = self.log_rho
        peak = tabulated_log_density(observed.table, log_rho, jnp.zeros_like(log_rho))
        below_peak = jnp.exp(log_rho) - jnp.sum(self.z * observed.y[None], axis=1)
        return self.log_weight + peak - below_peak

    def describe(self) -> Quantities:
        return self.projected().describe()

    def projected(self) -> "Projected":
        return Projected(self.log_weight, self.z, self.log_rho)


class Projected(NamedTuple):
    """y ~ vMF(z / |z|, rho). The length of z means nothing, and at 0 there is no mean."""

    log_weight: Float[Array, "K #n"]
    z: Float[Array, "K D #n"]
    log_rho: Float[Array, "K #n"]

    @property
    def mean(self) -> Float[Array, "K D #n"]:
        return self.z / jnp.sqrt(jnp.sum(self.z**2, axis=1, keepdims=True))

    def versine(self, y: Float[Array, "D n"]) -> Float[Array, "K n"]:
        """1 - mean.y, as half a squared chord so that it keeps its digits near 0."""
        return jnp.sum((self.mean - y[None]) ** 2, axis=1) / 2

    def log_joint(self, observed: UnitVectors) -> Float[Array, "K n"]:
        density = tabulated_log_density(observed.table, self.log_rho, self.versine(observed.y))
        return self.log_weight + density

    def describe(self) -> Quantities:
        weight = jnp.exp(self.log_weight)
        return {"weight": weight, "nu": self.log_rho, "mean_direction": self.mean.mT}

    def projected(self) -> "Projected":
        return self

    def sample(
        self, label_key: Array, direction_key: Array, n: int
    ) -> tuple[Int[Array, " n"], Float[Array, "n D"]]:
        """A label and a direction at each of `n` locations."""
        (K, D, _), everywhere = self.z.shape, jnp.arange(n)
        labels = jax.random.categorical(label_key, jnp.broadcast_to(self.log_weight, (K, n)), 0)
        mean = jnp.broadcast_to(self.mean, (K, D, n))[labels, :, everywhere]
        log_rho = jnp.broadcast_to(self.log_rho, (K, n))[labels, everywhere]
        return labels, vmf.sample(direction_key, mean, jnp.exp(jnp.minimum(log_rho, HIGHEST)))
