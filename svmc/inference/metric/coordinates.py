"""The coordinates in which the joint move travels, and the metric's action on them.

A coefficient w that a learned amplitude a multiplies is best moved as it is where the data say
little of it, and as a w where they pin that product down. So its coordinate is w sqrt(1 + F a^2),
for information F on the product: its spread given everything else is then the same at every a
(Kleppe's dynamic rescaling). In a `Cascade`, it is each coefficient's residual that is rescaled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from svmc.compiling import compiled
from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference.metric.cascade import Pair
from svmc.inference.state import Metric
from svmc.models.posterior import Posterior
from svmc.models.priors import Amplitude, KernelScale, PeriodEffects, Residual, log_amplitudes

Shapes = dict[str, tuple[int, ...]]
HELD = (Residual, KernelScale)
# An amplitude of many weakly informed coefficients lies on a long ridge with them. Steps are short
# where there are period effects, so it can move this many times as fast as its width says.
HASTE = 3.0
matmul = partial(jnp.matmul, precision="highest")


class Vector(NamedTuple):
    """A position, momentum or force, split as the metric is."""

    dense: Float[Array, " h"]
    diagonal: Float[Array, "G A rest"]
    periods: Float[Array, "T b"]
    later: Float[Array, "T later"]  # the rest of each period's effects
    amplitudes: Float[Array, " m"]


def constants(posterior: Posterior, params: Params) -> Params:
    """The parameters of the dense part, other than the fields, in their order there."""
    others = posterior.without(params, *HELD, Amplitude, PeriodEffects)
    return {name: others[name] for name in sorted(others) if name != "field"}


def amplitudes(posterior: Posterior, params: Params) -> Params:
    return {name: params[name] for name in posterior.having(Amplitude)}


def split(flat: AnyArray, shapes: Shapes, kept: int = 0) -> Params:
    """Arrays of these shapes, from their rows side by side, after `kept` leading axes."""
    edges = np.cumsum([0, *(np.prod(shape[kept:], dtype=int) for shape in shapes.values())])
    return {
        name: flat[..., start:end].reshape(shape)
        for (name, shape), start, end in zip(shapes.items(), edges, edges[1:], strict=False)
    }


def by_period(posterior: Posterior, params: Params, xp: Any = jnp) -> tuple[AnyArray, AnyArray]:
    """Each period's effects in a row: those of the leading features, and the later ones."""
    leading, later = [], []
    for name in posterior.having(PeriodEffects):
        x, count = params[name], posterior.priors[name].leading  # type: ignore[attr-defined]
        leading.append(x[..., :count].reshape(len(x), -1))
        later.append(x[..., count:].reshape(len(x), -1))
    return xp.hstack(leading or [xp.zeros((0, 0))]), xp.hstack(later or [xp.zeros((0, 0))])


def period_shapes(posterior: Posterior) -> tuple[Shapes, Shapes]:
    """Of the period effects' leading coefficients, and of their later ones."""
    leading, later = {}, {}
    for name in posterior.having(PeriodEffects):
        (*shape, r), count = posterior.shapes[name], posterior.priors[name].leading  # type: ignore[attr-defined]
        leading[name], later[name] = (*shape, count), (*shape, r - count)
    return leading, later


def period_effects(posterior: Posterior, leading: AnyArray, later: AnyArray) -> Params:
    """The inverse of `by_period`."""
    xp, shapes = leading.__array_namespace__(), period_shapes(posterior)
    first, rest = split(leading, shapes[0], kept=1), split(later, shapes[1], kept=1)
    return {name: xp.concatenate([first[name], rest[name]], axis=-1) for name in first}


@dataclass(frozen=True)
class Coordinates:
    posterior: Posterior
    metric: Metric

    def position(self, params: Params) -> Vector:
        rotation, w = self.metric.rotation, params.get("field", jnp.zeros((0, 0, 0)))
        params = params | {"field": w if rotation is None else matmul(w, rotation)}
        stretch = self._stretch(params)
        vector = self._laid_out(params | {k: params[k] * jnp.exp(x) for k, x in stretch.items()})
        if (cascade := self.metric.cascade) is None:
            return vector
        return self._through(cascade.residuals, vector, params)

    def params(self, position: Vector) -> Params:
        """The parameters that move."""
        posterior, shapes, rotation = self.posterior, self.posterior.shapes, self.metric.rotation
        logs = split(position.amplitudes, amplitudes(posterior, shapes))
        if (cascade := self.metric.cascade) is not None:
            position = self._through(cascade.values, position, logs)
        G, A, r = shapes.get("field", (0, 0, 0))
        leading = {"field": (G, A, r - position.diagonal.shape[-1])}
        params = split(position.dense, leading | constants(posterior, shapes)) | logs
        params["field"] = jnp.concatenate([params["field"], position.diagonal], axis=-1)
        params |= period_effects(posterior, position.periods, position.later)
        params |= {name: params[name] * jnp.exp(-x) for name, x in self._stretch(logs).items()}
        if rotation is not None:
            params["field"] = matmul(params["field"], rotation.mT.astype(position.dense.dtype))
        return {name: x for name, x in params.items() if name in shapes}

    def log_jacobian(self, params: Params) -> Array | float:
        """Of the way from the coordinates to the parameters, less its constant part."""
        return -sum(x.sum() for x in self._stretch(params).values())

    def _laid_out(self, params: Params) -> Vector:
        posterior, w = self.posterior, params["field"]
        leading = w.shape[-1] - self.metric.diagonal.shape[-1]
        return Vector(
            ravel_pytree((w[..., :leading], constants(posterior, params)))[0],
            w[..., leading:],
            *by_period(posterior, params),
            ravel_pytree((jnp.zeros(0), amplitudes(posterior, params)))[0],
        )

    def _through(self, function: Callable[[Pair], Pair], vector: Vector, params: Params) -> Vector:
        """A cascade works on coefficients times their amplitudes, which is what the data see."""
        growth, stretch = self._growth(params), self._stretch(params)
        ones = {name: np.ones(shape, "f4") for name, shape in self.posterior.shapes.items()}
        scale = self._laid_out(ones | {k: jnp.exp(growth[k] - x) for k, x in stretch.items()})
        dense, periods = function((scale.dense * vector.dense, scale.periods * vector.periods))
        return vector._replace(dense=dense / scale.dense, periods=periods / scale.periods)

    def _growth(self, params: Params) -> Params:
        """The log of each parameter's amplitude over that of the metric."""
        if (centring := self.metric.centring) is None:
            return {}
        now = log_amplitudes(self.posterior.priors, params)
        then = log_amplitudes(self.posterior.priors, centring.amplitudes)
        return {name: now[name] - then[name] for name in now}

    def _stretch(self, params: Params) -> Params:
        """The log of each coordinate over its w, which is 0 at the amplitudes of the metric."""
        stretch = {}
        for name, growth in self._growth(params).items():
            information = self.metric.centring.information[name]  # type: ignore[union-attr]
            stretch[name] = jnp.log((1 + information * jnp.exp(2 * growth)) / (1 + information)) / 2
        return stretch

    def amplitude_spread(self) -> Float[Array, " m"]:
        """The approximate posterior standard deviation of each standardised log amplitude.

        Every coefficient that the data pin down informs its amplitude as one normal draw would.
        """
        if (centring := self.metric.centring) is None:
            return jnp.zeros(0, jnp.float32)

        weights = {name: F / (1 + F) for name, F in centring.information.items()}
        if self.metric.cascade is not None:
            weights = {name: x * (x + (1 - x) / HASTE**2) for name, x in weights.items()}

        def pinned(values: Params) -> Array:
            logs = log_amplitudes(self.posterior.priors, values)
            return sum(jnp.sum(logs[name] * x) for name, x in weights.items())  # type: ignore[return-value]

        counts = jax.grad(pinned)(centring.amplitudes)
        precision = {k: 1 + 2 * self.posterior.priors[k].spread * x for k, x in counts.items()}  # type: ignore[attr-defined]
        return jnp.float32(ravel_pytree(precision)[0] ** -0.5)

    def _diagonal(self, vector: Vector, power: int = 1) -> Vector:
        """The metric's action, or that of its inverse, where it is diagonal."""
        later = 1 if self.metric.cascade is None else self.metric.cascade.later
        return vector._replace(
            diagonal=vector.diagonal * self.metric.diagonal**power,
            later=vector.later * later**power,
            amplitudes=vector.amplitudes * self.amplitude_spread() ** power,
        )

    def velocity(self, momentum: Vector) -> Vector:
        return self._diagonal(momentum)._replace(dense=matmul(self.metric.dense, momentum.dense))

    def force(self, slope: Vector) -> Vector:
        """The transpose of `velocity`."""
        return self._diagonal(slope)._replace(dense=matmul(slope.dense, self.metric.dense))

    def momentum(self, velocity: Vector) -> Vector:
        """The inverse of `velocity`, for a metric that moves the whole basis."""
        dense = jnp.linalg.solve(self.metric.dense, velocity.dense)
        return self._diagonal(velocity, -1)._replace(dense=dense)

    def log_volume(self) -> Float[Array, ""]:
        """The log determinant of `velocity`, and the constant part of the log Jacobian."""
        diagonals = [self.metric.diagonal, self.amplitude_spread()]
        if (cascade := self.metric.cascade) is not None:
            diagonals += [cascade.dense.spreads, cascade.periods.spreads, cascade.later]
        return jnp.linalg.slogdet(self.metric.dense)[1] + sum(jnp.log(x).sum() for x in diagonals)


@compiled
def _position(params: Params, posterior: Posterior, metric: Metric) -> Vector:
    return Coordinates(posterior, metric).position(params)


def positions(draws: list[Params], posterior: Posterior, metric: Metric) -> Vector:
    """Those of some draws, stacked along a first axis."""
    metric = jax.device_put(metric)
    each = [_position(draw, posterior, metric) for draw in draws]
    return jax.tree.map(lambda *rows: np.stack(rows), *each)


@compiled
def dense_position(params: Params, posterior: Posterior, metric: Metric) -> Array:
    return Coordinates(posterior, metric).position(params).dense
