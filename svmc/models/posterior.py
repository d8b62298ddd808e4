"""A model joined to data: its log density and the pieces of it that the sampler uses.

The parameters are a dict with those of these entries that the model has:

    nu     (K,)       log concentrations
    logit  (K - 1,)   log ratios of constant weights to the last
    mean   (K, D)     vectors whose directions are constant means
    field  (G, A, r)  whitened Gaussian processes
    phi    (K, n)     standard normal: log rho = nu + varsigma * phi
    omega, sigma (S,) standard normal: see `svmc.gp.process`

Observations run along the last axis of every array, where compilers vectorise best.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from svmc import vmf
from svmc.gp.process import Params, Process
from svmc.vmf.table import tabulated_log_density

# Only the direction of `mean` is modelled. Its length is log-normal, clear of the funnel at 0.
RADIUS_SPREAD = 0.2

Values = Float[Array, "G A n"] | None


class Components(NamedTuple):
    """The mixture at each location. The last axis has length 1 where nothing varies."""

    log_weight: Float[Array, "K #n"]
    z: Float[Array, "K D #n"]  # its direction is the mean

    @property
    def mean(self) -> Float[Array, "K D #n"]:
        return self.z / jnp.sqrt(jnp.sum(self.z**2, axis=1, keepdims=True))


class Form(NamedTuple):
    """What sets a model apart, and all that the sampler knows of it."""

    link: Callable[[Params, Any], Components]
    # (group's values (A, n), group, all values, labels, rho * y (D, n)) -> log likelihood
    group_likelihood: Callable[..., Array] | None = None


def constant_log_weight(params: Params) -> Float[Array, "K 1"]:
    if "logit" not in params:
        return jnp.zeros((1, 1), params["nu"].dtype)
    return jax.nn.log_softmax(jnp.pad(params["logit"], (0, 1)))[:, None]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Posterior:
    """A pytree of the data and the priors, so that new values need no new compilation."""

    form: Form = field(metadata={"static": True})
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = field(metadata={"static": True})
    y: Float[Array, "D n"]
    tau: Float[Array, ""]
    varsigma: Float[Array, ""]
    table: Float[Array, "intervals 4"]
    process: Process | None
    core: Float[Array, "K n"] | None = None  # see `softened`

    def log_density(self, params: Params) -> Float[Array, ""]:
        """The log posterior up to a constant, labels summed out, on unconstrained parameters."""
        return self.log_prior(params) + self.pointwise(params, self.values(params)).sum()

    def draw_prior(self, key: Array) -> Params:
        """A draw from the prior, such as a position to start a sampler from."""
        keys = jax.random.split(key, len(self.shapes) + 1)
        params = {}
        for each, (name, shape) in zip(keys[:-1], self.shapes, strict=True):
            if name == "logit":
                logs = jnp.log(jax.random.exponential(each, (shape[0] + 1,)))
                params[name] = logs[:-1] - logs[-1]
            else:
                params[name] = jax.random.normal(each, shape)
        if "mean" in params:
            radius = jnp.exp(RADIUS_SPREAD * jax.random.normal(keys[-1], (len(params["nu"]), 1)))
            params["mean"] *= radius / jnp.linalg.norm(params["mean"], axis=1, keepdims=True)
        return params | {"nu": self.tau * params["nu"]}

    def log_prior(self, params: Params) -> Float[Array, ""]:
        total = -jnp.sum((params["nu"] / self.tau) ** 2) / 2
        if "logit" in params:  # a flat Dirichlet, so only the Jacobian is left
            total += constant_log_weight(params).sum()
        if "mean" in params:
            log_radius = jnp.log(jnp.sum(params["mean"] ** 2, axis=1)) / 2
            total -= jnp.sum((log_radius / RADIUS_SPREAD) ** 2 / 2 + len(self.y) * log_radius)
        standard = [params[name] for name in ("field", "phi", "omega", "sigma") if name in params]
        return total - sum(jnp.sum(each**2) for each in standard) / 2

    def prior_precision(self, name: str) -> float:
        """A typical curvature of the log prior in one parameter."""
        return {"nu": 1 / float(self.tau) ** 2, "mean": 1 / RADIUS_SPREAD**2}.get(name, 1.0)

    def values(self, params: Params) -> Values:
        """The fields at the observations."""
        return None if self.process is None else self.process.values(params)

    def log_rho(self, params: Params) -> Float[Array, "K #n"]:
        nu = params["nu"][:, None]
        return nu + self.varsigma * params["phi"] if "phi" in params else nu

    def versine(self, components: Components) -> Float[Array, "K n"]:
        """1 - mean.y, as half a squared chord so that it keeps its digits near 0."""
        return jnp.sum((components.mean - self.y[None]) ** 2, axis=1) / 2

    def log_joint(self, params: Params, values: Values) -> Float[Array, "K n"]:
        """The log density of each observation together with each label."""
        components = self.form.link(params, values)
        log_rho = self.log_rho(params)
        if self.core is not None:
            reach = jnp.minimum(jnp.sum(components.z**2, axis=1) / self.core**2, 1)
            log_rho += jnp.log(reach * (2 - reach))
        density = tabulated_log_density(self.table, log_rho, self.versine(components))
        return components.log_weight + density

    def pointwise(self, params: Params, values: Values) -> Float[Array, " n"]:
        return jax.nn.logsumexp(self.log_joint(params, values), axis=0)

    def hold_omega(self, params: Params) -> Self:
        """The posterior given the current omega, with its basis computed."""
        if self.process is None:
            return self
        return replace(self, process=self.process.hold_omega(params))

    def softened(self, core: Float[Array, "K n"]) -> Self:
        """A stand-in for steering proposals, in which rho fades where |z| is below `core`.

        The mean swings through every direction as z passes 0, so the true forces have no bound
        there. These are bounded, and all but the same elsewhere.
        """
        return replace(self, core=core)

    def for_gradients(self) -> Self:
        """A float32 copy, laid out for reverse-mode gradients. omega must be held."""
        single = jax.tree.map(lambda leaf: leaf.astype(jnp.float32), self)
        return replace(single, process=single.process and single.process.for_gradients())

    def simulate(self, key: Array, params: Params) -> tuple[Array, Float[Array, "D n"]]:
        """New labels and directions at the same locations."""
        first, second = jax.random.split(key)
        components = self.form.link(params, self.values(params))
        K, (D, n) = len(params["nu"]), self.y.shape
        labels = jax.random.categorical(first, jnp.broadcast_to(components.log_weight, (K, n)), 0)
        mean = jnp.broadcast_to(components.mean, (K, D, n))[labels, :, jnp.arange(n)]
        log_rho = jnp.broadcast_to(self.log_rho(params), (K, n))[labels, jnp.arange(n)]
        return labels, vmf.sample(second, mean, jnp.exp(log_rho)).T
