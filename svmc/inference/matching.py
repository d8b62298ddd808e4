"""Matching the components of a mixture across draws and chains."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from svmc.inference.state import Trace
from svmc.models.posterior import Quantities

ROUNDS = 4
MOST_WORTH = 3  # values at the probes are correlated: together they count as this many numbers
LOYALTY = 2.0  # log odds for a chain's usual labels, so that mere overlap swaps nothing


def permute(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Reorder the component axis, the one after those of `order` (..., K) but its last."""
    index = order.reshape(order.shape + (1,) * (values.ndim - order.ndim))
    return np.take_along_axis(values, index, axis=order.ndim - 1)


def match(components: Quantities, lp: np.ndarray, anchored: bool) -> np.ndarray:
    """Return the sampler's label of each reported component in each draw: (chain, draw, K).

    The quantities are (chain, draw, K, ...), with a `weight` among them. Each component is
    summarised by a Gaussian, each draw takes the likeliest assignment, and the two alternate from
    the draw of highest `lp`. Components that are `anchored` by their priors keep the order that
    most draws have. Others come heaviest first.
    """
    shape = components["weight"].shape[:3]
    K = shape[-1]
    if K == 1:
        return np.zeros(shape, np.int16)
    features = components | {"weight": np.sqrt(components["weight"])}  # evens out its variance
    groups = {name: x.reshape(lp.size, K, -1) for name, x in features.items()}
    centres = {name: x[np.argmax(lp)] for name, x in groups.items()}
    variances = {
        name: np.full(K, _variance(x.reshape(lp.size * K, -1))) for name, x in groups.items()
    }
    for _ in range(ROUNDS):
        cost = sum(_cost(groups[name], centres[name], variances[name]) for name in groups)
        for chain in np.reshape(cost, (*shape, K)):
            chain[:, *linear_sum_assignment(chain.mean(axis=0))] -= LOYALTY
        order = np.array([linear_sum_assignment(each)[1] for each in np.asarray(cost)])
        matched = {name: permute(x, order) for name, x in groups.items()}
        centres = {name: x.mean(axis=0) for name, x in matched.items()}
        variances = {name: _variance(x) for name, x in matched.items()}
    if anchored:
        votes = (order[:, None, :] == np.arange(K)[:, None]).sum(axis=0)
        final = linear_sum_assignment(votes, maximize=True)[1]
    else:
        final = np.argsort(-centres["weight"].mean(axis=-1), kind="stable")
    return order[:, final].reshape(shape).astype(np.int16)


def _variance(draws: np.ndarray) -> np.ndarray:
    return draws.var(axis=0).sum(axis=-1) + 1e-6


def _cost(draws: np.ndarray, centres: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the cost of giving each label to each component: (draw, component, label)."""
    squared = (draws**2).sum(-1)[:, None] - 2 * centres @ draws.mT + (centres**2).sum(-1)[:, None]
    return min(draws.shape[-1], MOST_WORTH) * squared / variances[:, None] / 2


def align(reference: Quantities, other: Quantities) -> np.ndarray:
    """The component of one mode that is most like each of another's. Both are (K, ...) means."""
    cost = 0.0
    for name in reference.keys() & {"weight", "mean_direction", "mean"}:
        ours, theirs = (each[name].reshape(len(each[name]), -1) for each in (reference, other))
        cost += cdist(ours, theirs, "sqeuclidean") / reference[name].shape[1]
    return linear_sum_assignment(cost)[1]


def component_order(trace: Trace) -> np.ndarray:
    return match(trace.watched.components, trace.lp, anchored="field" in trace.params)


def matched(trace: Trace, order: np.ndarray) -> Quantities:
    """All that is watched, as (chain, draw, component or kernel, ...)."""
    components = {name: permute(x, order) for name, x in trace.watched.components.items()}
    return components | trace.watched.shared
