"""A model joined to data: a pure log density.

Observations run along the last axis of every array, where compilers vectorise best.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from svmc.gp.kernels import AnyArray
from svmc.gp.process import Fields, Params, Process
from svmc.models.priors import (
    MAIN,
    RENAMED,
    Amplitude,
    BlockAmplitudes,
    KernelScale,
    Linear,
    MainField,
    Normal,
    Offset,
    Prior,
    Residual,
    log_amplitudes,
)
from svmc.support.compiling import stored
from svmc.support.jax_faults import require_right_sums

Quantities = dict[str, AnyArray]
Kind = TypeVar("Kind", bound=Prior)


class Mixture(Protocol):
    """The distribution of each observation, which a model's `likelihood` gives."""

    def log_joint(self, observed: PyTree) -> Float[Array, "K n"]:
        """The log density of each observation together with each label."""

    def describe(self) -> Quantities:
        """What tells the components apart, each as (component, location or 1, ...)."""


class Likelihood(Protocol):
    """What compiled code knows of a model: its class, and none of its arguments."""

    likelihood: ClassVar[Callable[..., Mixture]]
    field_likelihood: ClassVar[Callable[..., Callable] | None]
    reordered: ClassVar[Callable[..., Params] | None]
    reported: ClassVar[tuple[str, ...]]


def values_of(priors: dict[str, Prior], params: Params, fields: Fields | None) -> Params:
    """What the likelihood sees, under the model's names. A parameter left out is at its centre."""
    # An amplitude scales the coefficients, which are far fewer than their values.
    factors = {name: jnp.exp(x) for name, x in log_amplitudes(priors, params).items()}
    given = params if fields is None else params | {MAIN: fields}
    given = given | {name: factor * given[name] for name, factor in factors.items()}
    values = {
        name: prior.value(given[name] if name in given else prior.centre())
        for name, prior in priors.items()
        if not isinstance(prior, KernelScale | Amplitude | Offset)
    }
    for prior in priors.values():
        if isinstance(prior, Offset):
            values[prior.of] += prior.constant
    return {_own_name(name, priors[name]): value for name, value in values.items()}


def _own_name(name: str, prior: Prior) -> str:
    return prior.name if isinstance(prior, MainField) else name.removesuffix(RENAMED)


def log_total(log_joint: Float[Array, "K n"]) -> Float[Array, " n"]:
    """Sum the labels out."""
    return jax.nn.logsumexp(stored(log_joint), axis=0) if len(log_joint) > 1 else log_joint[0]


class Watched(NamedTuple):
    """The quantities by which components are matched, and convergence is judged."""

    components: Quantities  # with the component as their first axis
    shared: Quantities

    @classmethod
    def of(
        cls, kind: type[Likelihood], priors: dict[str, Prior], params: Params, local: Params
    ) -> Self:
        """What the mixture describes, and each entry of the parameters that the model reports.

        `local` has the fields and regressions at some locations, as the values of `Normal` priors.
        """
        values = values_of(priors, params | local, local.get(MAIN))
        components = dict(kind.likelihood(**values).describe())
        shared: Quantities = {}
        K = len(next(iter(components.values()), [None]))
        components.setdefault("weight", jnp.ones((1, 1)))  # which one component may leave unsaid
        varying = [_own_name(name, priors[name]) for name in local]
        for name in kind.reported:
            x = values[name] if name in varying else values[name][..., None]
            own = K == 1 or len(x) == K
            entries = x.reshape(K if own else 1, -1, x.shape[-1]).swapaxes(0, 1)
            (components if own else shared).update(_numbered(name, entries))
        return cls(components, shared)

    def with_scales(self, scales: Quantities) -> Self:
        """Scales belong to the components where there is one for each."""
        K = len(self.components["weight"])
        own = {name: x[:, None] for name, x in scales.items() if len(x) == K}
        shared = {name: x for name, x in scales.items() if name not in own}
        return type(self)(self.components | own, self.shared | shared)


def _numbered(name: str, entries: Array) -> Quantities:
    if len(entries) == 1:
        return {name: entries[0]}
    return {f"{name}.{j}": entry for j, entry in enumerate(entries)}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Posterior:
    """A pytree of the priors and the data, so that new values need no new compilation."""

    kind: type[Likelihood] = field(metadata={"static": True})
    priors: dict[str, Prior]
    process: Process | None
    observed: PyTree
    real: Bool[AnyArray, " n"] | None = None  # any other rows are padding, and count for nothing

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The parameters' shapes.

        An empty array, such as one component's logits, is no parameter.
        """
        declared = sorted(self.priors.items())
        return {name: prior.shape for name, prior in declared if 0 not in prior.shape}

    def having(self, *kinds: type[Prior]) -> list[str]:
        """The parameters with one of these kinds of prior."""
        return [name for name in self.shapes if isinstance(self.priors[name], kinds)]

    def priors_of(self, kind: type[Kind]) -> dict[str, Kind]:
        """Return the priors of this kind, by the names of their parameters."""
        named = ((name, self.priors[name]) for name in self.shapes)
        return {name: prior for name, prior in named if isinstance(prior, kind)}

    def without(self, params: Params, *kinds: type[Prior]) -> Params:
        return {name: x for name, x in params.items() if name not in self.having(*kinds)}

    @property
    def size(self) -> int:
        """The number of observations, which is the last axis of the first of their arrays."""
        return jax.tree.leaves(self.observed)[0].shape[-1]

    @property
    def linear(self) -> list[str]:
        """The coefficients whose values are sums of features, one for each observation."""
        return self.having(Linear)

    def sums(self, params: Params) -> Params:
        """The values of the `linear` parameters."""
        logs = log_amplitudes(self.priors, params)
        scaled = {name: jnp.exp(logs.get(name, 0)) * params[name] for name in self.linear}
        return {name: self.priors[name].value(x) for name, x in scaled.items()}

    def with_values(self, values: Params) -> Self:
        """The posterior in which these parameters are their own values, with no amplitudes."""
        kept = {
            name: prior
            for name, prior in self.priors.items()
            if not (isinstance(prior, Amplitude) and prior.of in values)
        }
        return replace(self, priors=kept | {k: Normal(x.shape) for k, x in values.items()})

    def log_density(self, params: Params) -> Float[Array, ""]:
        """The log posterior up to a constant, labels summed out, on unconstrained parameters."""
        require_right_sums(params, self.size)
        return self.log_prior(params) + self.pointwise(params, self.fields(params)).sum()

    def draw_prior(self, key: Array) -> Params:
        """A draw from the prior, such as a position to start a sampler from."""
        keys = dict(zip(self.shapes, jax.random.split(key, len(self.shapes)), strict=True))
        return {name: self.priors[name].draw(keys[name]) for name in self.shapes}

    def log_prior(self, params: Params) -> Float[Array, ""]:
        """Return the log prior of those parameters that are given."""
        return sum(self.priors[name].log_density(params[name]) for name in sorted(params))  # type: ignore[return-value]

    def fields(self, params: Params) -> Fields | None:
        return None if self.process is None else self.process.fields(params)

    def mixture(self, params: Params, fields: Fields | None) -> Any:
        return self.kind.likelihood(**values_of(self.priors, params, fields))

    def log_joint(self, params: Params, fields: Fields | None) -> Float[Array, "K n"]:
        return self.masked_joint(self.mixture(params, fields).log_joint(self.observed))

    def masked(self, terms: Float[Array, "*K n"], fill: float = 0.0) -> Float[Array, "*K n"]:
        """Return the terms, with `fill` for those of any padding."""
        return terms if self.real is None else jnp.where(self.real, terms, fill)

    def masked_joint(self, log_joint: Float[Array, "K n"]) -> Float[Array, "K n"]:
        """Padding has a density of 1, and every label alike."""
        return self.masked(log_joint, fill=-math.log(len(log_joint)))

    def pointwise(self, params: Params, fields: Fields | None) -> Float[Array, " n"]:
        return log_total(self.log_joint(params, fields))

    def watch(self, params: Params, fields: Fields | None, probes: Array) -> Watched:
        """The mixture at the observations numbered `probes`, and the learned scales."""
        sums = {name: x[..., probes] for name, x in self.sums(params).items()}
        local = sums if fields is None else sums | {MAIN: fields[..., probes]}
        priors = self.with_values(sums).priors
        described = Watched.of(self.kind, priors, self.without(params, Residual), local)
        scales = self.process.scales(params) if self.process else {}
        for name in self.having(Amplitude):
            scales[name] = self.priors[name].value(params[name]).ravel()
        of_blocks = {name: scales.pop(name) for name in self.having(BlockAmplitudes)}
        return described._replace(shared=described.shared | of_blocks).with_scales(scales)

    def given_omega(self, params: Params) -> Self:
        """The posterior at the current omega, with its basis computed."""
        return replace(self, process=self.process and self.process.given_omega(params))

    def map_rows(self, function: Callable) -> Self:
        """Apply the function to each array whose last axis counts observations, or their shards."""
        linear = self.priors_of(Linear)
        observed, real, linear = jax.tree.map(function, (self.observed, self.real, linear))
        process = self.process and replace(
            self.process, basis=self.process.basis.map_rows(function)
        )
        return replace(
            self, priors=self.priors | linear, process=process, observed=observed, real=real
        )

    def as_shard(self) -> Self:
        """Return the form in which shards are joined, along the last axes of `map_rows`."""
        linear = {name: prior.as_shard() for name, prior in self.priors_of(Linear).items()}
        return replace(self, priors=self.priors | linear)

    def resized(self) -> Self:
        """Give the posterior a residual for each observation, after their number changed."""
        residuals = {
            name: replace(self.priors[name], shape=(*self.shapes[name][:-1], self.size))
            for name in self.having(Residual)
        }
        return replace(self, priors=self.priors | residuals)
