"""Matching the components of a mixture across draws and chains."""

import numpy as np
from scipy.optimize import linear_sum_assignment

ROUNDS = 4
DIRECTION_WORTH = 3.0  # the probes are correlated: together they count as this many numbers
LOYALTY = 2.0  # log odds for a chain's usual labels, so that mere overlap swaps nothing


def permute(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Reorder the component axis, the one after those of `order` (..., K) but its last."""
    index = order.reshape(order.shape + (1,) * (values.ndim - order.ndim))
    return np.take_along_axis(values, index, axis=order.ndim - 1)


def match(
    weight: np.ndarray, nu: np.ndarray, mean: np.ndarray, lp: np.ndarray, anchored: bool
) -> np.ndarray:
    """For each draw, the sampler's label of each reported component: (chain, draw, K).

    `weight` and `nu` are (chain, draw, K), and `mean` has more axes after those. Each component is
    summarised by a Gaussian, each draw takes the likeliest assignment, and the two alternate from
    the draw of highest `lp`. Components that are `anchored` by their priors keep the order that
    most draws have. Others come heaviest first.
    """
    shape, K = nu.shape, nu.shape[-1]
    if K == 1:
        return np.zeros(shape, np.int16)
    groups = [x.reshape(lp.size, K, -1) for x in (np.sqrt(weight), nu, mean)]
    groups[2] = groups[2] / np.sqrt(np.sum(groups[2] ** 2, axis=-1, keepdims=True))
    centres = [x[np.argmax(lp)] for x in groups]
    variances = [np.full(K, guess) for guess in (0.02, 1.0, 0.2)]
    for _ in range(ROUNDS):
        cost = np.zeros((lp.size, K, K))
        for x, c, v, worth in zip(groups, centres, variances, (1, 1, DIRECTION_WORTH), strict=True):
            squared = (x**2).sum(-1)[:, None] - 2 * c @ x.mT + (c**2).sum(-1)[:, None]
            cost += worth * squared / v[:, None] / 2
        for chain in cost.reshape(*shape, K):
            chain[:, *linear_sum_assignment(chain.mean(axis=0))] -= LOYALTY
        order = np.array([linear_sum_assignment(each)[1] for each in cost])
        matched = [permute(x, order) for x in groups]
        centres = [x.mean(axis=0) for x in matched]
        variances = [x.var(axis=0).sum(axis=-1) + 1e-6 for x in matched]
    if anchored:
        votes = (order[:, None, :] == np.arange(K)[:, None]).sum(axis=0)
        final = linear_sum_assignment(votes, maximize=True)[1]
    else:
        final = np.argsort(-centres[0][:, 0], kind="stable")
    return order[:, final].reshape(shape).astype(np.int16)
