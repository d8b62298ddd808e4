"""SvM and SvM-c: means that vary with the location as projected Gaussian processes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from svmc.data import Directions
from svmc.data.directions import as_floats
from svmc.gp.process import Params
from svmc.models.base import Kernels
from svmc.models.defaults import default_mu
from svmc.models.directional import DirectionModel, Projected, UnitVectors, versine
from svmc.models.priors import (
    FlatDirichlet,
    GaussianProcess,
    LogConcentration,
    Priors,
    Residual,
    log_weights,
)
from svmc.support.errors import InputError
from svmc.vmf.series import concentration


@dataclass(frozen=True, repr=False)
class SvMc(DirectionModel):
    """A mixture of K von Mises-Fisher distributions, each with its own field of means.

    `kernel` is one kernel or one for each component, and `mu` has shape (K, D). `None` is chosen
    from the training data.
    """

    K: int
    kernel: Kernels = None
    mu: Any = None
    varsigma: float = 0.05
    tau: float = 5.0

    def prior(self, data: Directions) -> Priors:
        K, n = self.K, len(data)
        return {
            "logit": FlatDirichlet((K - 1,)),
            "field": GaussianProcess(self.kernels, mean=np.array(self.mu)),
            "nu": LogConcentration((K,), self.tau),
            "phi": Residual((K, n), sd=self.varsigma),
        }

    @staticmethod
    def likelihood(
        logit: Float[Array, " K-1"],
        field: Float[Array, "K D n"],
        nu: Float[Array, " K"],
        phi: Float[Array, "K #n"],
    ) -> Projected:
        return Projected(log_weights(logit)[:, None], z=field, log_rho=nu[:, None] + phi)

    @staticmethod
    def field_likelihood(
        mixture: Projected, labels: Int[Array, " n"], observed: UnitVectors
    ) -> Callable:
        """Given the labels, a component's own observations alone speak of its field."""
        log_rho = jnp.take_along_axis(mixture.log_rho, labels[None], axis=0)[0]
        rho = concentration(log_rho)

        def pointwise(z: Float[Array, "D n"], k: Array, fields: Array) -> Float[Array, " n"]:
            return jnp.where(labels == k, -rho * versine(z, observed.y), 0)

        return pointwise

    @staticmethod
    def reordered(params: Params, order: Int[np.ndarray, " K"]) -> Params:
        """The parameters, but for the fields, with the components in another order."""
        logit = np.append(params["logit"], 0)[order]
        moved = {name: params[name][order] for name in ("nu", "phi") if name in params}
        return params | moved | {"logit": logit[:-1] - logit[-1]}

    def in_words(self) -> list[str]:
        return [
            "weight ~ Dirichlet(1, ..., 1)",
            f"mean = z / |z|, z ~ GP(mu, {' or '.join(map(repr, self.kernels))})",
            f"nu ~ Normal(0, {self.tau:g})",
            f"log rho ~ Normal(nu, {self.varsigma:g}) at each observation",
        ]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mu is not None:
            mu = np.atleast_2d(as_floats("mu", self.mu))
            if mu.ndim != 2 or len(mu) != self.K or not np.isfinite(mu).all():
                raise InputError(f"mu must be {self.K} rows of finite numbers, not {self.mu!r}.")
            self._set("mu", tuple(map(tuple, mu.tolist())))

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

    def for_simulation(self, D: int, rho: np.ndarray) -> Self:
        """The prior means are spread evenly around a circle."""
        if self.mu is not None:
            return self
        angles = 2 * np.pi * np.arange(self.K) / self.K
        circle = np.column_stack([np.sin(angles), np.cos(angles)])
        return self.updated(mu=np.pad(circle, [(0, 0), (0, D - 2)]))


@dataclass(frozen=True, repr=False)
class SvM(SvMc):
    """One von Mises-Fisher distribution with a field of means."""

    K: int = field(default=1, init=False)
