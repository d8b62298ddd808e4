"""Held-out predictive scores, and the ranking of models by them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from svmc.data.observations import RowData
from svmc.results.prediction import Predictor
from svmc.support.digits import beside

MOST_REPEATS = 100
REPEAT_BUDGET = 1e8  # field values drawn for one score


@dataclass(frozen=True, eq=False)
class Score:
    """Predictive scores. `joint` is the paper's log probability of all the data at once."""

    joint: float
    pointwise: np.ndarray = field(repr=False)

    @property
    def elpd(self) -> float:
        """The sum of the pointwise log predictive densities."""
        return float(self.pointwise.sum())

    @property
    def se(self) -> float:
        return standard_error(self.pointwise)

    def __repr__(self) -> str:
        elpd, se, joint = (beside(x, self.se) for x in (self.elpd, self.se, self.joint))
        return f"Score(elpd={elpd}, se={se}, joint={joint})"


def standard_error(terms: np.ndarray) -> float:
    """Return the standard error of a sum of independent terms."""
    return math.sqrt(len(terms) * terms.var(ddof=1)) if len(terms) > 1 else math.nan


def score(predictor: Predictor, data: RowData) -> Score:
    """Average the density over the draws, and over the fields' values at the new locations.

    The paper draws those values 100 times for each posterior draw. Where the draw all but settles
    them, repeats would be copies, so their number follows the variance that remains.
    """
    rng = np.random.default_rng(0)
    blocks = [(block, data.take(block)) for block in predictor.blocks(len(data))]
    remaining = sum(predictor.remaining_variance(rows) for _, rows in blocks)
    affordable = REPEAT_BUDGET / (predictor.values_per_location * len(data))
    repeats = max(1, int(MOST_REPEATS * min(remaining, 1, affordable / MOST_REPEATS)))
    joint, pointwise = np.zeros((repeats, predictor.size)), np.empty((repeats, len(data)))
    for block, rows in blocks:
        for repeat in range(repeats):
            density = predictor.log_joint(predictor.local(rows, rng), rows)[0]
            joint[repeat] += density.sum(axis=1)
            pointwise[repeat, block] = logsumexp(density, axis=0)
    draws = math.log(joint.size)
    return Score(float(logsumexp(joint) - draws), logsumexp(pointwise, axis=0) - draws)


def rank(scores: Mapping[str, Score]) -> pd.DataFrame:
    """Tabulate the scores, best first, with each shortfall from the best and its standard error."""
    best = max(scores.values(), key=lambda each: each.elpd)
    rows = {
        name: {
            "elpd": each.elpd,
            "se": each.se,
            "elpd_diff": each.elpd - best.elpd,
            "se_diff": standard_error(each.pointwise - best.pointwise),
            "joint": each.joint,
        }
        for name, each in scores.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
    return table.sort_values("elpd", ascending=False, kind="stable")
