"""Last rows that lie far from where their units were thought to be.

Flow's level ignores such a row until the next confirms it, and few panels have enough of them to
show how often they last. A plant that has shut may stay shut, so a share of the paths go on from
the wild row whatever the panel says.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.stats import chi2

from svmc.flow.coordinates import Parts, arrive, total
from svmc.flow.design import Design
from svmc.flow.terms import FLOOR
from svmc.flow.typical import roots_and_sizes

LASTING = 0.25  # of the paths: enough for a 90% interval to hold the row on either side
CHANCE = 0.001  # of count noise alone making a row wild


class WildRows(NamedTuple):
    units: np.ndarray  # their numbers
    rows: Parts
    usual_move: Parts

    @classmethod
    def of(cls, design: Design) -> Self:
        """Find the rows that jumped, and those that the filter of count noise did not believe."""
        history, memory, typical = design.history, design.last, design.predictors.typical
        noise = typical.noise(roots_and_sizes(history)[1][-1, 0])
        miss = total((memory.last_row - memory.level) ** 2)[0]
        is_beyond_noise = miss > noise * chi2.isf(CHANCE, len(history.parts) - 1)
        is_filtered_out = typical.counts & history.present[-1] & is_beyond_noise
        units = np.flatnonzero(memory.jumped[0] | is_filtered_out)
        usual_move = memory.movement.value[:, units] + FLOOR * typical.move
        return cls(units, memory.last_row[:, units], usual_move)

    def some_lasting(self, next_rows: Parts, rng: np.random.Generator) -> Parts:
        """Return paths of all units' next rows, some of them a usual move from the wild rows."""
        own = next_rows[..., self.units]
        lasts = rng.random(own[..., :1, :].shape) < LASTING
        stayed = arrive(self.rows, self.usual_move * rng.standard_normal(own.shape))
        mixed = next_rows.copy()
        mixed[..., self.units] = np.where(lasts, stayed, own)
        return mixed
