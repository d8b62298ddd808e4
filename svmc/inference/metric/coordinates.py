"""The coordinates in which the joint move travels, and the metric's action on them.

A coefficient w that a learned amplitude a multiplies is best moved as it is where the data say
little of it, and as a w where they pin that product down. So its coordinate is w sqrt(1 + F a^2),
for information F on the product: its spread given everything else is then the same at every a
(Kleppe's dynamic rescaling).
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from svmc.compiling import compiled, in_turn
from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference.state import Metric
from svmc.models.posterior import Posterior
from svmc.models.priors import Amplitude, KernelScale, PeriodEffects, Residual, log_amplitudes

HELD = (Residual, KernelScale)
matmul = partial(jnp.matmul, precision="highest")


class Vector(NamedTuple):
    """A position, momentum or force, split as the metric is."""

    dense: Float[Array, " h"]
    diagonal: Float[Array, "G A rest"]
    periods: Float[Array, "T b"]
    amplitudes: Float[Array, " m"]


def constants(posterior: Posterior, params: Params) -> Params:
    """The parameters of the dense part, other than the fields, in their order there."""
    others = posterior.without(params, *HELD, Amplitude, PeriodEffects)
    return {name: others[name] for name in sorted(others) if name != "field"}


def amplitudes(posterior: Posterior, params: Params) -> Params:
    return {name: params[name] for name in posterior.having(Amplitude)}


def split(flat: AnyArray, shapes: dict[str, tuple[int, ...]], kept: int = 0) -> Params:
    """Arrays of these shapes, from their rows side by side, after `kept` leading axes."""
    edges = np.cumsum([0, *(np.prod(shape[kept:], dtype=int) for shape in shapes.values())])
    return {
        name: flat[..., start:end].reshape(shape)
        for (name, shape), start, end in zip(shapes.items(), edges, edges[1:], strict=False)
    }


@dataclass(frozen=True)
class Coordinates:
    posterior: Posterior
    metric: Metric

    def position(self, params: Params) -> Vector:
        posterior, rotation = self.posterior, self.metric.rotation
        w = params.get("field", jnp.zeros((0, 0, 0)))
        params = params | {"field": w if rotation is None else matmul(w, rotation)}
        params |= {name: params[name] * jnp.exp(x) for name, x in self._stretch(params).items()}
        w, leading = params["field"], w.shape[-1] - self.metric.diagonal.shape[-1]
        effects = [params[name] for name in posterior.having(PeriodEffects)]
        return Vector(
            ravel_pytree((w[..., :leading], constants(posterior, params)))[0],
            w[..., leading:],
            jnp.hstack([x.reshape(len(x), -1) for x in effects] or [jnp.zeros((0, 0))]),
            ravel_pytree((jnp.zeros(0), amplitudes(posterior, params)))[0],
        )

    def params(self, position: Vector) -> tuple[Params, Array | float]:
        """The parameters that move, and the log Jacobian of the way to them."""
        posterior, shapes, rotation = self.posterior, self.posterior.shapes, self.metric.rotation
        G, A, r = shapes.get("field", (0, 0, 0))
        leading = {"field": (G, A, r - position.diagonal.shape[-1])}
        params = split(position.dense, leading | constants(posterior, shapes))
        params["field"] = jnp.concatenate([params["field"], position.diagonal], axis=-1)
        params |= split(position.amplitudes, amplitudes(posterior, shapes))
        effects = {name: shapes[name] for name in posterior.having(PeriodEffects)}
        params |= split(position.periods, effects, kept=1)

        stretch = self._stretch(params)
        params |= {name: params[name] * jnp.exp(-x) for name, x in stretch.items()}
        if rotation is not None:
            params["field"] = matmul(params["field"], rotation.mT.astype(position.dense.dtype))
        log_jacobian = -sum(x.sum() for x in stretch.values())
        return {name: x for name, x in params.items() if name in shapes}, log_jacobian

    def _stretch(self, params: Params) -> Params:
        """The log of each coordinate over its w, which is 0 at the amplitudes of the metric."""
        if (centring := self.metric.centring) is None:
            return {}
        now = log_amplitudes(self.posterior.priors, params)
        then = log_amplitudes(self.posterior.priors, centring.amplitudes)
        stretch = {}
        for name, information in centring.information.items():
            ratio = jnp.exp(2 * (now[name] - then[name]))
            stretch[name] = jnp.log((1 + information * ratio) / (1 + information)) / 2
        return stretch

    def amplitude_spread(self) -> Float[Array, " m"]:
        """The approximate posterior standard deviation of each standardised log amplitude.

        Every coefficient that the data pin down informs its amplitude as one normal draw would.
        """
        if (centring := self.metric.centring) is None:
            return jnp.zeros(0, jnp.float32)

        def pinned(values: Params) -> Array:
            logs = log_amplitudes(self.posterior.priors, values)
            return sum(jnp.sum(logs[k] * F / (1 + F)) for k, F in centring.information.items())  # type: ignore[return-value]

        counts = jax.grad(pinned)(centring.amplitudes)
        precision = {k: 1 + 2 * self.posterior.priors[k].spread * x for k, x in counts.items()}  # type: ignore[attr-defined]
        return jnp.float32(ravel_pytree(precision)[0] ** -0.5)

    def velocity(self, momentum: Vector) -> Vector:
        metric = self.metric
        dense, periods = matmul(metric.dense, momentum.dense), momentum.periods
        if metric.periods is not None:
            own = matmul(metric.periods.roots, periods[:, :, None])[..., 0]
            periods = own + matmul(metric.periods.slopes, dense)
        spread = self.amplitude_spread()
        return Vector(
            dense, metric.diagonal * momentum.diagonal, periods, spread * momentum.amplitudes
        )

    def force(self, slope: Vector) -> Vector:
        """The transpose of `velocity`."""
        metric, dense, periods = self.metric, slope.dense, slope.periods
        if metric.periods is not None:
            dense += matmul(periods.ravel(), metric.periods.slopes.reshape(periods.size, -1))
            periods = matmul(periods[:, None, :], metric.periods.roots)[:, 0]
        spread = self.amplitude_spread()
        dense = matmul(dense, metric.dense)
        return Vector(dense, metric.diagonal * slope.diagonal, periods, spread * slope.amplitudes)

    def momentum(self, velocity: Vector) -> Vector:
        """The inverse of `velocity`, for a metric that moves the whole basis."""
        metric, periods = self.metric, velocity.periods
        if metric.periods is not None:
            own = periods - matmul(metric.periods.slopes, velocity.dense)
            periods = in_turn(jnp.linalg.solve, metric.periods.roots, own)
        return Vector(
            jnp.linalg.solve(metric.dense, velocity.dense),
            velocity.diagonal / metric.diagonal,
            periods,
            velocity.amplitudes / self.amplitude_spread(),
        )

    def log_volume(self) -> Float[Array, ""]:
        """The log determinant of `velocity`."""
        diagonals = [self.metric.diagonal, self.amplitude_spread()]
        if self.metric.periods is not None:
            diagonals.append(jnp.diagonal(self.metric.periods.roots, axis1=1, axis2=2))
        return jnp.linalg.slogdet(self.metric.dense)[1] + sum(jnp.log(x).sum() for x in diagonals)


@compiled
def _position(params: Params, posterior: Posterior, metric: Metric) -> Vector:
    return Coordinates(posterior, metric).position(params)


def positions(draws: list[Params], posterior: Posterior, metric: Metric) -> Vector:
    """Those of some draws, stacked along a first axis."""
    metric = jax.device_put(metric)
    each = [_position(draw, posterior, metric) for draw in draws]
    return jax.tree.map(lambda *rows: np.stack(rows), *each)
