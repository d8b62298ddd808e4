"""Mixtures of von Mises-Fisher distributions, which the models of directions are made of.

The last axis of each array is the location, and has length 1 where nothing varies.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from svmc import vmf
from svmc.data import Directions
from svmc.data.directions import check_data
from svmc.gp.kernels import AnyArray
from svmc.models.base import Model
from svmc.models.posterior import Quantities
from svmc.support.compiling import stored
from svmc.support.errors import check_positive
from svmc.vmf.series import concentration, quick_log_peak

FLAT = 1e-6  # a concentration as good as 0, which keeps the gradient of |z| finite


class UnitVectors(NamedTuple):
    """Observed directions."""

    y: Float[AnyArray, "D n"]

    @classmethod
    def of(cls, directions: np.ndarray) -> Self:
        return cls(np.ascontiguousarray(directions.T))


class Natural(NamedTuple):
    """y ~ vMF(z / |z|, |z|). The log density is z.y less a normaliser, and is smooth at z = 0."""

    log_weight: Float[Array, "K #n"]
    z: Float[Array, "K D n"]

    @property
    def rho(self) -> Float[Array, "K n"]:
        return jnp.sqrt(jnp.sum(self.z**2, axis=1) + FLAT**2)

    def log_joint(self, observed: UnitVectors) -> Float[Array, "K n"]:
        below_peak = self.rho - jnp.sum(self.z * observed.y[None], axis=1)
        log_peak = quick_log_peak(len(observed.y), self.rho)
        return self.log_weight + log_peak - below_peak

    def describe(self) -> Quantities:
        return self.projected().describe()

    def projected(self) -> "Projected":
        return Projected(self.log_weight, self.z, jnp.log(self.rho))


@jax.custom_jvp
def versine(z: Float[Array, "*K D #n"], y: Float[Array, "*#K D n"]) -> Float[Array, "*K n"]:
    """1 - cos of the angle from z to y, as half a squared chord so that it keeps its digits."""
    return jnp.sum((z / _length(z) - y) ** 2, axis=-2) / 2


@versine.defjvp
def _versine_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Differentiate in closed form, which takes fewer passes over the data."""
    (z, y), (dz, dy) = primals, tangents
    value, mean = versine(z, y), z / _length(z)
    slope = (mean - y - value[..., None, :] * mean) / _length(z)
    return value, jnp.sum(slope * dz + (y - mean) * dy, axis=-2)


def _length(z: Array) -> Array:
    return jnp.sqrt(jnp.sum(z**2, axis=-2, keepdims=True))


def log_density(D: int, rho: Array, versine: Array) -> Array:
    rho, versine = stored(rho), stored(versine)
    return quick_log_peak(D, rho) - rho * versine


class Projected(NamedTuple):
    """y ~ vMF(z / |z|, rho). The length of z means nothing, and at 0 there is no mean."""

    log_weight: Float[Array, "K #n"]
    z: Float[Array, "K D #n"]
    log_rho: Float[Array, "K #n"]

    @property
    def mean(self) -> Float[Array, "K D #n"]:
        return self.z / _length(self.z)

    def versine(self, y: Float[Array, "D n"]) -> Float[Array, "K n"]:
        return versine(self.z, y[None])

    def log_joint(self, observed: UnitVectors, fading: Array | float = 1.0) -> Float[Array, "K n"]:
        """Return the log density with each label, for a rho that is multiplied by `fading`."""
        rho = fading * concentration(stored(self.log_rho))
        given_label = log_density(len(observed.y), rho, self.versine(observed.y))
        return self.log_weight + given_label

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
        return labels, vmf.sample(direction_key, mean, concentration(log_rho))


class DirectionModel(Model):
    """A model of unit vectors, whose `likelihood` gives one of the two mixtures below."""

    Natural = Natural
    Projected = Projected

    tau: float = 5.0
    varsigma: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("tau", check_positive("tau", self.tau))
        self._set("varsigma", check_positive("varsigma", self.varsigma, zero=True))

    def accept(self, data: Directions) -> Directions:
        check_data(data)
        return data

    def observe(self, data: Directions) -> UnitVectors:
        return UnitVectors.of(data.directions)

    def for_simulation(self, D: int, rho: np.ndarray) -> Self:
        """Return this model with a value for whatever a fit would take from observed directions."""
        return self
