"""What is watched to judge convergence, and the judgement.

R-hat and the bulk effective sample size are the rank-normalised ones that ArviZ reports, computed
for all quantities at once. Directions are judged by their coordinates, never by angles.
"""

from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata

from svmc.gp.kernels import Kernel
from svmc.gp.process import Scale
from svmc.inference.matching import match, permute
from svmc.inference.sweep import Trace

MAX_RHAT, MIN_ESS = 1.01, 400
RANDOM_PROBES, REMOTE_PROBES = 24, 8


def choose_probes(locations: np.ndarray) -> np.ndarray:
    """The observations at which fields are watched: typical ones, then the farthest from those."""
    probes = list(np.random.default_rng(0).permutation(len(locations))[:RANDOM_PROBES])
    gap = np.min([np.sum((locations - locations[i]) ** 2, axis=1) for i in probes], axis=0)
    while len(probes) < min(len(locations), RANDOM_PROBES + REMOTE_PROBES):
        probes.append(np.argmax(gap))
        gap = np.minimum(gap, np.sum((locations - locations[probes[-1]]) ** 2, axis=1))
    return np.array(probes, np.int32)


def _mixture(trace: Trace) -> dict[str, np.ndarray]:
    z = trace["probe_z"].astype(float)
    mean = np.swapaxes(z / np.linalg.norm(z, axis=-2, keepdims=True), -1, -2)
    return {"weight": np.exp(trace["probe_log_weight"]), "nu": trace["nu"], "mean_direction": mean}


def component_order(trace: Trace) -> np.ndarray:
    weight, nu, mean = _mixture(trace).values()
    return match(weight.mean(axis=-1), nu, mean, trace["lp"], anchored="field" in trace)


def watched(
    trace: Trace, order: np.ndarray, kernels: tuple[Kernel, ...] = ()
) -> dict[str, np.ndarray]:
    """Matched draws: weight (K, probe), nu (K,), mean_direction (K, probe, D), learned scales.

    Each has chain and draw in front. What is constant over space has one probe. Scales are in
    their own units given the `kernels`, and else standardised.
    """
    quantities = {name: permute(draws, order) for name, draws in _mixture(trace).items()}
    for name in ("omega", "sigma"):
        if name in trace:
            draws = Scale.of(kernels, name).at(trace[name]) if kernels else trace[name]
            quantities[name] = permute(draws, order) if draws.shape == order.shape else draws
    return quantities


def varying(trace: Trace) -> np.ndarray:
    """Everything watched that is not constant, as (chain, draw, quantity)."""
    quantities = watched(trace, component_order(trace)).values()
    flat = np.concatenate([x.reshape(*x.shape[:2], -1) for x in quantities], axis=-1)
    return flat[..., np.ptp(flat, axis=(0, 1)) > 0]


class Health(NamedTuple):
    rhat: np.ndarray
    ess: np.ndarray

    @property
    def converged(self) -> bool:
        return bool(np.all(self.rhat <= MAX_RHAT) and np.all(self.ess >= MIN_ESS))


def _normal_scores(x: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(x.reshape(x.shape[0] * x.shape[1], -1).T)
    return ndtri((rankdata(rows, axis=1) - 3 / 8) / (rows.shape[1] + 1 / 4)).T.reshape(x.shape)


def diagnose(draws: np.ndarray) -> Health:
    """For draws (chain, draw, ...). R-hat needs two chains, and both need a few draws."""
    chains, half = len(draws), draws.shape[1] // 2
    unknown = np.full(draws.shape[2:], np.nan)
    if half < 2:
        return Health(unknown, unknown)
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk = _normal_scores(split)
    tails = _normal_scores(np.abs(split - np.median(split, axis=(0, 1))))
    size = 2 * chains * half
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(gelman_rubin(bulk), gelman_rubin(tails))
        ess = size / np.maximum(size / effective_sample_size(bulk), 1 / np.log10(size))
    return Health(rhat if chains > 1 else unknown, ess)
