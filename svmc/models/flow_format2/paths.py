"""A fitted Flow away from the rows that it was fitted to: at any start, and in periods to come."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float
from scipy.linalg import solve_triangular

from svmc.compiling import compiled
from svmc.data.history import History
from svmc.gp.basis import Basis
from svmc.gp.kernels import AnyArray, Kernel, median
from svmc.gp.process import Params
from svmc.models.base import Model
from svmc.models.flow.changes import Changes
from svmc.models.flow_format2.density import Moves, Outcome, Step, arrive
from svmc.models.flow_format2.design import Features, design
from svmc.models.flow_format2.memory import COUNT_NOISE, Memory, Terms, Yardstick, terms
from svmc.models.posterior import Posterior
from svmc.models.priors import PeriodEffects, Prior, Regression

EFFECTS = ("shock", "turmoil")
NEVER = 50.0  # log odds
REPEATS = 4  # of the moves, for each draw of the parameters
LOG_ARCS = np.linspace(-7, 7, 281)  # about the typical move: where a direction's density is summed


class Extension(NamedTuple):
    """Gives one kernel's basis at any root shares, as `rows @ correlations with the landmarks`."""

    landmarks: Float[AnyArray, "m P"]
    rows: Float[AnyArray, "r m"]

    @classmethod
    def of(cls, kernel: Kernel, basis: Basis) -> Self:
        factor = basis.factor(kernel, float(basis.omega))
        rows = solve_triangular(factor.T, basis.rotation.T).T
        return cls(basis.landmarks, median(kernel.sigma) * rows)


class Dynamics(NamedTuple):
    """What it takes, with a draw of the parameters, to give the distribution of any move."""

    mixture: Callable
    priors: dict[str, Prior]
    extensions: list[Extension]
    features: Features
    typical: Yardstick

    @classmethod
    def of(cls, model: Model, history: History, bases: tuple[Basis, ...]) -> Self:
        priors, made = model.declare(history).priors, design(history)
        extensions = [Extension.of(*each) for each in zip(model.kernels, bases, strict=True)]
        return cls(Partial(type(model).mixture), priors, extensions, made.features, made.typical)

    def correlations(self, kernels: tuple[Kernel, ...], s: Array) -> list[Array]:
        """Between each kernel's landmarks and the starts `s`. All lie on the unit sphere."""
        return [
            kernel.correlation(
                jnp.maximum(2 - 2 * each.landmarks @ s, 0) / median(kernel.omega) ** 2
            )
            for kernel, each in zip(kernels, self.extensions, strict=True)
        ]

    def moves(self, params: Params, correlations: list[Array], s: Array, past: Terms) -> Moves:
        """`params` has the effects of one period."""
        fields = []
        for g, w in enumerate(params["field"]):
            rows, across = (
                self.extensions[g % len(correlations)].rows,
                correlations[g % len(correlations)],
            )
            fields.append(w[:, : len(rows)] @ rows @ across)
        start = self.features.of_period(s)[None]
        priors = self.priors | {
            name: PeriodEffects(params[name].shape, start[:, : params[name].shape[-1]])
            for name in EFFECTS
        }
        priors["carry"] = Regression(params["carry"].shape, self.features.of_past(past))
        return self.mixture(priors, params, jnp.stack(fields))


def in_new_period(key: Array, params: Params) -> Params:
    """With the effects of one period, drawn from their prior."""
    keys = dict(zip(EFFECTS, jax.random.split(key, len(EFFECTS)), strict=True))
    return params | {k: jax.random.normal(keys[k], (1, *params[k].shape[1:])) for k in EFFECTS}


def without_past(
    kernels: tuple[Kernel, ...], dynamics: Dynamics, params: Params, key: Array, s: Array
) -> Step:
    """The move of a unit never seen before: in the one period fitted, or else in a new one.

    It is given that the unit moves, and that no part vanishes.
    """
    P, n = s.shape
    memory = Memory.blank(P, n).after(s, jnp.exp(dynamics.typical.log_size), 0.0, np.ones(n, bool))
    past = terms(memory, 1.0, dynamics.typical)
    params = params if len(params["shock"]) == 1 else in_new_period(key, params)
    moves = dynamics.moves(params, dynamics.correlations(kernels, s), s, past)
    step = moves.given(past, dynamics.typical.move)
    return step._replace(unchanged=jnp.full(n, -NEVER), gone=jnp.where(s > 0, -NEVER, step.gone))


def direction_density(step: Step, key: Array, s: Array, toward: Array, log_arcs: Array) -> Array:
    """The log density of unit tangent vectors, with the distance summed out over `log_arcs`."""
    dimension = jnp.sum((s > 0) | (toward > 0), axis=0) - 1

    def at(log_arc: Array) -> Array:
        joint = step.log_joint(Outcome.of(s, jnp.exp(log_arc) * toward))
        return jax.nn.logsumexp(joint, axis=0) + dimension * log_arc

    total = jax.nn.logsumexp(jax.lax.map(at, log_arcs), axis=0) + jnp.log(log_arcs[1] - log_arcs[0])
    all_stay = jnp.sum((s == 0) * jax.nn.log_sigmoid(step.gone), axis=0)
    return total - jnp.where(jnp.sum(s > 0, axis=0) == 1, jnp.log(-jnp.expm1(all_stay)), 0)


@cache
def _mapped(kernels: tuple[Kernel, ...], function: Callable) -> Callable:
    def every(dynamics: Dynamics, draws: Params, keys: Array, s: Array, *more: Any) -> Array:
        def one(params: Params, keys: Array) -> Array:
            return function(without_past(kernels, dynamics, params, keys[0], s), keys[1], s, *more)

        return jax.lax.map(lambda each: one(*each), (draws, keys))

    return compiled(every)


def _paths(
    kernels: tuple[Kernel, ...],
    dynamics: Dynamics,
    draws: Params,
    keys: Array,
    memory: Memory,
    times: Array,
) -> Float[Array, "draw step P unit"]:
    at_last = dynamics.correlations(kernels, memory.roots)  # the same for every draw

    def step(params: Params, memory: Memory, key: Array, time: Array, across: list) -> Memory:
        period_key, move_key = jax.random.split(key)
        s, past = memory.roots, terms(memory, time, dynamics.typical)
        moves = dynamics.moves(in_new_period(period_key, params), across, s, past)
        face, v = moves.given(past, dynamics.typical.move).sample(move_key, s)
        return memory.after(arrive(face, v), memory.size, time, jnp.ones(len(memory.size), bool))

    def path(params: Params, key: Array) -> Array:
        def later(carry: tuple, k: Array) -> tuple[tuple, Array]:
            now, across = carry
            now = step(params, now, jax.random.fold_in(key, k), times[k], across)
            if len(times) > 1:
                across = dynamics.correlations(kernels, now.roots)
            return (now, across), jnp.float32(now.roots)

        return jax.lax.scan(later, (memory, at_last), jnp.arange(len(times)))[1]

    return jax.lax.map(lambda each: path(*each), (draws, keys))


@cache
def _compiled_paths(kernels: tuple[Kernel, ...]) -> Callable:
    return compiled(partial(_paths, kernels))


def _changes_of(params: Params, key: Array, posterior: Posterior) -> tuple[Array, ...]:
    """Changes are averages of simulated moves, so that they count parts that enter and vanish."""
    observed, fields = posterior.observed, posterior.fields(params)
    (s, seen), T = observed[:2], len(params["shock"])
    calm = observed.terms._replace(past=observed.terms.past.at[COUNT_NOISE].set(0))

    def change(shock: Array) -> Array:
        step = posterior.mixture(params | {"shock": shock}, fields).given(calm, observed.unit)
        ends = jax.lax.map(lambda key: arrive(*step.sample(key, s)), jax.random.split(key, REPEATS))
        return 100 * (jnp.mean(ends**2, axis=0) - s**2)

    def by_period(points: Array) -> Array:
        totals = jnp.sum((points * seen.real).reshape(len(s), T, -1), axis=-1)
        return (totals / jnp.maximum(seen.real.reshape(T, -1).sum(axis=-1), 1)).T

    whole, lasting = jax.lax.map(change, jnp.stack([params["shock"], 0 * params["shock"]]))
    step = posterior.mixture(params, fields).given(observed.terms, observed.unit)
    misses = seen.inside * (seen.v - step.tangent_mean(seen.face)) / jnp.exp(step.log_scale)
    nearest = jnp.linalg.norm(misses, axis=1, keepdims=True).argmin(axis=0, keepdims=True)
    surprise = jnp.abs(jnp.take_along_axis(misses, nearest, axis=0)[0])
    return by_period(whole), by_period(whole - lasting), whole, lasting, surprise


def _changes(draws: Params, posterior: Posterior) -> tuple[Array, ...]:
    keys = jax.random.split(jax.random.key(0), len(draws["shock"]))
    each = jax.lax.map(lambda own: _changes_of(own[0], own[1], posterior), (draws, keys))
    return *each[:2], *(x.mean(axis=0) for x in each[2:])


def _means(step: Step, key: Array, s: Array) -> Array:
    return step.tangent_mean(s)


def _new_moves(step: Step, key: Array, s: Array) -> Array:
    return step.sample(key, s)[1]


def _weights(step: Step, key: Array, s: Array) -> Array:
    return jnp.exp(step.log_weight)


class Simulator:
    """It answers the same questions as today's."""

    def __init__(self, model: Model, history: History, bases: tuple[Basis, ...]) -> None:
        self.model, self.history, self.bases = model, history, bases
        self.dynamics, self.real = Dynamics.of(model, history, bases), history.real.ravel()
        self.terms: dict[str, list[str]] = {}  # its coefficients were saved without names
        self.blocks: dict[str, Any] = {}
        self.in_doubt = np.zeros(len(history.units), bool)

    def paths(self, draws: Params, times: np.ndarray, seed: int) -> np.ndarray:
        with jax.enable_x64(True):
            keys = jax.random.split(jax.random.key(seed), len(draws["field"]))
            paths, memory = _compiled_paths(self.model.kernels), design(self.history).memory
            roots = np.array(paths(self.dynamics, draws, keys, memory, times), float)
        shares = np.square(roots, out=roots).transpose(0, 3, 1, 2)
        shares /= shares.sum(axis=-1, keepdims=True)
        return shares

    def mean_moves(self, draws: Params, s: np.ndarray) -> np.ndarray:
        return self._each_draw(draws, 0, _means, s)

    def weights(self, draws: Params, s: np.ndarray) -> np.ndarray:
        return self._each_draw(draws, 0, _weights, s)

    def new_moves(self, draws: Params, s: np.ndarray, seed: int) -> np.ndarray:
        return self._each_draw(draws, seed, _new_moves, s)

    def direction_density(
        self, draws: Params, s: np.ndarray, toward: np.ndarray, units: Any
    ) -> np.ndarray:
        log_arcs = LOG_ARCS + np.log(np.linalg.norm(self.dynamics.typical.move))
        return self._each_draw(draws, 0, direction_density, s, toward, log_arcs)

    def changes(self, draws: Params) -> Changes:
        """Its trend is the same at all times."""
        with jax.enable_x64(True):
            posterior = self.model.posterior(self.history, self.bases)
            by_period, shock, *by_row = jax.device_get(compiled(_changes)(draws, posterior))
        moves = self.history.real.sum(axis=1)
        trend = np.average(by_period - shock, axis=1, weights=moves)
        expected, lasting, surprise = (x[:, self.real] for x in by_row)
        flow = lasting if len(moves) > 1 else expected
        return Changes(
            trend, by_period[:, moves > 0], shock[:, moves > 0], expected, flow, surprise
        )

    def _each_draw(self, draws: Params, seed: int, function: Callable, *more: Any) -> np.ndarray:
        """`function(step, key, s, ...)` for each draw's `Step` `without_past`."""
        with jax.enable_x64(True):
            keys = jax.random.split(jax.random.key(seed), (len(draws["field"]), 2))
            mapped = _mapped(self.model.kernels, function)
            return np.asarray(mapped(self.dynamics, draws, keys, *more))
