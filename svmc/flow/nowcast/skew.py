"""How a partial count differs from the final one.

With a fraction f counted, a part's root share a is off by

    (1 - f²) a (skew + own skew) + noise.

The factor falls slowly at first, since early votes come in bulk. The skew regresses on the features
of Flow's shock. The noise is that of drawing a fraction f of the unit: in batches, such as
precincts, and count by count. No earlier period tells of any of this, so it is learned from the
feed alone.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from svmc.flow.coordinates import Parts
from svmc.flow.density import Step
from svmc.gp.process import Params

# Usual sizes. At an even split of two parts, 0.1 is 14 points of margin.
COMMON, LOCAL = 0.1, 0.03  # of the skew in all units, and of the rest of its regression
SCALES = np.array([0.03, 0.03])  # of the own skew, and of the batches' noise
SPREAD = 0.8  # of the logs of those two


class Skew(NamedTuple):
    start: Parts
    count_noise: Float[np.ndarray, " n"]  # the variance of a root share, from the counts so far

    def gain(self, counted: Float[np.ndarray, "chain n"]) -> Float[np.ndarray, "chain 1 P n"]:
        return (1 - counted[:, None, None] ** 2) * self.start

    def added(self, final: Step, values: Params, counted: Float[np.ndarray, "chain n"]) -> Step:
        """Return the distribution of the rows so far, given that of the final rows."""
        own, batch = (SCALES * np.exp(SPREAD * values["skew_scales"])).T[..., None, None, None]
        gain, done = self.gain(counted), counted[:, None, None]
        noise = (1 - done) * ((batch * self.start) ** 2 / done + self.count_noise)
        return final._replace(
            mean=final.mean + gain * values["skew"],
            log_scale=np.log(np.exp(2 * final.log_scale) + (gain * own) ** 2 + noise) / 2,
        )
