"""Simulation-based calibration of Flow.

For each draw from the prior, the simulator of `Fit.forecast` continues one small panel, and the
model is fitted to the new periods. The small panel settles the scales, the terms and their axes.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

import svmc
from experiments.calibration import DRAWS, LIMIT, REPLICATES, judge, rank_the_truth
from experiments.cases import JOIN, small_panel, small_side_table
from experiments.common import markdown, parser
from svmc.data.history import History
from svmc.flow.density import Outcome
from svmc.flow.design import Design, designs
from svmc.flow.simulator import Simulator
from svmc.flow.wild import WildRows
from svmc.gp.basis import Basis, build_bases
from svmc.gp.process import Params
from svmc.inference.driver import sample
from svmc.inference.settings import Settings
from svmc.models.priors import PeriodEffects

STEPS = np.array([1, 3, 4, 5])  # after the small panel's last period


@dataclass(frozen=True, repr=False)
class WithFixedBasis(svmc.Flow):
    """Its basis covers the whole simplex, and so does not depend on the simulated rows."""

    def bases(self, *_: object, **__: object) -> tuple[Basis, ...]:
        everywhere = np.sqrt(np.random.default_rng(0).dirichlet([0.5] * 3, 300))
        return build_bases(self.kernels, everywhere, most=self.most_functions)


MODEL = WithFixedBasis(kernel=svmc.SquaredExponential(0.6, 0.5), season=2)


class Counted(History):
    counts = True  # though the amounts are not whole numbers


@cache
def simulator() -> Simulator:
    """Of a panel with zeros, gaps and an unchanged row, a season, and every kind of block.

    Its totals change, and its last period has every unit.
    """
    table = small_panel(units=18, periods=7)
    table = table[table["unit"].isin(table["unit"][table["year"] == table["year"].max()])]
    is_even = table["year"].to_numpy()[:, None] % 2 == 0
    growth = np.random.default_rng(0).lognormal(0.2 * is_even, 0.03)
    table[[*"abc"]] = np.round(table[[*"abc"]] * np.where(is_even, [1, 1.2, 1], 1)) * growth
    panel = svmc.read_panel(table, unit="unit", period="year")
    history = Counted(panel.join(small_side_table(years=range(2000, 2014)), **JOIN))
    made = Simulator(MODEL, history, MODEL.bases())
    # Paths that go on from a wild row, or are held at a limit, would not follow the likelihood.
    made.size_limits = made.size_limits._replace(lowest=-np.inf, highest=np.inf)
    made.wild = WildRows(*(x[..., :0] for x in made.wild))
    typical = made.predictors.typical
    assert typical.season and typical.growth and typical.growth.season
    return made


def replicate(seed: int) -> tuple[Params, History]:
    """A draw from the prior, and a history whose only real rows were simulated from it."""
    rng, base = np.random.default_rng(seed), simulator().history
    shapes = MODEL.posterior(base).shapes
    truth = {name: rng.standard_normal((1, *shape)) for name, shape in shapes.items()}
    shares, sizes = simulator().paths(truth, base.time[-1] + STEPS, seed + 10**6)
    amounts = (shares * sizes[..., None])[0].swapaxes(0, 1)
    periods = (*base.periods, *(base.periods[-1] + STEPS).tolist())
    calendar = replace(base.calendar, periods=periods, ticks=periods)
    amounts = np.vstack([base.amounts, amounts])
    history = Counted(
        svmc.Panel.of_array(base.parts, base.units, calendar, amounts, side=base.side)
    )

    made = Design.of(history, simulator().predictors)
    real = made.grid.real & (np.arange(len(made.grid.real)) >= len(base.arrivals))[:, None]
    made.outcome = Outcome.of(made.rows.last_row, made.rows.start, made.ends, real.ravel())
    designs[history] = {MODEL.season: made}
    return truth, history


def statistics(params: Params) -> dict[str, np.ndarray]:
    """Every entry of the parameters that last, but only the first of a field or a block.

    Draws that are stacked on the first axis give statistics as (1, draw).
    """
    found = {}
    for name, draws in params.items():
        if not isinstance(simulator().priors[name], PeriodEffects):
            entries = np.reshape(draws, (len(draws), -1)).T
            for i, x in enumerate(entries[:1] if name.endswith(("field", "drift")) else entries):
                found[f"{name}[{i}]"] = x[None]
    return found


def ranks(seed: int, lengths: Sequence[int] = DRAWS) -> dict[str, float]:
    """Of one replicate, from one chain."""
    truth, history = replicate(seed)

    def run(draws: int) -> tuple[dict, dict]:
        drawn = sample(MODEL, history, Settings(1, 100, draws, seed)).draws.trace.params
        return statistics(truth), statistics({name: drawn[name][0] for name in truth})

    return rank_the_truth(map(run, lengths), np.random.default_rng([seed, 1]))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=REPLICATES)
    found = judge(ranks, options.parse_args().replicates)
    print(markdown(pd.DataFrame([found]).round(1)))
    sys.exit(int(found["largest z"] > LIMIT))


if __name__ == "__main__":
    main()
