"""That default fits report no modes that are not there, and score those that are fairly.

Cases B and C have one mode of any weight. `gap` is the most by which a chain's mean log density is
behind the best chain's, which for a field under the wrong prior mean is 6 to 20. It counts the
prior of each field's leading coefficients alone, since thousands of others only add noise.

Two components can cover three clusters in three ways, and the start never matters. Leave-one-out is
set beside the score of as many new moves, in standard errors of their difference.
"""

from pathlib import Path

import numpy as np

import svmc
from experiments.cases import case, scattered_clusters
from experiments.common import markdown, parser, resumed
from svmc.results.assessment import CLEAR, assess
from svmc.results.leave_one_out import leave_one_out

DATA_SETS = {"B": 20, "C": 10}
LEADING = 48  # coefficients


def one_mode(name: str, seed: int) -> dict:
    fit = svmc.fit(*case(name, seed=seed), progress=False)
    chains = []
    for trace in (fit.mode(i).sampled.trace for i in fit.modes.index):
        later = np.sum(trace.params["field"][..., LEADING:] ** 2, axis=(2, 3, 4)) / 2
        chains.append(np.mean(trace.lp + later, axis=1))
    return {
        "status": fit.status,
        "gap": np.ptp(np.concatenate(chains)),
        "shares": fit.modes["share"].round(3).tolist(),
    }


def clusters(seed: int) -> dict:
    train, test = scattered_clusters(seed), scattered_clusters(1000 + seed)
    fit = svmc.fit(svmc.SvMc(2), train, seed=seed, progress=False)
    left_out, (held_out, baseline, _) = leave_one_out(fit)[0], assess(fit, train, test)
    return {
        "status": fit.status,
        "leave-one-out": left_out.elpd,
        "held out": held_out["elpd"],
        "difference": (left_out.elpd - held_out["elpd"]) / np.hypot(left_out.se, held_out["se"]),
        "start matters": baseline["lead"] > CLEAR * baseline["lead_se"],
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--output", type=Path, default=Path("runs/modes"))
    folder = options.parse_args().output
    print(markdown(resumed(folder / "clusters.csv", [{"seed": s} for s in range(10)], clusters)))
    keys = [{"name": name, "seed": s} for name, count in DATA_SETS.items() for s in range(count)]
    rows = resumed(folder / "cases.csv", keys, one_mode)
    print(markdown(rows.groupby(["name", "status"])["gap"].agg(["size", "max"]).reset_index()))


if __name__ == "__main__":
    main()
