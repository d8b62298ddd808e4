"""SvM and SvM-c: means that vary with the location as projected Gaussian processes."""

from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svmc.data import Directions
from svmc.data.directions import as_floats
from svmc.errors import InputError
from svmc.gp.process import Params
from svmc.models.base import Kernels, Model
from svmc.models.defaults import default_mu
from svmc.models.posterior import Components, Form, constant_log_weight


def link(params: Params, values: Array) -> Components:
    return Components(constant_log_weight(params), values)


def group_likelihood(
    z: Array, k: Array, values: Array, labels: Array, rho: Array, y: Array
) -> Array:
    """What component k's observations say of its field."""
    mean = z * jax.lax.rsqrt(jnp.sum(z**2, axis=0, keepdims=True))
    return jnp.where(labels == k, -rho * jnp.sum((mean - y) ** 2, axis=0) / 2, 0)


@dataclass(frozen=True, repr=False)
class SvMc(Model):
    """A mixture of K von Mises-Fisher distributions, each with its own field of means.

    `kernel` is one kernel or one for each component, and `mu` has shape (K, D). `None` is chosen
    from the training data.
    """

    K: int
    kernel: Kernels = None
    mu: Any = None
    varsigma: float = 0.05
    tau: float = 5.0

    form = Form(link, group_likelihood)
    constants = ("logit", "phi")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mu is not None:
            mu = np.atleast_2d(as_floats("mu", self.mu))
            if mu.ndim != 2 or len(mu) != self.K or not np.isfinite(mu).all():
                raise InputError(f"mu must be {self.K} rows of finite numbers, not {self.mu!r}.")
            self._set("mu", tuple(map(tuple, mu.tolist())))

    @property
    def groups(self) -> int:
        return self.K

    def offset(self) -> np.ndarray:
        return np.array(self.mu)

    def resolve(self, data: Directions) -> Self:
        model, D = super().resolve(data), data.directions.shape[1]
        if self.mu is None:
            return model.updated(mu=default_mu(data.directions, self.K))
        if len(self.mu[0]) != D:
            raise InputError(
                f"mu has rows of length {len(self.mu[0])}, but these directions have length {D}, "
                "one less than the number of parts."
            )
        return model

    def priors(self) -> list[str]:
        return [
            "weight ~ Dirichlet(1, ..., 1)",
            f"mean = z / |z|, z ~ GP(mu, {' or '.join(map(repr, self.kernels))})",
            f"nu ~ Normal(0, {self.tau:g})",
            f"log rho ~ Normal(nu, {self.varsigma:g}) at each observation",
        ]


@dataclass(frozen=True, repr=False)
class SvM(SvMc):
    """One von Mises-Fisher distribution with a field of means."""

    K: int = field(default=1, init=False)
