"""A few weighted rows that stand in for large data in the forces of the joint move.

Near a posterior, the rows' log likelihoods l_i are all but linearly dependent. So rows are sampled
in proportion to how much their l_i vary, and their weights w_i are calibrated (Deville and Sarndal,
1992) by ridge regression, so that at many points about the chains' draws

    sum of w_i l_i over the sample = sum of l_i over all rows + a constant.

The accept step still reads every row. A poor coreset thus costs speed and never accuracy, and
warm-up gives it up.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.linalg import solve

from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference.float32 import lowered
from svmc.inference.metric.coordinates import Coordinates
from svmc.inference.placement import stack
from svmc.inference.state import Chain, Coreset, Metric, Trace
from svmc.inference.target import Target
from svmc.models.priors import Residual

LEAST_DATA = 12_000  # rows, below which calibrating takes longer than it saves
ROWS_FOR_EACH = 16  # rows of the data, for each one in a coreset
SIZES = (2000, 4000)  # the fewest and the most rows that a coreset has
GROUPS, POINTS = 24, 50  # the groups of points at which weights are calibrated, and their size
PILOT_GROUPS = 4  # that show how much each row's log likelihood varies
JITTER = 0.5  # from a draw to a point, in the metric's standard deviations
RIDGE = 0.02  # the squared error in a total that is worth as much as doubling one row's weight
LEAST_ACCEPTANCE = 0.5  # below this, the forces of all the rows give more effective draws a second


class Points(NamedTuple):
    """Draws of one chain, and the momenta that carry them a little way off."""

    draws: Params
    momenta: Float[AnyArray, "point d"]
    metric: Metric


class LikelihoodChanges(NamedTuple):
    """Changes of the log likelihood, from the first of some points to each of the others."""

    sampled: Float[AnyArray, "point size"]
    total: Float[AnyArray, " point"]
    squares: Float[AnyArray, " n"]  # of each row's, summed over the points


def suits(target: Target) -> bool:
    """Learned scales change the basis, and a regression's rows cannot be taken one by one."""
    posterior = target.posterior
    return posterior.size >= LEAST_DATA and target.patterns is None and not posterior.linear


def uncalibrated(target: Target) -> Coreset:
    """Return evenly spaced rows of equal weight, which serve for a first metric."""
    n = target.posterior.size
    size = int(np.clip(n // ROWS_FOR_EACH, *SIZES))
    return Coreset(np.linspace(0, n - 1, size, dtype=np.int32), np.full(size, n / size, np.float32))


def has_failed(window: Trace) -> bool:
    return bool(window.stats["joint_acceptance"].mean() < LEAST_ACCEPTANCE)


def calibrate(chains: list[Chain], draws: list[list[Params]], target: Target) -> Coreset:
    """Return one coreset for the regions of all these chains, given some draws of each."""
    rng, unknown = np.random.default_rng(chains[0].key), uncalibrated(target).rows

    def points(c: int) -> Points:
        metric = chains[c].tuning.metric
        assert metric is not None
        own = [
            target.posterior.without(x, Residual) for x in rng.choice(np.array(draws[c]), POINTS)
        ]
        size = len(metric.dense) + len(metric.diagonal)
        return lowered(Points(stack(own), rng.normal(0, JITTER, (POINTS, size)), metric))

    def changes(groups: int, rows: np.ndarray) -> list[LikelihoodChanges]:
        each = [points(i * len(chains) // groups) for i in range(groups)]
        return target.placement.map(_changes, each, target, rows)

    squares = sum(pilot.squares for pilot in changes(PILOT_GROUPS, unknown))
    rows, weights = _sample(rng, np.sqrt(squares, dtype=float), len(unknown))
    found = changes(GROUPS, rows)
    terms = weights * np.vstack([each.sampled - each.sampled.mean(axis=0) for each in found])
    totals = np.concatenate([each.total - each.total.mean() for each in found])
    gram, shortfall = terms @ terms.T + RIDGE * np.eye(len(terms)), totals - terms.sum(axis=1)
    factors = 1 + terms.T @ solve(gram, shortfall, assume_a="pos", check_finite=False)
    return Coreset(rows, np.float32(weights * factors))


def _changes(points: Points, target: Target, rows: Int[Array, " size"]) -> LikelihoodChanges:
    posterior = target.for_gradients({})
    coordinates = Coordinates(posterior, points.metric)

    def pointwise(params: Params) -> Array:
        return posterior.pointwise(params, posterior.fields(params))

    first = pointwise({name: x[0] for name, x in points.draws.items()})

    def one(squares: Array, point: tuple) -> tuple[Array, tuple[Array, Array]]:
        draw, momentum = point
        position = coordinates.position(draw) + coordinates.velocity(momentum)
        change = jnp.nan_to_num(pointwise(coordinates.params(position)) - first, posinf=0, neginf=0)
        return squares + change**2, (change[rows], change.sum())

    squares, each = jax.lax.scan(one, 0 * first, (points.draws, points.momenta))
    return LikelihoodChanges(sampled=each[0], total=each[1], squares=squares)


def _sample(
    rng: np.random.Generator, sizes: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows, with chances in proportion to `sizes`, and weights that make sums unbiased.

    This is priority sampling (Duffield, Lund and Thorup, 2007), which takes no row twice.
    """
    priorities = sizes / rng.random(len(sizes))
    order = np.argsort(-priorities)
    rows, threshold = np.sort(order[:count]).astype(np.int32), priorities[order[count]]
    return rows, np.maximum(1, threshold / sizes[rows].clip(np.finfo(float).tiny))
