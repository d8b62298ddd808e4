"""Giving each field the prior mean that suits it.

Where means are z / |z|, the likelihood is unchanged when components change places, and when a z is
multiplied by a positive number. So a fit has K! images, which differ only in how far each field
lies from its prior mean. A chain cannot leave the one it starts in. Most have negligible mass, and
`modes/images.py` looks for those that do not.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import linear_sum_assignment

from svmc.gp.process import Params
from svmc.inference.starting_fields import constant_field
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
        process = posterior.process
        if process is None or posterior.kind.reordered is None:
            return None
        constant = constant_field(process, draws[-1])
        prior_means = np.asarray(process.mean)[:, :, None] * constant
        K = len(prior_means)
        means = prior_means.reshape(K, -1)
        fields = np.array([draw["field"].reshape(K, -1) for draw in draws]) + means

        # Field k under mean j at the scale s costs |s field - mean|^2 / 2 - size log s.
        size, squared = fields.shape[-1], np.sum(fields**2, axis=-1).mean(axis=0)
        product = means @ fields.mean(axis=0).T
        scale = (product + np.sqrt(product**2 + 4 * size * squared)) / (2 * squared)
        cost = scale**2 * squared / 2 - scale * product - size * np.log(scale)
        same_basis = np.all(constant[:, 0] == constant, axis=-1)
        own, source = linear_sum_assignment(np.where(same_basis, cost, np.inf))
        if np.trace(cost) - cost[own, source].sum() < LEAST_GAIN:
            return None
        return cls(source, scale[own, source], prior_means)

    def apply(self, params: Params, posterior: Posterior) -> Params:
        assert posterior.kind.reordered is not None
        fields = (params["field"] + self.prior_means)[self.source]
        w = self.scale[:, None, None] * fields - self.prior_means
        return posterior.kind.reordered(params, self.source) | {"field": w}
