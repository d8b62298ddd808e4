"""The coordinates in which the joint move travels, and the metric's action on them.

A coefficient w that a learned amplitude a multiplies is best moved as it is where the data say
little of it, and as a w where they pin that product down. So its coordinate is w sqrt(1 + F a^2),
for information F on the product: its spread given everything else is then the same at every a
(Kleppe's dynamic rescaling). In a `Cascade`, it is each coefficient's residual that is rescaled.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from svmc.gp.process import Params
from svmc.inference.metric.cascade import matmul
from svmc.inference.metric.layout import Layout
from svmc.inference.state import Metric
from svmc.models.posterior import Posterior
from svmc.support.compiling import compiled

Vector = Float[Array, " d"]  # a position, momentum or force, in the order of a `Layout`


@dataclass(frozen=True)
class Coordinates:
    posterior: Posterior
    metric: Metric

    @property
    def layout(self) -> Layout:
        return Layout.of(self.posterior, len(self.metric.dense))

    def position(self, params: Params) -> Vector:
        if (rotation := self.metric.rotation) is not None:
            params = params | {"field": matmul(params["field"], rotation)}
        flat = self.layout.flat(params)
        growth, spread = self.given_amplitudes(flat)
        products, cascade = growth * flat, self.metric.cascade
        return cascade.residuals(products, spread) if cascade else products / spread

    def params(self, position: Vector) -> Params:
        """The parameters that move."""
        growth, spread = self.given_amplitudes(position)
        cascade = self.metric.cascade
        products = cascade.values(position, spread) if cascade else spread * position
        params = self.layout.named(products / growth)
        if (rotation := self.metric.rotation) is not None:
            params["field"] = matmul(params["field"], rotation.mT.astype(position.dtype))
        return params

    def log_jacobian(self, position: Vector) -> Array:
        """Return the log Jacobian from the coordinates to the parameters, less a constant."""
        growth, spread = self.given_amplitudes(position)
        return jnp.log(spread / growth).sum()

    def given_amplitudes(self, vector: Vector) -> tuple[Vector, Vector]:
        """Return each entry's amplitude and the spread of their product, over the metric's."""
        if (centring := self.metric.centring) is None:
            return jnp.ones_like(vector), jnp.ones_like(vector)
        change = vector[-len(centring.amplitudes) :] - centring.amplitudes
        growth = jnp.exp(matmul(change, centring.loadings))
        return growth, growth / jnp.sqrt(1 + centring.pinned * (growth**2 - 1))

    def velocity(self, momentum: Vector) -> Vector:
        dense, rest = jnp.split(momentum, [len(self.metric.dense)])
        return jnp.concatenate([matmul(self.metric.dense, dense), self.metric.diagonal * rest])

    def force(self, slope: Vector) -> Vector:
        """The transpose of `velocity`."""
        dense, rest = jnp.split(slope, [len(self.metric.dense)])
        return jnp.concatenate([matmul(dense, self.metric.dense), self.metric.diagonal * rest])

    def momentum(self, velocities: Float[np.ndarray, "many d"]) -> Float[np.ndarray, "many d"]:
        """The inverse of `velocity`, in NumPy, for a metric that moves the whole basis."""
        dense, rest = np.hsplit(velocities.astype(float), [len(self.metric.dense)])
        return np.hstack(
            [np.linalg.solve(self.metric.dense, dense.T).T, rest / self.metric.diagonal]
        )

    def log_volume(self) -> float:
        """The log determinant of `velocity`, and the constant part of the log Jacobian."""
        diagonals = [self.metric.diagonal]
        if (cascade := self.metric.cascade) is not None:
            diagonals.append(cascade.spreads)
        dense = np.linalg.slogdet(np.asarray(self.metric.dense, float))[1]
        return float(dense + np.log(np.concatenate(diagonals, dtype=float)).sum())


@compiled
def _position(params: Params, posterior: Posterior, metric: Metric) -> Vector:
    return Coordinates(posterior, metric).position(params)


def positions(draws: list[Params], posterior: Posterior, metric: Metric) -> np.ndarray:
    """Return the coordinates of some draws, as rows."""
    if metric.rotation is None and metric.centring is None and metric.cascade is None:
        return np.stack([Coordinates(posterior, metric).layout.flat(draw, np) for draw in draws])
    metric, outline = jax.device_put(metric), posterior.map_rows(lambda _: None)
    return np.stack([_position(draw, outline, metric) for draw in draws])
