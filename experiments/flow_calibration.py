"""Simulation-based calibration of Flow.

The starts, pasts, zeros and gaps are those of one small panel. For each draw from the prior, every
move is drawn afresh by the code that forecasts, and the model is fitted to those moves.
"""

import sys
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from jax import Array

import svmc
from experiments.calibration import LIMIT, z_scores
from experiments.cases import small_panel
from experiments.common import markdown, parser
from svmc.data.history import History
from svmc.gp.process import Params
from svmc.inference.driver import sample
from svmc.inference.settings import Settings
from svmc.models.flow.density import Observed
from svmc.models.posterior import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class Replicate(History):
    observed: Observed


@dataclass(frozen=True, repr=False)
class OfReplicates(svmc.Flow):
    def observe(self, data: Replicate) -> Observed:
        return data.observed


@jax.jit
def draw(key: Array, posterior: Posterior) -> tuple[Params, Observed]:
    prior_key, data_key = jax.random.split(key)
    params = posterior.draw_prior(prior_key)
    mixture = posterior.mixture(params, posterior.fields(params))
    return params, mixture.replicate(data_key, posterior.observed)


@jax.jit
def statistics(draws: Params, posterior: Posterior, observed: Observed) -> dict[str, Array]:
    def one(params: Params) -> dict[str, Array]:
        mixture = posterior.mixture(params, posterior.fields(params))
        step = mixture.given(observed.terms, observed.unit)
        at_one_row = {
            name: getattr(step, name).ravel()[-9]
            for name in ("mean", "log_scale", "gone", "unchanged")
        }
        entries = {name: x.ravel()[0] for name, x in params.items()}
        return entries | at_one_row | {"log likelihood": mixture.log_joint(observed).sum()}

    return jax.lax.map(one, draws)


def calibrate(replicates: int, draws: int) -> pd.DataFrame:
    history = History.of(svmc.read_panel(small_panel(), unit="unit", period="year"))
    posterior, rng, rows = svmc.Flow().posterior(history), np.random.default_rng(0), []
    with jax.enable_x64(True):
        for seed in range(replicates):
            truth, observed = jax.device_get(draw(jax.random.key(seed), posterior))
            data = Replicate(
                history.parts, history.periods, history.units, history.amounts, observed
            )
            drawn = sample(OfReplicates(), data, Settings(1, 100, draws, seed))[1].trace.params
            both = {name: np.concatenate([x[None], drawn[name][0]]) for name, x in truth.items()}
            values = statistics(both, posterior, observed)
            below = {name: int(np.sum(x[1:] < x[0])) for name, x in values.items()}
            rows.append({name: (n + rng.random()) / (draws + 1) for name, n in below.items()})
    return z_scores(pd.DataFrame(rows))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=100)
    z = calibrate(options.parse_args().replicates, 300)
    print(markdown(z.round(1).reset_index(names="statistic")))
    sys.exit(int(z.abs().max(axis=None) > LIMIT))


if __name__ == "__main__":
    main()
