"""Draws of the period's effects and of the reported units' final rows, given a feed."""

from collections.abc import Iterator
from itertools import chain, islice, repeat
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from svmc.flow.coordinates import on_sphere
from svmc.flow.density import Outcome
from svmc.flow.features import Rows
from svmc.flow.growth import swing_of
from svmc.flow.memory import Memory
from svmc.flow.nowcast.progress import Count, Progress
from svmc.flow.nowcast.regression import Effect
from svmc.flow.nowcast.shocks import Chains
from svmc.flow.nowcast.stages import LEAST_CLAIM, Stages
from svmc.flow.simulator import Simulator
from svmc.gp.process import Params
from svmc.models.sizes import rounded_up
from svmc.reading.feed.rows import Reported

CHAINS, WARMUP, KEPT = 50, 10, 10  # the last two in sweeps
FURTHER = 20  # sweeps of warm-up, unless the rows are all but complete, to tell swing from skew
ALL_BUT_COMPLETE = 0.9  # the mean fraction that is counted
PRECONDITIONED = (0, 4)  # the sweeps at which the regression's preconditioner is made
EARLY = 0.75  # with less counted, a row does not tell how common zeros are
FEW = 5  # a part that is expected to have counted less than this may well be 0 so far


class Drawn(NamedTuple):
    params: Params  # with the one period's effects
    counted: Float[np.ndarray, "draw n"]  # the fraction of each reported row's final total
    rows: Float[np.ndarray, "draw P n"]  # the final root shares, as far as the model can tell


class Posterior:
    """A chain starts from each of the `draws` of Flow's parameters."""

    def __init__(self, simulator: Simulator, draws: Params, time: float, feed: Reported) -> None:
        self.simulator, self.feed, self.typical = simulator, feed, simulator.predictors.typical
        self.draws = simulator.with_period(draws, lambda x: 0 * x[:, :1])
        self.memory = simulator.memory_before(time)
        self.rows = simulator.rows(self.memory, time)

    def sample(self, rng: np.random.Generator) -> Drawn:
        with jax.enable_x64(True):
            return jax.tree.map(lambda *sweeps: np.vstack(sweeps), *self._sweeps(rng))

    def _sweeps(self, rng: np.random.Generator) -> Iterator[Drawn]:
        """The totals tell how much is counted, and the shares are taken to add nothing to that."""
        progress, count = self._progress(rng), len(self.feed.units)
        first = list(islice(progress, WARMUP))
        places = np.arange(rounded_up(count, bits=3))  # so that few sizes are compiled
        picks, counted = places % count, first[-1].counted.mean(axis=0)
        rows, totals = self._rows_of(self.feed.units[picks]), self._totals(counted)[picks]
        seen = self._outcome(rows, picks, totals, counted[picks], real=places < count)
        varying = self.simulator.period_effects
        constants = [name for name in varying if "shock" not in name]
        noise = self.typical.noise(totals)
        chains = Chains(self.simulator.at(rows), self.draws, constants, seen, noise, rng)
        warmup = WARMUP + FURTHER * (counted.mean() < ALL_BUT_COMPLETE)
        states = islice(chain(first, progress), warmup + KEPT)
        for sweep, (counted, growth_shock) in enumerate(states):
            latent = chains.sweep(counted[:, picks], precondition=sweep in PRECONDITIONED)
            if sweep >= warmup:
                moved = chains.own | {"growth_shock": growth_shock}
                params = self.draws | {name: moved[name][:, None] for name in varying}
                yield Drawn(params, counted, chains.final_rows(latent)[..., :count])

    def _rows_of(self, units: np.ndarray) -> Rows:
        return jax.tree.map(lambda x: x[..., units], self.rows)

    @property
    def _own_memory(self) -> Memory:
        return self.memory.of_units(self.feed.units)

    def _totals(self, counted: np.ndarray) -> np.ndarray:
        """Return the rows' totals so far, which are estimates if the feed has only shares."""
        usual = np.exp(self._own_memory.log_size.value[0])
        return self.feed.totals if self.feed.has_totals else counted * usual

    def _outcome(
        self,
        rows: Rows,
        picks: np.ndarray,
        totals: np.ndarray,
        counted: np.ndarray,
        real: np.ndarray,
    ) -> Outcome:
        """Early in a count, a part that is 0 by chance is given half a count."""
        shares, is_early = self.feed.shares[picks].T, counted < EARLY
        is_scarce = self.typical.counts & (rows.last_row > 0) & (totals * rows.start**2 < FEW)
        ends = np.sqrt(np.where((shares == 0) & is_scarce & is_early, 0.5 / totals, shares))
        seen = Outcome.of(rows.last_row, rows.start, on_sphere(ends), real)
        return seen._replace(real=seen.real * ~is_early)

    def _progress(self, rng: np.random.Generator) -> Iterator[Progress]:
        feed, memory, chains = self.feed, self._own_memory, len(self.draws["field"])
        if feed.has_totals and memory.sizes:
            return self._count(np.log(feed.totals) - memory.sizes.level).sweeps(rng)
        counted = np.maximum(np.nan_to_num(feed.claimed, nan=1), LEAST_CLAIM)
        if feed.has_totals and not feed.is_final:  # and no unit's total has ever changed
            counted = np.minimum(feed.totals / np.exp(memory.log_size.value[0]), 1)
        shape = self.draws["growth_shock"][:, 0].shape if "growth_shock" in self.draws else ()
        return (
            Progress(np.tile(counted, (chains, 1)), rng.standard_normal(shape))
            for _ in repeat(None)
        )

    def _count(self, so_far: Float[np.ndarray, "1 n"]) -> Count:
        """Growth goes with the move of the shares, which a row shows as far as it is counted."""
        feed, memory = self.feed, self._own_memory
        here = self.simulator.at(self._rows_of(feed.units))
        shown = 1 if feed.is_final else np.exp(np.minimum(so_far, 0))
        row = memory.level + shown * (np.sqrt(feed.shares.T) - memory.level)
        swing = swing_of(memory, row, np.ones(len(feed.units), bool), self.typical)
        growth = here.effects(self.draws).growth_given(here.rows.inputs, swing)
        features, amplitude = Effect.of("growth_shock", here, self.draws, 1)
        assert here.rows.inputs.growth
        shock = Effect(features * here.rows.inputs.growth.shock_unit, amplitude)
        return Count(so_far, growth, shock, Stages.of(feed))
