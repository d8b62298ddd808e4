"""The score of the fitted moves, each as if it had been left out."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from svmc.results.fit import Fit
from svmc.results.groups import for_arviz
from svmc.results.scores import Score

DRAWS = 2000
UNRELIABLE = 0.7  # a Pareto k


def leave_one_out(fit: Fit) -> tuple[Score, int]:
    """By Pareto-smoothed importance sampling. Also how many of its terms are unreliable."""
    import arviz  # slow to import

    few = fit._few(DRAWS)

    def smoothed(fields: Any, block: slice) -> np.ndarray:
        density = few._label(few._training(fields, block)[0], "observation")
        groups = {"posterior": xr.Dataset(), "log_likelihood": density.to_dataset(name="y")}
        with warnings.catch_warnings(action="ignore"):  # which the count replaces
            found = arviz.loo(for_arviz(groups), pointwise=True, reff=1.0)
        return np.stack([found.elpd_i if hasattr(found, "elpd_i") else found.loo_i, found.pareto_k])

    pointwise, k = few._over(fit.data.locations, smoothed, 1, None, per_draw=0)
    return Score(np.nan, pointwise), int(np.sum(~(k <= UNRELIABLE)))
