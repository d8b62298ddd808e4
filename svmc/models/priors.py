"""The priors that a model gives to its parameters.

Each parameter is an unconstrained array, and its prior says what `value` the likelihood sees.
Priors are pytrees, so that new numbers need no new compilation.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from svmc.gp.kernels import AnyArray, Kernel
from svmc.gp.process import Params
from svmc.support.compiling import stored

# Only the direction of a constant mean is modelled. Its length is log-normal, clear of 0.
RADIUS_SPREAD = 0.2
MAIN = "field"  # the sampler's name for a model's main field
RENAMED = "'"  # ends the sampler's name for a parameter whose own name it has another use for


@dataclass_transform(frozen_default=True)
@dataclass(frozen=True)
class Prior:
    """Standard normal, unless a subclass says otherwise. Subclasses become pytrees."""

    shape: tuple[int, ...] = field(metadata={"static": True})

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))

    def log_density(self, parameter: Array) -> Float[Array, ""]:
        """Return the log density, up to a constant."""
        return -jnp.sum(parameter**2) / 2

    def draw(self, key: Array) -> Array:
        return jax.random.normal(key, self.shape)

    def value(self, parameter: Array) -> Array:
        return parameter

    def centre(self) -> AnyArray:
        """What stands in for a parameter that is left out."""
        return np.zeros(self.shape, np.float32)

    def precision(self) -> float:
        """A typical curvature of the log density."""
        return 1.0


class Normal(Prior):
    """The value is the mean, plus sd times a standard normal parameter."""

    sd: AnyArray | float = 1.0
    mean: AnyArray | float = 0.0

    def value(self, parameter: Array) -> Array:
        return self.mean + self.sd * parameter


class Unoptimised(Normal):
    """EM leaves it at its random start, since the joint mode lies far from its posterior mass."""


class MainField(Normal):
    """The coefficients of the main field, which the likelihood sees under this `name`."""

    name: str = field(default=MAIN, metadata={"static": True})


class Offset(Prior):
    """A constant that is added to the value of another parameter. Its own shape is empty."""

    of: str = field(metadata={"static": True})
    constant: AnyArray | float = 0.0


class KernelScale(Prior):
    """A learned omega or sigma, standardised. The likelihood sees it only in the fields."""


class Amplitude(Prior):
    """A log-normal factor on some axes of another parameter, which the likelihood sees multiplied.

    The last entry of `shape` is 1, or the number of axes; any before it are the other's groups.
    """

    of: str = field(metadata={"static": True})
    axes: range = field(metadata={"static": True})
    median: AnyArray | float = 1.0
    spread: AnyArray | float = 1.0

    def value(self, parameter: Array) -> Array:
        return self.median * jnp.exp(self.spread * parameter)

    def log_factor(self, parameter: Array, A: int) -> Float[Array, "*G A 1"]:
        """Return the log of the factor on each of the other parameter's A axes."""
        xp, applies = parameter.__array_namespace__(), np.isin(np.arange(A), self.axes)
        return xp.where(applies, xp.log(self.median) + self.spread * parameter, 0)[..., None]


class BlockAmplitudes(Amplitude):
    """A factor for each of B blocks of another parameter's r features. Its own shape is (B,)."""

    members: Float[AnyArray, "B r"] = None
    scale: Float[AnyArray, "A r"] = 1.0  # a further factor, which is fixed

    def log_factor(self, parameter: Array, A: int) -> Float[Array, "... A r"]:
        xp = parameter.__array_namespace__()
        logs = (xp.log(self.median) + self.spread * parameter)[..., None] * self.members
        return xp.log(self.scale) + logs.sum(axis=-2, keepdims=True)


class UnitFeatures(NamedTuple):
    """Further features that a unit keeps in all of its observations.

    A map and groups have hundreds. Held once for each unit, their memory does not grow with the
    number of periods.
    """

    values: Float[AnyArray, "r U"]
    units: Int[AnyArray, " n"]  # of each observation

    def sums(self, coefficients: Float[Array, "T A r"]) -> Float[Array, "T A n/T"]:
        """The last coefficients are theirs."""
        own = coefficients[..., coefficients.shape[-1] - len(self.values) :]
        sums = jnp.matmul(own, self.values, precision="highest")
        units = self.units.reshape(len(own), 1, -1)
        return jnp.take_along_axis(sums, units, axis=-1, mode="promise_in_bounds")


class Linear(Prior):
    """Standard normal coefficients, whose value is a sum of features for each observation.

    If it is `sharded`, its arrays have a further last axis, for blocks of observations that follow
    each other. Every block is laid out as the whole would be.
    """

    features: AnyArray
    by_unit: UnitFeatures | None = field(default=None, kw_only=True)
    sharded: bool = field(default=False, kw_only=True, metadata={"static": True})

    def value(self, parameter: Array) -> Array:
        if not self.sharded:
            return self.sums(parameter)
        each = jax.vmap(lambda shard: shard.sums(parameter), in_axes=-1, out_axes=-2)(self)
        return each.reshape(*each.shape[:-2], -1)

    def sums(self, parameter: Array) -> Array:
        """The value, in one block of observations."""
        raise NotImplementedError

    def as_shard(self) -> Self:
        return replace(jax.tree.map(lambda x: x[..., None], self), sharded=True)

    def unsharded(self) -> Self:
        """The inverse of `as_shard`."""
        if not self.sharded:
            return self
        return replace(jax.tree.map(lambda x: x.squeeze(-1), self), sharded=False)


class Regression(Linear):
    """Coefficients (*G, A, r) on features (r, n). The value is (*G, A, n)."""

    def sums(self, parameter: Array) -> Array:
        leading = parameter[..., : len(self.features)]
        sums = jnp.matmul(leading, self.features, precision="highest")
        if self.by_unit is None:
            return sums
        return sums + self.by_unit.sums(parameter.reshape(1, -1, self.shape[-1])).reshape(
            sums.shape
        )


class PeriodEffects(Linear):
    """A `Regression` with new coefficients in each of T periods, (T, *G, A, r).

    The observations come period by period, as many in each, so the features are (T, r, units). The
    sampler heeds the correlations of only the `leading` features' coefficients.
    """

    leading: int = field(default=1, metadata={"static": True})

    def sums(self, parameter: Array) -> Array:
        T, *shape, r = parameter.shape
        coefficients = parameter.reshape(T, -1, r)
        sums = self._by_period(coefficients[..., : self.features.shape[1]])
        if self.by_unit is not None:
            sums += self.by_unit.sums(coefficients)
        return stored(sums.swapaxes(0, 1)).reshape(*shape, -1)

    def _by_period(self, coefficients: Float[Array, "T A r"]) -> Float[Array, "T A units"]:
        if self.features.shape[1] == 1:  # as a product, its gradient would take five times as long
            return coefficients * self.features
        return jnp.matmul(coefficients, self.features, precision="highest")


class Residual(Prior):
    """Normal(0, sd) for each observation, along the last axis."""

    sd: AnyArray | float

    def value(self, parameter: Array) -> Array:
        return self.sd * parameter

    def centre(self) -> AnyArray:
        return np.zeros((*self.shape[:-1], 1), np.float32)


class LogConcentration(Prior):
    """nu ~ Normal(0, tau) for each component."""

    tau: AnyArray | float

    def log_density(self, parameter: Array) -> Float[Array, ""]:
        return -jnp.sum((parameter / self.tau) ** 2) / 2

    def draw(self, key: Array) -> Array:
        return self.tau * jax.random.normal(key, self.shape)

    def precision(self) -> float:
        return 1 / self.tau**2


class FlatDirichlet(Prior):
    """K weights, as the K - 1 log ratios to the last."""

    def log_density(self, parameter: Array) -> Float[Array, ""]:
        return log_weights(parameter).sum()  # the density is flat, so only the Jacobian is left

    def draw(self, key: Array) -> Array:
        logs = jnp.log(jax.random.exponential(key, (self.shape[0] + 1,)))
        return logs[:-1] - logs[-1]


class UniformDirection(Prior):
    """K vectors whose directions are uniform on the sphere."""

    def log_density(self, parameter: Array) -> Float[Array, ""]:
        log_radius = jnp.log(jnp.sum(parameter**2, axis=1)) / 2
        return -jnp.sum((log_radius / RADIUS_SPREAD) ** 2 / 2 + self.shape[1] * log_radius)

    def draw(self, key: Array) -> Array:
        direction, length = jax.random.split(key)
        vectors = jax.random.normal(direction, self.shape)
        radius = jnp.exp(RADIUS_SPREAD * jax.random.normal(length, (self.shape[0], 1)))
        return radius * vectors / jnp.linalg.norm(vectors, axis=1, keepdims=True)

    def precision(self) -> float:
        return 1 / RADIUS_SPREAD**2


class GaussianProcess(NamedTuple):
    """G groups of fields, with A axes each. Its value is theirs at the observations, (G, A, n).

    The groups share one kernel, or have one each. It measures distance between the rows of
    `coordinates`, which are by default the model's locations.
    """

    kernels: Kernel | tuple[Kernel, ...]
    mean: Float[AnyArray, "G A"]
    coordinates: Float[AnyArray, "n any"] | None = None


Priors = dict[str, Prior | GaussianProcess]


def log_amplitudes(priors: dict[str, Prior], params: Params) -> Params:
    """The log of the factor on each parameter that has any, by that parameter's name."""
    logs: Params = {}
    for name, prior in priors.items():
        if isinstance(prior, Amplitude) and name in params and 0 not in prior.shape:
            A = priors[prior.of].shape[-2]
            logs[prior.of] = logs.get(prior.of, 0) + prior.log_factor(params[name], A)
    return logs


def log_weights(logit: Float[Array, "K-1 *n"]) -> Float[Array, "K *n"]:
    """The log softmax of the logits and a last one of 0."""
    last = jnp.zeros((1, *logit.shape[1:]), logit.dtype)
    return jax.nn.log_softmax(jnp.concatenate([logit, last]), axis=0)
