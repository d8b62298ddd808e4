"""The next period's effects, given the rows that some units have reported for it.

For each of some draws of the lasting parameters, a short Gibbs chain takes turns:

1. Each row's component, and the latent variables that make its Student-t error a normal one.
2. The coefficients of the shock, which are then those of a linear regression.
3. The period's scale, weights and odds of zeros, one at a time by Metropolis.
"""

from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Array, Float

from svmc.flow.batching import in_batches
from svmc.flow.coordinates import Parts, total
from svmc.flow.density import Outcome, Step
from svmc.flow.features import Rows
from svmc.flow.regression import ShockRegression
from svmc.flow.simulator import Simulator
from svmc.flow.student import Whitened
from svmc.gp.process import Params
from svmc.models.posterior import log_total
from svmc.models.sizes import rounded_up
from svmc.support.compiling import compiled

CHAINS, WARMUP, KEPT = 50, 14, 10  # the last two in sweeps
PRECONDITIONED = (0, 4)  # the sweeps at which the regression's preconditioner is made


def nowcast(
    simulator: Simulator,
    draws: Params,
    time: float,
    units: np.ndarray,
    ends: Parts,
    count: int,
    seed: int,
) -> Float[np.ndarray, "count unit part"]:
    """Draw all shares at the next period's `time`, given the root shares `ends` of some `units`."""
    rows = simulator.rows(simulator.memory_before(time), time)
    for_effects, for_rows = np.random.SeedSequence(seed).spawn(2)
    draws = simulator.with_period(draws, lambda x: 0 * x[:, :1])
    if simulator.period_effects:
        chains = _Chains(simulator, draws, rows, units, ends, np.random.default_rng(for_effects))
        with jax.enable_x64(True):
            draws = jax.tree.map(lambda *sweeps: np.vstack(sweeps), *chains.run())

    here = simulator.at(rows)

    def simulate(own: Params, rng: np.random.Generator) -> np.ndarray:
        row = here.step(own).draw(rng, rows.last_row, rows.start)
        return simulator.wild.some_lasting(row, rng).mT ** 2

    picks = np.arange(count) % len(draws["field"])
    shares = in_batches(
        simulate, {k: x[picks] for k, x in draws.items()}, rows.level.size, for_rows
    )
    shares[:, units] = ends.T**2
    return shares


class _Chains:
    """All the chains at once, along the first axis of every array."""

    def __init__(
        self,
        simulator: Simulator,
        draws: Params,
        rows: Rows,
        units: np.ndarray,
        ends: Parts,
        rng: np.random.Generator,
    ) -> None:
        places = np.arange(rounded_up(len(units), bits=3))  # so that few sizes are compiled
        picks, real = places % len(units), places < len(units)
        rows = jax.tree.map(lambda x: x[..., units[picks]], rows)
        self.seen = Outcome.of(rows.last_row, rows.start, ends[:, picks], real)
        self.here, self.draws, self.rng = simulator.at(rows), dict(draws), rng
        self.constants = [name for name in simulator.period_effects if "shock" not in name]
        self.amplitudes, self.values = self.here.amplitudes(draws), self.here.values(draws)
        self.features = np.vstack(self.here.features["shock"])
        self.mean_without_shock = self.here.given(self.values).mean

    def log_joint(self, values: Params) -> Float[np.ndarray, "chain K n"]:
        return np.asarray(compiled(_log_joints)(self.here.given(values), self.seen)[0])

    def log_likelihood(self, values: Params) -> Float[np.ndarray, " chain"]:
        return np.asarray(compiled(_log_joints)(self.here.given(values), self.seen)[1])

    def run(self) -> Iterator[Params]:
        """The draws after each sweep that is kept."""
        for sweep in range(WARMUP + KEPT):
            regression, response = self.as_regression()
            if sweep in PRECONDITIONED:
                whitening = regression.whitening()
            shock = regression.draw(self.rng, response, self.draws["shock"][:, 0], whitening)
            self.draws["shock"], self.values["shock"] = shock[:, None], regression.shocks(shock)
            self.update_constants()
            if sweep >= WARMUP:
                yield dict(self.draws)

    def as_regression(self) -> tuple[ShockRegression, Parts]:
        """Draw the latent variables, and return the regression that is left, with its response."""
        step, seen, rng = self.here.given(self.values), self.seen, self.rng
        white = Whitened.of(seen.start, seen.move, step.mean, step.log_scale, step.along**2)
        freedom = step.freedom + total(white.inside) - 1
        precision = rng.chisquare(freedom) / (step.freedom + white.square)
        along = rng.normal(
            step.along**2 * white.overshoot, step.along / np.sqrt(white.stretch * precision)
        )
        weight = np.sqrt(precision) * white.inverse_scale
        if weight.shape[1] > 1:
            perturbed = self.log_joint(self.values) + rng.gumbel(size=precision[:, :, 0].shape)
            weight *= (perturbed == perturbed.max(axis=1, keepdims=True))[:, :, None]
        regression = ShockRegression(
            features=self.features,
            amplitude=self.amplitudes["shock"],
            gain=weight * (1 + along) * self.here.rows.inputs.shock_unit,
            radial=white.radial / np.sqrt(white.radial_square),
        )
        return regression, weight * (seen.move - (1 + along) * self.mean_without_shock)

    def update_constants(self) -> None:
        """Move the period's scales and odds by Metropolis, without the latent variables.

        Steps of many sizes suit any number of rows.
        """
        rng, current = self.rng, self.log_likelihood(self.values)
        shortest = 1 / np.sqrt(self.seen.real.sum())
        for name in self.constants:
            for entry in np.ndindex(self.draws[name].shape[1:]):
                old, new, at = self.draws[name], self.draws[name].copy(), (slice(None), *entry)
                new[at] += 2 * shortest ** rng.random(len(new)) * rng.standard_normal(len(new))
                value = self.amplitudes[name] * new[:, 0]
                proposed = self.log_likelihood(self.values | {name: value})
                log_ratio = proposed - current + (old[at] ** 2 - new[at] ** 2) / 2
                accepted = log_ratio > -rng.exponential(size=len(new))
                new[at] = np.where(accepted, new[at], old[at])
                current = np.where(accepted, proposed, current)
                self.draws[name], self.values[name] = new, self.amplitudes[name] * new[:, 0]


def _log_joints(steps: Step, seen: Outcome) -> tuple[Array, Array]:
    """Return, for each chain, each row's log density with each label, and the log likelihood."""
    log_joint = jax.vmap(lambda step: step.log_joint(seen))(steps)
    return log_joint, jax.vmap(log_total)(log_joint).sum(axis=-1)
