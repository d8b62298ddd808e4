"""The masses of modes, on a model with a field whose modes are exactly Gaussian."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

import svmc
from svmc.data.observations import Observations
from svmc.inference.driver import sample
from svmc.inference.settings import Settings
from svmc.models import Model
from svmc.models.priors import GaussianProcess, Normal

NOISE, LEVEL_SD, PRIOR_MEAN = 0.3, 3.0, 2.0
X = np.random.default_rng(0).random((40, 1))
Y = 4 + np.sin(6 * X[:, 0]) + NOISE * np.random.default_rng(1).normal(size=40)


class Folded(NamedTuple):
    mean: jnp.ndarray

    def log_joint(self, y):
        return -(((y - jnp.abs(self.mean)) / NOISE) ** 2) / 2

    def describe(self):
        return {"weight": jnp.ones((1, 1)), "level": self.mean}


@dataclass(frozen=True, repr=False)
class Unsigned(Model):
    """Regression on the size of a field, whose sign the data leave open."""

    kernel: svmc.SquaredExponential
    K: int = 1
    groups = 1

    def prior(self, data):
        field = GaussianProcess(self.kernels, np.zeros((1, 1)))
        return {"level": Normal((1,), LEVEL_SD, PRIOR_MEAN), "field": field}

    @staticmethod
    def likelihood(level, field):
        return Folded(level[:, None] + field[:, 0])

    def observe(self, data):
        return data.y[None]

    def in_words(self):
        return ["y ~ Normal(|level + f|, 0.3)"]


def log_evidence(y, sigma):
    covariance = svmc.SquaredExponential(0.3, sigma)(X, X) + LEVEL_SD**2 + NOISE**2 * np.eye(len(y))
    return multivariate_normal.logpdf(y, np.full(len(y), PRIOR_MEAN), covariance)


@pytest.mark.parametrize("spread", [0, pytest.param(0.5, marks=pytest.mark.long)])
def test_the_shares_of_a_fields_modes_are_their_masses(spread):
    kernel = svmc.SquaredExponential(0.3, svmc.LogNormal(1.0, spread) if spread else 1.0)
    data = Observations.of({"locations": X, "y": Y})
    chains = 16 if spread else 4  # the first four start at the best optimum of four values of sigma
    _, draws, modes, _ = sample(Unsigned(kernel=kernel), data, Settings(chains))
    signs = [np.sign(mode.trace.watched.components["level"].mean()) for mode in modes]
    assert draws.trusted and signs == [1, -1]

    grid = np.linspace(-5, 5, 41)  # of the standardised log sigma
    masses = [
        logsumexp([log_evidence(sign * Y, np.exp(spread * z)) + norm.logpdf(z) for z in grid])
        for sign in signs
    ]
    expected = np.exp(masses[1] - logsumexp(masses))
    assert modes[1].share_se < 0.02 and 0.1 < expected < 0.3
    assert modes[1].share == pytest.approx(expected, abs=4.5 * modes[1].share_se)
