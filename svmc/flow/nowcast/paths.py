"""Every unit's final row, given a feed. What is counted stays counted, and the rest is drawn."""

import numpy as np
from jaxtyping import Float

from svmc.flow.batching import in_batches
from svmc.flow.coordinates import Parts, Units, total
from svmc.flow.growth import swing_of
from svmc.flow.nowcast.posterior import Posterior
from svmc.flow.simulator import Paths, Simulator
from svmc.gp.process import Params
from svmc.reading.feed.rows import Reported


def nowcast(
    simulator: Simulator, draws: Params, time: float, feed: Reported, count: int, seed: int
) -> tuple[Paths, Float[np.ndarray, "draw unit"]]:
    """Draw `count` paths of one step, to `time`, and the fraction counted of each unit in each."""
    for_chains, for_rows = np.random.SeedSequence(seed).spawn(2)
    posterior = Posterior(simulator, draws, time, feed)
    drawn, memory = posterior.sample(np.random.default_rng(for_chains)), posterior.memory
    here, rows = simulator.at(posterior.rows), posterior.rows
    has_reported = np.isin(np.arange(len(memory.rows)), feed.units)

    def simulate(own: Params, rng: np.random.Generator) -> np.ndarray:
        effects, counted = here.effects(own), drawn.counted[own["number"], None]
        row = effects.given(rows.inputs).draw(rng, rows.last_row, rows.start)
        shares = simulator.wild.some_lasting(row, rng) ** 2
        shares[..., feed.units] = _completed(feed.shares.T, counted, drawn.rows[own["number"]] ** 2)
        size = np.exp(memory.log_size.value) + np.zeros_like(counted[..., :1])
        if memory.sizes:
            swing = swing_of(memory, np.sqrt(shares), has_reported, posterior.typical)
            growth = effects.growth_given(rows.inputs, swing).draw(rng)
            size = simulator.size(memory.sizes, growth, time)
        if feed.has_totals:
            size[..., feed.units] = feed.totals / counted
        return np.hstack([shares, size]).mT[:, :, None]

    numbers = np.arange(count) % len(drawn.counted)
    params = {name: x[numbers] for name, x in drawn.params.items()} | {"number": numbers}
    counted = np.zeros((count, len(has_reported)))
    counted[:, feed.units] = drawn.counted[numbers]
    return Paths.of(in_batches(simulate, params, rows.level.size, for_rows)), counted


def _completed(so_far: Parts, counted: Units, final: Parts) -> Parts:
    """Return the shares once the rest has come in, as near to `final` as that can bring them."""
    rest = np.maximum(final - counted * so_far, 0) + 1e-12 * final
    return counted * so_far + (1 - counted) * rest / total(rest)
