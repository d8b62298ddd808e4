"""The scales and means that the data suggest."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import chdtri, logsumexp

from svmc.vmf.series import log_peak_series

OMEGA_PER_SPREAD = 0.42  # for a thousand locations in a plane
# With sigma = 0.5, a field strays about 8 degrees from mu a priori, and the data can take it much
# further. A shorter mu lets z pass through 0, which splits the posterior into modes.
MU_LENGTH = 3.5
ALIKE = np.radians(10)
STARTS, STEPS, MOST_ROWS = 12, 60, 2000
NEIGHBOURS = 3


def default_omega(locations: np.ndarray) -> float:
    """A multiple of the locations' root mean square distance from their centre.

    Like a bandwidth, it falls with their number and grows with their dimension, which keeps a field
    from threading through every observation.
    """
    n, centred = len(locations), locations - locations.mean(axis=0)
    if not (spread := spread_of(locations)):
        return 1.0  # one location, where any omega gives the same model
    dimension = max(np.linalg.matrix_rank(centred, rtol=1e-9), 2)
    return rounded(OMEGA_PER_SPREAD * spread * np.sqrt(dimension / 2) * (1000 / n) ** 0.25)


def spread_of(locations: np.ndarray) -> float:
    """The root mean square distance from the centre."""
    spread = np.sqrt(locations.var(axis=0).sum())
    return float(spread) if spread > 1e-12 * np.abs(locations).max() else 0.0


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def local_concentration(locations: np.ndarray, y: np.ndarray) -> float:
    """A rough rho, from the angles between neighbours, whichever way the flow turns.

    For two draws with one mean, rho (1 - y.y') is about chi-squared with D - 1 degrees of freedom.
    The lower quartile is matched, since neighbours may belong to different components.
    """
    some = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
    x, y = locations[some], y[some]
    neighbours = KDTree(x).query(x, k=range(1, min(len(x), NEIGHBOURS + 1) + 1))[1]
    versine = np.sum((y[:, None] - y[neighbours]) ** 2, axis=-1) / 2
    apart = versine[versine > 1e-12]  # neither a direction and itself, nor a tie
    return float(chdtri(y.shape[1] - 1, 0.75) / np.quantile(apart, 0.25)) if len(apart) else 1.0


def default_mu(y: np.ndarray, K: int) -> np.ndarray:
    """The means of an iVM, with those that lie close together made one.

    Swapping two components whose mu nearly agree gives a second mode that chains cannot cross to.
    If they agree exactly, that mode is a relabelled copy, which matching undoes.
    """
    mean, weight = _fit_mixture(y, K)
    _, cluster = connected_components(mean @ mean.T > np.cos(ALIKE))
    pooled = (cluster[:, None] == cluster[None]) @ (weight[:, None] * mean)
    return MU_LENGTH * pooled / np.linalg.norm(pooled, axis=1, keepdims=True)


def _fit_mixture(y: np.ndarray, K: int) -> tuple[np.ndarray, np.ndarray]:
    """An iVM's means and weights, heaviest first, by EM from several fixed starts."""
    rng = np.random.default_rng(0)
    y = y[rng.permutation(len(y))[:MOST_ROWS]]
    n, D = y.shape
    mean = y[rng.integers(n, size=(STARTS, K))]
    rho, weight = np.full((STARTS, K), float(D)), np.full((STARTS, K), 1 / K)
    for _ in range(STEPS):
        peak = log_peak_series(D, rho)
        joint = (np.log(weight) + peak)[..., None] + rho[..., None] * (mean @ y.T - 1)
        total = logsumexp(joint, axis=1, keepdims=True)
        share = np.exp(joint - total)
        resultant = share @ y + 1e-6 * mean
        length = np.linalg.norm(resultant, axis=-1)
        count = share.sum(axis=-1) + 1  # the extra one keeps a component from collapsing on ties
        mean, weight, r = resultant / length[..., None], count / (n + K), length / count
        rho = np.maximum(r * (D - r**2) / (1 - r**2), 1e-3)  # Banerjee's approximation
    best = np.argmax(total.sum(axis=(1, 2)))
    order = np.argsort(-weight[best], kind="stable")
    return mean[best, order], weight[best, order]
