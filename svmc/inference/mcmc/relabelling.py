"""Giving each field the prior mean that suits it.

Where means are z / |z|, the likelihood is unchanged when components change places, and when a z is
multiplied by a positive number. So a fit has K! images, which differ only in how far each field
lies from its prior mean. A chain cannot leave the image that it starts in. Most have negligible
mass, but where two prior means are close, two images can both be heavy and predict differently.
"""

from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import linear_sum_assignment

from svmc.gp.process import Params
from svmc.inference.projected import constant_field
from svmc.models.posterior import Posterior

LEAST_GAIN = 2.0  # in log density. Images that are closer than that are weighed like other modes.


class Relabelling(NamedTuple):
    """Component j becomes what component `source[j]` was, with its z times `scale[j]`."""

    source: Int[np.ndarray, " K"]
    scale: Float[np.ndarray, " K"]
    prior_means: Float[np.ndarray, "K D r"]  # the coefficients of each constant field mu

    @classmethod
    def best(cls, draws: list[Params], posterior: Posterior) -> Self | None:
        """Return the relabelling that gives some draws most prior mass, if it is a clear gain."""
        if (found := _prior_means(draws[-1], posterior)) is None:
            return None
        prior_means, same_basis = found
        K = len(prior_means)
        means = prior_means.reshape(K, -1)
        fields = np.array([draw["field"].reshape(K, -1) for draw in draws]) + means

        # Field k under mean j at the scale s costs |s field - mean|^2 / 2 - size log s.
        size, squared = fields.shape[-1], np.sum(fields**2, axis=-1).mean(axis=0)
        product = means @ fields.mean(axis=0).T
        scale = (product + np.sqrt(product**2 + 4 * size * squared)) / (2 * squared)
        cost = scale**2 * squared / 2 - scale * product - size * np.log(scale)
        own, source = linear_sum_assignment(np.where(same_basis, cost, np.inf))
        if np.trace(cost) - cost[own, source].sum() < LEAST_GAIN:
            return None
        return cls(source, scale[own, source], prior_means)

    @classmethod
    def swaps(cls, params: Params, posterior: Posterior) -> list[Self]:
        """Return each exchange of two components that gives their fields other prior means."""
        if (found := _prior_means(params, posterior)) is None:
            return []
        prior_means, same_basis = found
        K, swaps = len(prior_means), []
        for j, k in combinations(range(K), 2):
            if same_basis[j, k] and np.any(prior_means[j] != prior_means[k]):
                source = np.arange(K)
                source[[j, k]] = k, j
                swaps.append(cls(source, np.ones(K), prior_means))
        return swaps

    def apply(self, params: Params, posterior: Posterior) -> Params:
        assert posterior.kind.reordered is not None
        fields = (params["field"] + self.prior_means)[self.source]
        w = self.scale[:, None, None] * fields - self.prior_means
        return posterior.kind.reordered(params, self.source) | {"field": w}


def _prior_means(params: Params, posterior: Posterior) -> tuple[np.ndarray, np.ndarray] | None:
    """Return their coefficients and which pairs share a basis, if components can be exchanged."""
    process = posterior.process
    if process is None or posterior.kind.reordered is None:
        return None
    constant = constant_field(process, params)
    prior_means = np.asarray(process.mean)[:, :, None] * constant
    same_basis = np.all(constant[:, 0] == constant, axis=-1)
    return prior_means, np.broadcast_to(same_basis, (len(prior_means), len(prior_means)))
