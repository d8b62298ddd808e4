"""Which chains share a mode.

Two chains are apart if a hyperplane keeps their draws apart. A chain that crosses between two
regions is apart from neither, and so joins their chains into one group.
"""

from itertools import combinations

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse.csgraph import connected_components

from svmc.inference.diagnostics import varying
from svmc.inference.matching import component_order
from svmc.inference.state import Trace

COMPARED = 200  # draws of each chain
OVERLAP = 0.01  # the share of those that may lie on the wrong side
RIDGE = 0.05  # added to the covariance of the standardised quantities


def group_chains(trace: Trace) -> Int[np.ndarray, " chain"]:
    """Each chain's group, numbered from 0."""
    count, length = trace.lp.shape
    few = trace.map(lambda rows: rows[:, :: -(-length // COMPARED)])
    linked = np.zeros((count, count), bool)
    for pair in combinations(range(count), 2):
        linked[pair] = not _apart(varying(few.of_chains(pair)))
    return connected_components(linked, directed=False)[1]


def group_with_labels(trace: Trace) -> Int[np.ndarray, " chain"]:
    """Like `group_chains`, but chains that mostly label the components differently are apart."""
    usual_labels = np.median(component_order(trace), axis=1)
    described = np.column_stack([group_chains(trace), usual_labels])
    return np.unique(described, axis=0, return_inverse=True)[1]


def _apart(draws: Float[np.ndarray, "2 draw quantity"]) -> bool:
    """Test by a linear discriminant, fitted to one half of each chain and tried on the other.

    Chains that merely drift fail this, since their halves differ too.
    """
    if draws.shape[1] < 4:
        return False
    halves = np.array_split(draws / draws.std(axis=(0, 1)), 2, axis=1)
    wrong = 0
    for fitted, tried in (halves, halves[::-1]):
        means = fitted.mean(axis=1)
        deviations = np.concatenate(fitted - means[:, None])
        covariance = deviations.T @ deviations / len(deviations) + RIDGE * np.eye(means.shape[1])
        first, second = (tried - means.mean(axis=0)) @ np.linalg.solve(
            covariance, means[0] - means[1]
        )
        wrong += np.sum(first <= 0) + np.sum(second >= 0)
    return wrong <= OVERLAP * 2 * draws.shape[1]
