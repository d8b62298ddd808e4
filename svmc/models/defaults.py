"""The omega and mu that the data suggest."""

import os

import numpy as np
from scipy.special import logsumexp

from svmc.vmf.table import LOWEST, PER_UNIT, tabulate

OMEGA_PER_SPREAD = float(os.environ.get("OM", 0.55))
MU_LENGTH = float(os.environ.get("ML", 2.0))
STARTS, STEPS, MOST_ROWS = 12, 60, 2000


def default_omega(locations: np.ndarray) -> float:
    """A multiple of the locations' root mean square distance from their centre."""
    spread = np.sqrt(locations.var(axis=0).sum())
    if spread <= 1e-12 * np.abs(locations).max():
        return 1.0  # one location, where any omega gives the same model
    n, dimension = len(locations), max(np.linalg.matrix_rank(locations - locations.mean(axis=0), 1e-9 * spread * len(locations) ** 0.5), 2)
    return float(f"{OMEGA_PER_SPREAD * spread * np.sqrt(dimension / 2) * (1000 / n) ** 0.25:.3g}")


def default_mu(y: np.ndarray, K: int) -> np.ndarray:
    """The means of an iVM fitted by EM, heaviest first: the best of several fixed starts."""
    rng = np.random.default_rng(0)
    y = y[rng.permutation(len(y))[:MOST_ROWS]]
    n, D = y.shape
    mean = y[rng.integers(n, size=(STARTS, K))]
    rho, weight = np.full((STARTS, K), float(D)), np.full((STARTS, K), 1 / K)
    for _ in range(STEPS):
        peak = tabulate(D)[((np.log(rho) - LOWEST) * PER_UNIT).round().astype(int), 0]
        joint = (np.log(weight) + peak)[..., None] + rho[..., None] * (mean @ y.T - 1)
        total = logsumexp(joint, axis=1, keepdims=True)
        share = np.exp(joint - total)
        resultant = share @ y + 1e-6 * mean
        length = np.linalg.norm(resultant, axis=-1)
        count = share.sum(axis=-1) + 1  # the extra one keeps a component from collapsing on ties
        mean, weight, r = resultant / length[..., None], count / (n + K), length / count
        rho = np.maximum(r * (D - r**2) / (1 - r**2), 1e-3)  # Banerjee's approximation
    best = np.argmax(total.sum(axis=(1, 2)))
    return MU_LENGTH * mean[best, np.argsort(-weight[best], kind="stable")]
