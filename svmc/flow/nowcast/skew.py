"""How a partial count differs from the final one.

With a fraction f counted, a part's root share a is off by

    (1 - f^power) a (skew + own skew) + noise.

The power is high where early votes come in bulk. The skew regresses on the features of Flow's
shock. The noise is that of drawing a fraction f of the unit: in batches, such as precincts, and
count by count. No earlier period tells of any of this, so it is learned from the feed alone.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from svmc.flow.coordinates import Parts
from svmc.flow.density import Step
from svmc.gp.process import Params

# Usual sizes. At an even split of two parts, 0.1 is 14 points of margin.
COMMON, LOCAL = 0.1, 0.03  # of the skew in all units, and of the rest of its regression
# The medians of the own skew's scale, of that of the batches' noise, and of the power.
MEDIANS, SPREADS = np.array([0.03, 0.03, 2.0]), np.array([0.8, 0.8, 0.5])


class Skew(NamedTuple):
    start: Parts
    count_noise: Float[np.ndarray, " n"]  # the variance of a root share, from the counts so far

    def gain(self, values: Params, counted: Float[np.ndarray, "chain n"]) -> Parts:
        *_, power = _constants(values)
        return (1 - counted[:, None, None] ** power) * self.start

    def added(self, final: Step, values: Params, counted: Float[np.ndarray, "chain n"]) -> Step:
        """Return the distribution of the rows so far, given that of the final rows."""
        own, batch, _ = _constants(values)
        gain, done = self.gain(values, counted), counted[:, None, None]
        noise = (1 - done) * ((batch * self.start) ** 2 / done + self.count_noise)
        return final._replace(
            mean=final.mean + gain * values["skew"],
            log_scale=np.log(np.exp(2 * final.log_scale) + (gain * own) ** 2 + noise) / 2,
        )


def _constants(values: Params) -> Float[np.ndarray, "3 chain 1 1 1"]:
    return (MEDIANS * np.exp(SPREADS * values["skew_constants"])).T[..., None, None, None]
