"""How unlike the flows of pairs of periods are, and their division into phases.

The distance from one pair to another is how much worse its fit predicts the other's moves than the
other's own fit does, out of sample, in log density for each move. With thousands of units any two
real pairs differ clearly, so phases go by the sizes of the distances too.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform
from scipy.special import logsumexp

from svmc.data import Directions
from svmc.results.directions import DirectionFit
from svmc.results.findings.subsample import sample

DRAWS, MOVES = 200, 400  # of each fit
NEGLIGIBLE = 0.05  # a distance
CLEAR = 2  # standard errors by which the farthest phases must be over twice that apart
JUMP = 3  # the ratio of one merge's distance to that of the last, which surely parts phases

Matrix = Float[np.ndarray, "pair pair"]


def distances(fits: Sequence[DirectionFit]) -> tuple[Matrix, Matrix]:
    """Return the means of the two distances between each two fits, and their standard errors."""
    samples = [sample(fit.data, MOVES) for fit in fits]
    padded = [_padded(each) for each in samples]
    means, variances = np.zeros((2, len(fits), len(fits)))
    for t, (moves, count) in enumerate(zip(padded, map(len, samples), strict=True)):
        own = fits[t].mode(0).few_draws(DRAWS).log_likelihood(moves)[:, :count]
        left_out = _log_mean(own) - own.var(axis=0)  # as in WAIC
        for s in set(range(len(fits))) - {t}:
            loss = left_out - _log_mean(fits[s].few_draws(DRAWS).log_likelihood(moves))[:count]
            means[s, t], variances[s, t] = loss.mean(), loss.var() / count
    return np.maximum(means + means.T, 0) / 2, np.sqrt(variances + variances.T) / 2


def _padded(moves: Directions) -> Directions:
    """Every sample gets one length, so that all share their compiled code."""
    return moves.take(np.arange(MOVES) % len(moves))


def _log_mean(log_densities: np.ndarray) -> np.ndarray:
    return logsumexp(log_densities, axis=0) - np.log(len(log_densities))


def partition(apart: Matrix, errors: Matrix, count: int | None) -> Int[np.ndarray, " pair"]:
    """Return each pair's phase, by average linkage, numbered from 1 in the order of time."""
    tree = linkage(squareform(apart, checks=False), "average")
    if count is None:
        halves = cut_tree(tree, 2)[:, 0] == 0
        is_one = tree[-1, 2] < 2 * NEGLIGIBLE + CLEAR * errors[halves][:, ~halves].mean()
        count = 1 if is_one else _count_at_a_jump(tree[:, 2])
    return pd.factorize(cut_tree(tree, count)[:, 0])[0] + 1


def _count_at_a_jump(heights: np.ndarray) -> int:
    """Stop merging at the first sure jump in the distance, or else at the largest.

    A long panel gets at most a phase for every two pairs.
    """
    pairs, steps = len(heights) + 1, np.maximum([0, *heights], NEGLIGIBLE)
    counts, jumps = np.arange(pairs, 1, -1), steps[1:] / steps[:-1]
    allowed = counts <= max(pairs // 2, 4)
    return int(counts[allowed][np.argmax(np.minimum(jumps[allowed], JUMP))])
