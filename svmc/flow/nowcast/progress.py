"""How much of each reported unit is counted, and the period's turnout, from the rows' totals.

    log total so far = log of the final total + log of the fraction counted.

The first term has Flow's distribution of growth, taken as plainly Student-t, with the period's
shock. The second has a mixture of `stages`, shifted by a pace that like units share. A Gibbs chain
draws each row's stage, the stages' weights, and then the shock and the pace. A low turnout and a
slow count look alike, and no such chain passes from one to the other, so the chains start from the
turnout's marginal posterior, on a grid.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp, softmax

from svmc.flow.growth import Growth
from svmc.flow.nowcast.regression import Coefficients, Effect, Regression
from svmc.flow.nowcast.stages import PRIORS, Stages, dirichlet

# The stages are only a rough guide, so all the rows together count as at most this many.
MOST_EVIDENCE = 40
PACE = 0.25  # by which it shifts the log fraction, over the fraction that is left
GRID = np.linspace(-5, 5, 101)  # of turnouts, in their prior's standard deviations
WEIGHT_DRAWS = 400  # from the prior of the stages' weights, which integrate those out on the grid

Rows = Float[np.ndarray, "chain 1 n"]


class Progress(NamedTuple):
    counted: Float[np.ndarray, "chain n"]  # the fraction of each row's final total
    growth_shock: Coefficients


class Count(NamedTuple):
    """The rows' totals, and what each chain expects of them."""

    so_far: Float[np.ndarray, "1 n"]  # the growth from the unit's level to its total so far
    growth: Growth  # to its final total, without the shock
    shock: Effect  # on that, with the shock to all units first
    stages: Stages

    @property
    def tempering(self) -> float:
        return min(1, MOST_EVIDENCE / self.so_far.size)

    def sweeps(self, rng: np.random.Generator) -> Iterator[Progress]:
        excess, (_, scale, freedom) = self.so_far - self.growth.mean, self.growth
        effects, stages = [self.shock, self.shock.alike(PACE, PACE)], self.stages
        coefficients = [np.zeros(effect.amplitude.shape) for effect in effects]
        shock, pace = self._turnouts(rng), np.zeros_like(excess)
        weights = np.tile(PRIORS, (len(excess), 1, 1))
        whitening = None
        while True:
            densities = _densities(excess - shock, scale, freedom, stages.at_pace(pace))
            is_at = _one_of(rng, weights[:, stages.kinds].mT * densities)
            counts = is_at @ np.eye(len(PRIORS))[stages.kinds]
            weights = dirichlet(rng, PRIORS + self.tempering * counts.mT)
            own = stages.chosen(is_at)

            variance = scale**2 + own.spread**2
            square = (excess - shock - own.at_pace(pace).centre) ** 2 / variance
            precision = rng.chisquare(freedom + 1, square.shape) / (freedom + square)
            gain = np.sqrt(precision / variance)[:, None]
            regression = Regression(effects, [gain, gain * own.left[:, None]], np.zeros_like(gain))
            response = gain * (excess - own.centre)[:, None]
            whitening = whitening or regression.whitening()
            coefficients = regression.draw(rng, response, coefficients, whitening)
            shock, pace = (x.value(c)[:, 0] for x, c in zip(effects, coefficients, strict=True))

            centre = own.at_pace(pace).centre
            mean = centre + own.spread**2 / variance * (excess - shock - centre)
            log_fraction = rng.normal(mean, own.spread * scale / np.sqrt(variance * precision))
            yield Progress(np.exp(np.minimum(log_fraction[:, 0], 0)), coefficients[0])

    def _turnouts(self, rng: np.random.Generator) -> Float[np.ndarray, "chain 1 1"]:
        """Draw each chain's shock to all units. All have one likelihood, but for a shift."""
        prior_sd = self.shock.amplitude[:, 0, :, :1] * self.shock.features[0, 0]
        if not prior_sd.any():
            return prior_sd
        mean, scale, freedom = (x.mean(axis=0) for x in self.growth)
        shift = np.mean(self.growth.mean - mean, axis=-1, keepdims=True)
        grid = GRID * np.sqrt(np.mean(prior_sd**2 + shift**2))
        densities = _densities(
            self.so_far - mean - grid[:, None, None], scale, freedom, self.stages
        )
        log_likelihood = np.zeros(len(grid))
        for kind in np.unique(self.stages.kinds):
            weights = dirichlet(rng, np.tile(PRIORS[kind], (WEIGHT_DRAWS, 1)))
            of_kind = densities[..., self.stages.kinds == kind]
            each = np.array([np.log(weights @ x).sum(axis=1) for x in of_kind])
            log_likelihood += logsumexp(self.tempering * each, axis=1)
        shocks = grid[:, None] - shift
        chances = softmax(log_likelihood[:, None] - (shocks / prior_sd) ** 2 / 2, axis=1)
        return np.sum(_one_of(rng, chances) * shocks, axis=1, keepdims=True)


def _densities(
    excess: Rows, scale: Rows, freedom: np.ndarray, stages: Stages
) -> Float[np.ndarray, "chain stage n"]:
    """Return each row's Student-t density at each stage, up to a factor."""
    variance = scale**2 + stages.spread**2
    square = (excess - stages.centre) ** 2 / variance
    return np.exp(-(freedom + 1) / 2 * np.log(1 + square / freedom)) / np.sqrt(variance) + 1e-300


def _one_of(rng: np.random.Generator, chances: np.ndarray) -> np.ndarray:
    """Mark one choice along the second axis, in proportion to its chance."""
    running = np.cumsum(chances, axis=1)
    point = rng.random(running[:, -1:].shape) * running[:, -1:]
    return np.diff(running > point, axis=1, prepend=False)
