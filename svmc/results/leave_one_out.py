"""The score of the fitted moves, each as if it had been left out."""

import warnings

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from svmc.data.observations import RowData
from svmc.gp.process import Params
from svmc.results.groups import for_arviz, import_arviz
from svmc.results.rows import RowFit
from svmc.results.scores import Score

DRAWS = 2000
UNRELIABLE = 0.7  # a Pareto k
MOST_UNRELIABLE = 0.01  # the share of the terms that may be so, before a user is told
DOUBTFUL_SHARE = 0.1  # of a move's density, that may come from modes with a larger one


def leave_one_out(fit: RowFit) -> tuple[Score, int]:
    """Score by Pareto-smoothed importance sampling, and count the terms that are unreliable.

    The modes keep their shares, as they do for held-out moves. Pooling their draws first would give
    the harmonic mean of their densities, which is that of the worst.
    """
    shares = fit.modes["share"].to_numpy()[:, None]
    pointwise, k = np.stack([_of_one_mode(fit.mode(i)) for i in range(len(shares))], axis=1)
    mixed = logsumexp(pointwise, axis=0, b=shares)
    doubtful = np.sum(shares * np.exp(pointwise - mixed) * ~(k <= UNRELIABLE), axis=0)
    return Score(np.nan, mixed), int(np.sum(doubtful > DOUBTFUL_SHARE))


def _of_one_mode(fit: RowFit) -> np.ndarray:
    """Each move's log density, and its Pareto k."""
    arviz, few = import_arviz(), fit.few_draws(DRAWS)

    def smoothed(local: Params, rows: RowData) -> np.ndarray:
        density = few.labelled(few.predictor.log_joint(local, rows)[0], "observation")
        groups = {"posterior": xr.Dataset(), "log_likelihood": density.to_dataset(name="y")}
        with warnings.catch_warnings(action="ignore"):  # which the count replaces
            found = arviz.loo(for_arviz(groups), pointwise=True, reff=1.0)
        return np.stack([found.elpd_i if hasattr(found, "elpd_i") else found.loo_i, found.pareto_k])

    return few.in_blocks(fit.data, smoothed, 1, None, per_draw=0)
