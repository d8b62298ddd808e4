"""The season that a forecast applies, for the average unit."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from svmc.flow.coordinates import on_sphere
from svmc.flow.simulator import Simulator
from svmc.periods import Period


class Profile(NamedTuple):
    """Departures from the mean over the next cycle, were nothing but the season to change."""

    periods: list[Period]
    points: Float[np.ndarray, "period part"]  # of share
    percent: Float[np.ndarray, " period"]  # of the unit's total

    @classmethod
    def of(cls, simulator: Simulator) -> Self | None:
        history, typical = simulator.history, simulator.predictors.typical
        if not typical.season and not (typical.growth and typical.growth.season):
            return None
        steps, units = round(simulator.model.season or history.calendar.cycle), history.latest[1]
        shares, sizes = np.empty((steps, len(history.parts))), np.ones((steps, len(units)))
        for step in range(steps):
            memory = simulator.memory_before(history.time[-1] + 1 + step).of_units(units)
            shares[step] = np.mean(on_sphere(memory.level) ** 2, axis=-1)
            if memory.sizes:
                sizes[step] = np.exp(memory.sizes.season[0])
        return cls(
            history.calendar.next_periods(steps),
            points=100 * (shares - shares.mean(axis=0)) * bool(typical.season),
            percent=100 * np.mean(sizes / sizes.mean(axis=0) - 1, axis=1),
        )
