"""How much of the answer each mode is.

Modes that chains go back and forth between form an island, and divide its share by the time spent
in each. Islands are weighed by their posterior mass where the parameters are few enough to
estimate it, and otherwise by stacking. Stacking alone would give much weight to an island that the
posterior all but rules out, so a rough estimate of the mass sets a loose limit on it.
"""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from scipy.optimize import Bounds, LinearConstraint, brentq, minimize
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logsumexp, softmax
from scipy.stats import multivariate_normal

from svmc.compiling import compiled
from svmc.gp.process import Params
from svmc.inference.state import Trace
from svmc.models.posterior import Posterior

DRAWS = 400  # of each island, for stacking, and for each of the three samples of a bridge
MOST_OBSERVATIONS = 20_000  # for stacking
JUDGED_OBSERVATIONS = 200
DRAWS_PER_PARAMETER = 10  # for a bridge
DOUBT = 4.0  # a rough log mass is divided by this, for the limit on a share
EVENNESS = 2.0  # the stacking prior's pseudo-count for each island


def islands(labels: np.ndarray) -> np.ndarray:
    """Each mode's island. A mode that chains only passed through joins the one they went on to."""
    count = labels.max() + 1
    crossings = np.zeros((count, count), bool)
    crossings[labels[:, :-1], labels[:, 1:]] = True
    island = connected_components(crossings, connection="strong")[1]
    for chain in labels:
        visited = chain[np.r_[True, np.diff(chain) != 0]]
        for here, after in zip(visited[-2::-1], visited[:0:-1], strict=True):
            if island[here] not in island[labels[:, -1]]:
                island[island == island[here]] = island[after]
    return np.unique(island, return_inverse=True)[1]


def weigh(
    trace: Trace, labels: np.ndarray, posterior: Posterior, log_volumes: Callable[[], np.ndarray]
) -> tuple[np.ndarray, str]:
    """Each mode's share, and the name of the method. `log_volumes` gives one for each chain."""
    island, visits = islands(labels), np.bincount(labels.ravel())
    within = visits / np.bincount(island, visits)[island]
    members = [island[labels] == i for i in range(island.max() + 1)]
    if len(members) == 1:
        return within, "visits"
    parameters = sum(x[0, 0].size for x in trace.params.values())
    longest = min(each.sum(axis=1).max() for each in members)
    if posterior.process is None and longest >= 2 * DRAWS_PER_PARAMETER * parameters:
        masses = [log_mass(_one_chain(trace, each), posterior) for each in members]
        return softmax(masses)[island] * within, "mass"
    scores = [leave_one_out(_spaced(trace, each), posterior) for each in members]
    mass = trace.lp + log_volumes()[:, None]
    rough = np.array([mass[each].mean() for each in members])
    limits = np.exp((rough - rough.max()) / DOUBT)
    return stack(np.array(scores), limits)[island] * within, "stacking"


def _spaced(trace: Trace, members: np.ndarray, count: int = DRAWS) -> Params:
    picks = np.linspace(0, members.sum() - 1, count).round().astype(int)
    return _take(trace, np.flatnonzero(members)[picks])


def _take(trace: Trace, draws: np.ndarray) -> Params:
    """Draws by their numbers, counted through all the chains."""
    index = np.unravel_index(draws, trace.lp.shape)
    return {name: x[index].astype(float) for name, x in trace.params.items()}


def _one_chain(trace: Trace, members: np.ndarray) -> Params:
    """Draws of the chain that stayed longest, since another may label the components otherwise."""
    own = np.arange(len(members))[:, None] == np.argmax(members.sum(axis=1))
    return _spaced(trace, members & own, 2 * DRAWS)


@compiled
def _pointwise(draws: Params, posterior: Posterior, rows: Array) -> Array:
    return jax.lax.map(lambda draw: posterior.pointwise(draw, posterior.fields(draw))[rows], draws)


def _some_rows(posterior: Posterior, count: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).permutation(posterior.size)[:count])


def log_densities(trace: Trace, posterior: Posterior) -> np.ndarray:
    """Of some observations: (chain, draw, observation)."""
    size, rows = trace.lp.size, _some_rows(posterior, JUDGED_OBSERVATIONS)
    pieces = [
        _pointwise(_take(trace, np.arange(start, start + DRAWS) % size), posterior, rows)
        for start in range(0, size, DRAWS)  # of one length, which compiles once
    ]
    return np.concatenate(pieces)[:size].reshape(*trace.lp.shape, -1)


def leave_one_out(draws: Params, posterior: Posterior) -> np.ndarray:
    """Each observation's log density given the others, by truncated importance sampling."""
    rows = _some_rows(posterior, MOST_OBSERVATIONS)
    density = np.asarray(_pointwise(draws, posterior, rows), float)
    ceiling = logsumexp(-density, axis=0) - np.log(len(density)) / 2
    log_weight = np.minimum(-density, ceiling)
    return logsumexp(log_weight + density, axis=0) - logsumexp(log_weight, axis=0)


def stack(scores: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The weights, within their limits, at which the rows (island, observation) predict best."""
    density, least = softmax(scores, axis=0), 1e-9

    def loss(weight: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = weight @ density
        value = np.log(mixed).sum() + EVENNESS * np.log(weight).sum()
        slope = (density / mixed).sum(axis=1) + EVENNESS / weight
        return -value / len(mixed), -slope / len(mixed)

    limits = np.maximum(limits, 1e-4)
    whole = LinearConstraint(np.ones(len(limits)), 1, 1)
    best = minimize(
        loss,
        limits / limits.sum(),
        jac=True,
        bounds=Bounds(least, limits),
        constraints=whole,
        tol=1e-9,
    )
    return best.x / best.x.sum()


@compiled
def _log_densities(points: Array, like: Params, posterior: Posterior) -> Array:
    unravel = ravel_pytree(like)[1]
    return jax.lax.map(lambda point: posterior.log_density(unravel(point)), points)


def log_mass(draws: Params, posterior: Posterior) -> float:
    """By Meng and Wong's bridge, from a Gaussian fitted to half of the draws to the other half."""
    flat = np.hstack([draws[name].reshape(2 * DRAWS, -1) for name in sorted(draws)])
    fitted, kept = flat[:DRAWS], flat[DRAWS:]
    covariance = np.cov(fitted.T) + 1e-12 * np.eye(flat.shape[1])
    gaussian = multivariate_normal(fitted.mean(axis=0), covariance, allow_singular=True)
    points = np.vstack([kept, gaussian.rvs(DRAWS, np.random.default_rng(0))])
    like = {name: x[0] for name, x in draws.items()}
    log_ratio = np.asarray(_log_densities(points, like, posterior)) - gaussian.logpdf(points)
    log_ratio = np.where(np.isnan(log_ratio), -np.inf, log_ratio)
    finite = log_ratio[np.isfinite(log_ratio)]
    return brentq(partial(_imbalance, log_ratio), finite.min() - 50, finite.max() + 50)


def _imbalance(log_ratio: np.ndarray, log_mass: float) -> float:
    """At the right mass, half of the points are put down to the posterior."""
    return expit(log_ratio - log_mass).mean() - 0.5
