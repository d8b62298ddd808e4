"""The period's effects and the reported units' final rows, given the rows so far.

For each of some draws of the lasting parameters, a short Gibbs chain takes turns:

1. The scales, weights and odds of zeros, one at a time by Metropolis.
2. Each row's component, and the latent variables that make its Student-t error a normal one.
3. The coefficients of the shock and of the skew, which are then those of a linear regression.

The local coefficients of the shock, and the common ones of the skew, have Student-t priors. So a
pattern of swings may be stronger than any before, and early votes may be far from late ones.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from svmc.flow.coordinates import Parts, arrive, total
from svmc.flow.density import Outcome, Step
from svmc.flow.nowcast.regression import Coefficients, Effect, Regression, Whitening
from svmc.flow.nowcast.skew import COMMON, LOCAL, MEDIANS, Skew
from svmc.flow.simulator import AtRows
from svmc.flow.student import Whitened
from svmc.gp.process import Params
from svmc.models.posterior import log_total
from svmc.support.compiling import compiled

HEAVY_TAILED, FREEDOM = {"shock": slice(1, None), "skew": slice(1)}, 4  # by their features
# The most by which a row's Student-t factor widens its own skew. The rest of a unit can differ only
# so much from what it has counted, so a grosser error is put down to its move.
WIDEST_SKEW = 2.0
# The relative error of the skew in all rows together. How it fades is known only roughly, and no
# number of rows averages that out.
MISJUDGED = 0.15


class Latent(NamedTuple):
    """Given these, a row's move is normal. Arrays are (chain, K, ..., row)."""

    chosen: np.ndarray  # whether the row is of the component
    stretch: np.ndarray  # of its mean
    spread: np.ndarray  # the factor on its scales
    weight: Parts  # one over its standard deviations, in the chosen component
    radial: Parts  # the direction that is not observed, once the move is weighted


class Chains:
    """All the chains at once, along the first axis of every array.

    `draws` has Flow's parameters in the one period, `own` those that the chains move, and `values`
    what the likelihood sees of them.
    """

    def __init__(
        self,
        here: AtRows,
        draws: Params,
        constants: list[str],
        seen: Outcome,
        count_noise: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self.here, self.seen, self.rng = here, seen, rng
        self.amplitudes, self.values = here.amplitudes(draws), here.values(draws)
        self.mean_without_shock = here.given(self.values).mean
        chains, K, P, _ = self.mean_without_shock.shape
        shock = Effect.of("shock", here, draws, P)
        self.effects = {"shock": shock, "skew": shock.alike(COMMON, LOCAL)}
        self.skew, self.constants = Skew(seen.start, count_noise), [*constants, "skew_constants"]
        self.own = {name: draws[name][:, 0] for name in constants}
        self.own["skew_constants"] = rng.standard_normal((chains, len(MEDIANS)))
        for name in self.effects:
            self.own[name] = rng.standard_normal((chains, K, P, len(shock.features)))
        self.values |= {"skew": np.zeros(1), "skew_constants": self.own["skew_constants"]}
        self.counted = np.ones((chains, len(seen.real)))
        self.whitening: Whitening | None = None

    def sweep(self, counted: Float[np.ndarray, "chain n"], precondition: bool) -> Latent:
        """Return the latent variables that go with the new effects."""
        self.counted = counted
        if self.whitening:  # so the effects have been drawn, and the scales can be judged
            self._update_constants()
        latent = self._draw_latent()
        widths = {name: _widths(self.rng, self.own[name], x) for name, x in HEAVY_TAILED.items()}
        gain = latent.weight * latent.stretch
        regression = Regression(
            [x._replace(amplitude=x.amplitude * widths[name]) for name, x in self.effects.items()],
            [gain * self.here.rows.inputs.shock_unit, gain * self.skew.gain(self.values, counted)],
            latent.radial,
        )
        if precondition or not self.whitening:
            self.whitening = regression.whitening()
        response = latent.weight * self.seen.move - gain * self.mean_without_shock
        guesses = [self.own[name] / width for name, width in widths.items()]
        drawn = regression.draw(self.rng, response, guesses, self.whitening)
        for (name, effect), standard in zip(self.effects.items(), drawn, strict=True):
            self.own[name] = widths[name] * standard
            self.values[name] = effect.value(self.own[name])
        return latent

    def final_rows(self, latent: Latent) -> Float[np.ndarray, "chain P n"]:
        """Draw root shares, by dividing each row's error between its final move and its skew."""
        final, so_far, rng = self.here.given(self.values), self._so_far(self.values), self.rng
        error = latent.weight * (self.seen.move - latent.stretch * so_far.mean)
        error += latent.radial * total(latent.radial * (rng.standard_normal(error.shape) - error))
        passing = np.maximum(1 - np.exp(2 * (final.log_scale - so_far.log_scale)), 0)
        lasting = 1 - passing * np.minimum(WIDEST_SKEW / latent.spread, 1) ** 2
        error = rng.normal(lasting * error, np.sqrt(lasting * (1 - lasting)))
        moves = latent.stretch * final.mean + latent.spread * np.exp(so_far.log_scale) * error
        moves += (so_far.mean - final.mean) * rng.normal(0, MISJUDGED, (len(moves), 1, 1, 1))
        ends = arrive(self.seen.start, np.sum(latent.chosen * moves, axis=1))
        return np.where(self.seen.stayed, self.here.rows.last_row, ends)

    def _so_far(self, values: Params) -> Step:
        return self.skew.added(self.here.given(values), values, self.counted)

    def _log_likelihood(self, values: Params) -> Float[np.ndarray, " chain"]:
        return np.asarray(compiled(_log_joints)(self._so_far(values), self.seen)[1])

    def _draw_latent(self) -> Latent:
        step, seen, rng = self._so_far(self.values), self.seen, self.rng
        white = Whitened.of(seen.start, seen.move, step.mean, step.log_scale, step.along**2)
        freedom = step.freedom + total(white.inside) - 1
        spread = np.sqrt((step.freedom + white.square) / rng.chisquare(freedom))
        along = rng.normal(
            step.along**2 * white.overshoot, step.along * spread / np.sqrt(white.stretch)
        )
        log_joint = np.asarray(compiled(_log_joints)(step, seen)[0])[:, :, None]
        perturbed = log_joint + rng.gumbel(size=spread.shape)
        chosen = perturbed == perturbed.max(axis=1, keepdims=True)
        radial = white.radial / np.sqrt(white.radial_square)
        return Latent(chosen, 1 + along, spread, chosen * white.inverse_scale / spread, radial)

    def _update_constants(self) -> None:
        """Move each by Metropolis, without the latent variables.

        Steps of many sizes suit any number of rows.
        """
        rng, current = self.rng, self._log_likelihood(self.values)
        shortest = 1 / np.sqrt(len(self.seen.real))
        for name in self.constants:
            amplitude = self.amplitudes.get(name, 1)
            for entry in np.ndindex(self.own[name].shape[1:]):
                old, new, at = self.own[name], self.own[name].copy(), (slice(None), *entry)
                new[at] += 2 * shortest ** rng.random(len(new)) * rng.standard_normal(len(new))
                proposed = self._log_likelihood(self.values | {name: amplitude * new})
                log_ratio = proposed - current + (old[at] ** 2 - new[at] ** 2) / 2
                accepted = log_ratio > -rng.exponential(size=len(new))
                new[at] = np.where(accepted, new[at], old[at])
                current = np.where(accepted, proposed, current)
                self.own[name], self.values[name] = new, amplitude * new


def _widths(rng: np.random.Generator, coefficients: Coefficients, features: slice) -> Coefficients:
    """Draw the factor that makes these features' coefficients Student-t. The others' is 1."""
    widths, own = np.ones_like(coefficients[:, :1, :1]), coefficients[..., features]
    square = np.sum(own**2, axis=(1, 2, 3), keepdims=True)
    chi_square = rng.chisquare(FREEDOM + own[0].size, square.shape)
    widths[..., features] = np.sqrt((FREEDOM + square) / chi_square)
    return widths


def _log_joints(steps: Step, seen: Outcome) -> tuple[Array, Array]:
    """Return, for each chain, each row's log density with each label, and the log likelihood."""
    log_joint = jax.vmap(lambda step: step.log_joint(seen))(steps)
    return log_joint, jax.vmap(log_total)(log_joint).sum(axis=-1)
