"""The prior of the fraction that a unit has counted: a mixture of stages, in its log.

The stages' weights are learned from the feed. Some stages lie near what the feed itself claims, so
it is believed as far as the totals bear it out.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from svmc.reading.feed.rows import Reported

# The median fraction, and the spread of its log, of stages from complete to barely begun.
MEDIANS = (1.0, 0.96, 0.9, 0.82, 0.73, 0.64, 0.54, 0.42, 0.28, 0.12, 0.01)
SPREADS = (0.0, 0.02, 0.035, 0.05, 0.06, 0.075, 0.1, 0.16, 0.3, 0.6, 2.5)
# The other stages have so much left of what the feed says is left, with such a spread relative to
# their log. Less may be left than it says, since votes that were cast early belong to no precinct.
LEFT, RELATIVE_SPREADS = (1.0, 1.0, 0.6, 0.3), (0.05, 0.4, 0.3, 0.3)
LEAST_CLAIM = 0.01

# For each kind of row, the Dirichlet prior of the stages' weights.
FINAL, UNCLAIMED, CLAIMED_COMPLETE, CLAIMED_PARTIAL = range(4)
PRIORS = np.array(
    [
        [1.0, *[0.0] * 10, *[0.0] * 4],
        [1.0, *[0.2] * 10, *[0.0] * 4],
        [20.0, *[0.05] * 10, *[0.0] * 4],
        [0.1, *[0.1] * 10, 2.0, 1.0, 0.5, 0.5],
    ]
)


class Stages(NamedTuple):
    centre: Float[np.ndarray, "... stage n"]
    spread: Float[np.ndarray, "... stage n"]
    kinds: Int[np.ndarray, " n"]

    @classmethod
    def of(cls, reported: Reported) -> Self:
        claimed = np.maximum(np.nan_to_num(reported.claimed, nan=1), LEAST_CLAIM)
        near, ones = np.log1p(-np.outer(LEFT, 1 - claimed)), np.ones(len(claimed))
        kinds = np.where(claimed == 1, CLAIMED_COMPLETE, CLAIMED_PARTIAL)
        kinds[np.isnan(reported.claimed)] = UNCLAIMED
        return cls(
            centre=np.vstack([np.outer(np.log(MEDIANS), ones), near]),
            spread=np.vstack([np.outer(SPREADS, ones), -near * np.c_[list(RELATIVE_SPREADS)]]),
            kinds=np.full_like(kinds, FINAL) if reported.is_final else kinds,
        )

    @property
    def left(self) -> np.ndarray:
        return -np.expm1(self.centre)

    def at_pace(self, pace: Float[np.ndarray, "chain 1 n"]) -> Self:
        return self._replace(centre=self.centre + self.left * pace)

    def chosen(self, is_at: Bool[np.ndarray, "chain stage n"]) -> Self:
        """Return each row's one stage in each chain."""
        centre, spread = (np.sum(is_at * x, axis=1, keepdims=True) for x in self[:2])
        return self._replace(centre=centre, spread=spread)


def dirichlet(rng: np.random.Generator, concentrations: np.ndarray) -> np.ndarray:
    """Draw along the last axis. Unlike NumPy's own, it takes many priors, which may have zeros."""
    gammas = rng.gamma(concentrations)
    return gammas / gammas.sum(axis=-1, keepdims=True)
