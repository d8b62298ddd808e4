"""How much of the answer each mode is: its posterior mass, as its chains estimate that."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax
from scipy.stats import multivariate_normal

from svmc.gp.process import Params
from svmc.inference.diagnostics import MIN_ESS
from svmc.inference.mcmc import chunks, warmup
from svmc.inference.modes.mass import log_masses
from svmc.inference.state import Chain, Trace
from svmc.inference.target import Target
from svmc.models.priors import KernelScale

NEGLIGIBLE = 1 / MIN_ESS  # a share that would not hold one of the effective draws that a fit needs
NOTABLE = 0.02  # a share that needs two chains, so that it has an R-hat
SIMULATIONS = 4000  # of the estimates' errors
HELD_CHUNKS = 4


class Masses(NamedTuple):
    """Each chain's estimate of the log mass of its mode."""

    estimate: Float[np.ndarray, " chain"]
    error: Float[np.ndarray, " chain"]

    @classmethod
    def of(
        cls,
        chains: list[Chain],
        draws: list[list[Params]],
        target: Target,
        length: int,
    ) -> Self:
        """Learned scales are held, and then integrated out by Chib's identity."""
        log_densities = np.zeros(len(chains))
        if names := target.posterior.having(KernelScale):
            for c, (chain, own) in enumerate(zip(chains, draws, strict=True)):
                *scales, held = (
                    np.hstack([x[name] for name in names]) for x in (*own, chain.params)
                )
                covariance = np.cov(np.transpose(scales)) + 1e-6 * np.eye(len(held))
                log_densities[c] = multivariate_normal.logpdf(held, np.mean(scales, 0), covariance)
            draws = _with_scales_held(chains, target)
        estimate, error = np.transpose(log_masses(chains, draws, target, length))
        return cls(estimate - log_densities, error)

    def of_chains(self, chains: np.ndarray) -> "Masses":
        return Masses(self.estimate[chains], self.error[chains])

    def simulated(self) -> Float[np.ndarray, "simulation chain"]:
        noise = np.random.default_rng(0).normal(size=(SIMULATIONS, len(self.error)))
        return self.estimate + self.error * noise

    def negligible(self) -> np.ndarray:
        """Which chains are surely far behind the best. One with a large error is given time."""
        simulated = self.simulated()
        return np.exp(simulated - simulated.max(axis=1, keepdims=True)).mean(axis=0) < NEGLIGIBLE

    def shares(self, groups: Int[np.ndarray, " chain"]) -> tuple[np.ndarray, np.ndarray]:
        """The expected share of each group that occurs, in order, and its standard error."""
        weights = (np.unique(groups)[:, None] == groups) / self.error**2
        precision, count = weights.sum(axis=1), np.count_nonzero(weights, axis=1)
        pooled = weights @ self.estimate / precision
        scatter = np.sum(weights * (self.estimate - pooled[:, None]) ** 2, axis=1)
        error = np.sqrt(np.maximum(scatter / np.maximum(count - 1, 1), 1) / precision)
        shares = softmax(Masses(pooled, error).simulated(), axis=1)
        return shares.mean(axis=0), shares.std(axis=0)


def _with_scales_held(chains: list[Chain], target: Target) -> list[list[Params]]:
    """Further draws of each chain, in which the scales' jumps have no length."""

    def held(chain: Chain) -> Chain:
        scales = chain.tuning.scales
        assert scales is not None
        still = scales._replace(jumps=np.zeros_like(scales.jumps))
        return chain._replace(tuning=chain.tuning._replace(scales=still))

    chains, pieces = list(map(held, chains)), []
    for _ in range(HELD_CHUNKS):
        chains, piece = chunks.advance(chains, target, adapt=False)
        pieces.append(piece)
    return Trace.join(pieces).spaced_draws(warmup.KEPT_DRAWS)


def allot(
    groups: Int[np.ndarray, " chain"], shares: np.ndarray, least: int, most: int
) -> list[int]:
    """The chains to go on from: one for each mode, a second for each notable one, then by share.

    A chain is named twice only once every chain of its mode has been named.
    """
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    counts, needs = np.ones(len(shares), int), 1 + (shares >= NOTABLE)
    while counts.sum() < np.clip(needs.sum(), least, most):
        counts[np.argmax((counts < needs) + shares / counts)] += 1
    return [
        int(c) for own, count in zip(members, counts, strict=True) for c in np.resize(own, count)
    ]
