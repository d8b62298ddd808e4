"""What a chain carries from one sweep to the next, and what it leaves behind."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState as StepSearch
from jaxtyping import Array, Float, Int, PyTree

from svmc.gp.kernels import AnyArray
from svmc.gp.process import Fields, Params
from svmc.inference.metric.cascade import Cascade
from svmc.models.posterior import Watched

GENERATOR, KEY_WORDS = "threefry2x32", 2


class State(NamedTuple):
    """The variables of one chain, within a sweep."""

    params: Params
    fields: Fields | None  # at the observations, kept in step with `params`
    labels: Int[Array, " n"] | None = None  # once they have been drawn
    pointwise: Float[Array, " n"] | None = None  # the log likelihood, with the labels summed out
    tilt: Params | None = None  # beside a coreset: see `joint.tilt`
    position: Float[Array, " d"] | None = None  # the joint move's coordinates, if they are kept

    def with_params(self, **params: Array) -> Self:
        return self._replace(params=self.params | params)

    def members(self, K: int) -> Float[Array, "K n"]:
        """The labels as indicators."""
        assert self.labels is not None
        return (self.labels[None] == jnp.arange(K)[:, None]).astype(float)


class Centring(NamedTuple):
    """The rescaling of parameters that a learned amplitude multiplies, in the metric's order."""

    amplitudes: Float[AnyArray, " m"]  # at which the rest was measured
    loadings: Float[AnyArray, "m d"]  # of each entry's log amplitude on those
    pinned: Float[AnyArray, " d"]  # the data's share of each entry's posterior precision


class Metric(NamedTuple):
    """A square root of the posterior covariance, for the joint move.

    It is dense over the leading basis functions and the other parameters, and diagonal beyond.
    With period effects, a `cascade` has the correlations, and the dense part only stretches.
    """

    dense: Float[AnyArray, "h h"]
    diagonal: Float[AnyArray, " d-h"]
    rotation: Float[AnyArray, "S r r"] | None = None  # the basis functions meant are w @ rotation
    cascade: Cascade | None = None
    centring: Centring | None = None


class ScaleTuning(NamedTuple):
    """The tuning for learned kernel scales.

    They change what w means, so the metric follows them.
    """

    information: Float[AnyArray, "h h"]  # on the fields' patterns, and the other parameters
    jumps: Float[AnyArray, "S d d"]  # a root of the covariance of each kernel's proposals
    amplitudes: Float[AnyArray, " m"] | None = None  # at which the information was measured


class Coreset(NamedTuple):
    """Rows whose weighted log likelihoods add up to about that of all, near the posterior."""

    rows: Int[AnyArray, " size"]
    weights: Float[AnyArray, " size"]


class Tuning(NamedTuple):
    """What warm-up learns. It has a `metric` or `scales`, and not both."""

    steps: dict[str, StepSearch]  # by the name of their block
    metric: Metric | None = None
    scales: ScaleTuning | None = None
    head: AnyArray | None = None  # how many coefficients of each field the `metric` moves
    typical_width: Float[AnyArray, "K n"] | None = None  # see `projected.squared_width`
    coreset: Coreset | None = None  # that steers the joint move on large data
    centre: Params | None = None  # of the draws that gave the metric, if there are residuals


class Chain(NamedTuple):
    """All that a chain needs to go on."""

    key: AnyArray  # raw key data
    params: Params
    tuning: Tuning

    def tuned(self, **changes: Any) -> Self:
        return self._replace(tuning=self.tuning._replace(**changes))


class Trace(NamedTuple):
    """What sweeps record. Outside a sweep, every array has (chain, draw) in front."""

    params: Params  # but the residuals, and with w in float32
    watched: Watched
    lp: AnyArray  # the log density, less the residuals' prior
    stats: dict[str, AnyArray]  # each block's acceptance rate, and the leapfrogs

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Trace":
        return jax.tree.map(function, self)

    def of_chains(self, chains: Sequence[int]) -> "Trace":
        return self.map(lambda rows: rows[list(chains)])

    def spaced_draws(self, most: int, first: int = 0) -> list[list[Params]]:
        """Return each chain's parameters at evenly spaced draws, from the `first` to the last."""
        picks = np.unique(np.linspace(first, self.lp.shape[1] - 1, most).astype(int))
        return [
            [{name: x[c, i].astype(float) for name, x in self.params.items()} for i in picks]
            for c in range(len(self.lp))
        ]

    @staticmethod
    def join(traces: list["Trace"], axis: int = 1) -> "Trace":
        return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *traces)


def new_key(rng: np.random.Generator) -> np.ndarray:
    """Return the raw data of a JAX key, which NumPy can stack and save."""
    return rng.integers(2**32, size=KEY_WORDS, dtype=np.uint32)


def as_key(words: AnyArray) -> Array:
    return jax.random.wrap_key_data(words, impl=GENERATOR)


def acceptance_probability(log_ratio: Array) -> Array:
    return jnp.where(jnp.isfinite(log_ratio), jnp.exp(jnp.minimum(log_ratio, 0)), 0)


def choose(condition: Array, new: PyTree, old: PyTree) -> PyTree:
    """Choose by a branch. With `where`, XLA repeats the condition's arithmetic for every array."""
    return jax.lax.cond(condition, lambda: new, lambda: old)
