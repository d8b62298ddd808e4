"""The terms of Flow's regressions, by name. Each builds its feature for fitting and forecasting."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from svmc.flow.coordinates import Parts, Units, change, length
from svmc.flow.memory import Memory, Typical
from svmc.flow.side import Side
from svmc.flow.sizes import SizeMemory

FLOOR = 0.1  # of the typical move: the least that a unit is expected to move
BOUND = 4.0  # of a unit's usual move: the most that its past can count for
ERRATIC = 10.0  # of the typical growth: the most that widens the next, lest paths feed on it
NEAR_ZERO = 0.3  # of the typical move: the root share at which a part has half its room
LEAST_ROOM = 1e-4  # that the scale heeds, lest a path near 0 extrapolate a coefficient without end
ENTRY = 0.5  # of the typical move: where a part that was 0 starts, if it comes back
SIZE_KNOTS = np.c_[[-1.0, 0.0, 1.0, 2.0]]  # of `log_size`, about which a shock may change with it


class PastGrowth:
    """What is known of the units' sizes."""

    def __init__(self, memory: SizeMemory, typical_move: float) -> None:
        self.own, self.common, self.typical_move = memory, memory.common, typical_move
        self.autocorrelation = memory.covariance.value / (memory.square.value + 1e-20)
        self._bound = BOUND * (memory.movement.value + FLOOR * typical_move)

    def bounded(self, move: Units) -> Units:
        return self._bound * np.tanh(move / self._bound)

    def way_back(self, level: Units) -> Units:
        return self.bounded(level - self.own.level)

    def log_ratio(self, move: Units) -> Units:
        return np.log(np.minimum(np.abs(move) / self.typical_move, ERRATIC) + FLOOR)


class Past:
    """What is known of the units before their moves to `time`."""

    def __init__(self, memory: Memory, time: float, typical: Typical, side: Side) -> None:
        self.side = side
        self.own, self.common, self.typical = memory, memory.common, typical
        self.level = memory.level
        self.step = time - memory.common.time  # since the last period
        self.gap = np.where(memory.rows > 0, time - memory.time, self.step)  # since the last row
        self.size = np.maximum(np.exp(memory.log_size.value), 1)  # as a number of counts
        self.log_size = (memory.log_size.value - typical.log_size) / 2
        self.was_zero = memory.last_row == 0
        self.movement = memory.movement.value + FLOOR * typical.move

    @cached_property
    def growth(self) -> "PastGrowth":
        assert self.own.sizes and self.typical.growth
        return PastGrowth(self.own.sizes, self.typical.growth.move)

    @cached_property
    def start(self) -> Parts:
        """Each part's root share if it is above 0 and nothing moves.

        A count that is above 0 is at least 1, which matters for a part that is seldom seen.
        """
        start = self.level
        if self.typical.counts:
            count = np.maximum(self.size * start**2, 1e-9)
            start = np.sqrt(count / -np.expm1(-count) / self.size)
        entering = self.was_zero | (start == 0)
        return np.maximum(start, entering * ENTRY * self.typical.move)

    @cached_property
    def room(self) -> Parts:
        """Near 1 far from the boundary, and in proportion to the root share close to it."""
        return self.start / (self.start + NEAR_ZERO * self.typical.move)

    @cached_property
    def uncertainty(self) -> Units:
        """The share of the next row's variance that is due to counting."""
        noise = self.typical.counts * self.own.variance + self.typical.noise(self.size)
        return noise / (noise + np.mean(self.typical.move**2))

    @cached_property
    def autocorrelation(self) -> Units:
        """The correlation between the unit's own successive moves."""
        return self.own.covariance.value / (self.own.square.value + 1e-20)

    @cached_property
    def jump(self) -> Parts:
        """The move to the last row, if that row is in doubt."""
        return self.own.jumped * change(self.start, self.own.last_row)

    @cached_property
    def _bound(self) -> Parts:
        return BOUND * self.movement * self.room

    def bounded(self, move: Parts) -> Parts:
        """A move as it is if it is usual for the unit, and less than it is if it is far larger."""
        return self._bound * np.tanh(move / self._bound)

    def log_ratio(self, move: Parts) -> Parts:
        """Return the log of a move's size over the typical one, for each part."""
        return np.log(np.abs(move) / self.typical.move + FLOOR)

    def log_ratio_of_lengths(self, move: Parts) -> Units:
        return np.log(length(move) / length(self.typical.move) + FLOOR)


Terms = dict[str, Callable[[Past], np.ndarray]]

MEAN: Terms = {
    # The unit's own past, apart from what all units did.
    "last_move": lambda past: past.bounded(past.own.move * past.step),
    "steady_move": lambda past: past.autocorrelation * past.bounded(past.own.move * past.step),
    "trend": lambda past: past.bounded(past.own.trend.value * past.step),
    "return_to_short_level": lambda past: past.bounded(past.own.short_level.value - past.level),
    "return_to_long_level": lambda past: past.bounded(past.own.long_level.value - past.level),
    "jump": lambda past: past.jump,
    # Where counts are small, they say less than the unit's past and the other units do.
    "noise_to_long_level": lambda past: past.uncertainty * (past.own.long_level.value - past.level),
    "noise_to_centre": lambda past: past.uncertainty * (past.common.centre - past.level),
    # What all units did persists, or reverses.
    "common_move": lambda past: past.room * past.common.move * past.step,
    "common_trend": lambda past: past.room * past.common.trend.value * past.step,
    "common_return": lambda past: past.room * (past.common.level.value - past.common.position),
}

LOG_SCALE: Terms = {
    "movement": lambda past: past.log_ratio_of_lengths(past.own.movement.value),
    "roughness": lambda past: past.log_ratio_of_lengths(past.own.roughness.value),
    "part_roughness": lambda past: past.log_ratio(past.own.roughness.value),
    "last_move": lambda past: (past.own.rows > 1) * past.log_ratio(past.own.move),
    "first_move": lambda past: past.own.rows < 2,
    "jump": lambda past: np.log1p(np.abs(past.jump) / past.movement),
    "gap": lambda past: np.log(past.gap),
    "size": lambda past: past.log_size,
    "count_noise": lambda past: -np.log1p(-past.uncertainty) / 2,
    "room": lambda past: np.log(np.maximum(past.room, LEAST_ROOM)),
    "share": lambda past: np.log1p(past.start / past.typical.move) * (1 - past.uncertainty) / 2,
    "was_zero": lambda past: past.was_zero,
    "season": lambda past: np.log1p(np.abs(past.own.seasonal_move) / past.typical.move),
}

ZERO: Terms = {
    "was_above_zero": lambda past: ~past.was_zero,
    "level": lambda past: np.log1p(past.level / past.typical.move),
    "expected_count": lambda past: past.typical.counts * np.log1p(past.size * past.level**2),
    "long_level": lambda past: np.tanh(past.own.long_level.value / past.typical.move),
    "absence": lambda past: past.own.absence.value,
    "always_zero": lambda past: past.own.absence.value > 1 - 1e-9,
    "size": lambda past: past.log_size,
    "common_absence": lambda past: past.common.absence,
    "common_trend": lambda past: past.common.trend.value / past.typical.move,
    "common_return": lambda past: np.tanh(
        (past.common.level.value - past.common.position) / past.typical.move
    ),
}

NO_CHANGE: Terms = {
    "stillness": lambda past: past.own.stillness.value,
    "zeros": lambda past: past.was_zero.mean(axis=-2, keepdims=True),
    "size": lambda past: past.log_size,
}

# The growth of a unit's total has terms of the same kinds.
GROWTH: Terms = {
    "last_move": lambda past: past.growth.bounded(past.growth.own.move * past.step),
    "steady_move": lambda past: past.growth.autocorrelation * GROWTH["last_move"](past),
    "trend": lambda past: past.growth.bounded(past.growth.own.trend.value * past.step),
    "return_to_short_level": lambda past: past.growth.way_back(past.growth.own.short_level.value),
    "return_to_long_level": lambda past: past.growth.way_back(past.growth.own.long_level.value),
    "size": lambda past: past.growth.typical_move * np.tanh(past.log_size) * past.step,
    "common_move": lambda past: past.growth.common.move * past.step,
    "common_trend": lambda past: past.growth.common.trend.value * past.step,
    "common_return": lambda past: past.growth.common.level.value - past.growth.common.position,
}

GROWTH_LOG_SCALE: Terms = {
    "movement": lambda past: past.growth.log_ratio(past.growth.own.movement.value),
    "roughness": lambda past: past.growth.log_ratio(past.growth.own.roughness.value),
    "last_move": lambda past: (past.own.rows > 1) * past.growth.log_ratio(past.growth.own.move),
    "first_move": lambda past: past.own.rows < 2,
    "gap": lambda past: np.log(past.gap),
    "size": lambda past: past.log_size,
    "season": lambda past: np.log1p(
        np.abs(past.growth.own.seasonal_move) / past.growth.typical_move
    ),
}

OF_EACH_PART = {"mean": MEAN, "log_scale": LOG_SCALE, "zero": ZERO}
OF_GROWTH = {"growth": GROWTH, "growth_log_scale": GROWTH_LOG_SCALE}
REGRESSIONS = OF_EACH_PART | {"no_change": NO_CHANGE} | OF_GROWTH

# Each coefficient is normal a priori, with a mean of 0 and its regression's standard deviation,
# or else with the mean and standard deviation that are given here.
PRIOR_SD = {"mean": 0.4, "log_scale": 0.5, "zero": 1.5, "no_change": 2.0}
PRIOR_SD |= {"growth": 0.4, "growth_log_scale": 0.5}
PRIORS = {
    "mean.common_move": (0.0, 0.3),  # a panel has only one common move in each period to go by
    "mean.common_trend": (0.2, 0.3),
    "mean.common_return": (0.2, 0.3),
    "log_scale.gap": (0.4, 0.5),
    "log_scale.room": (0.5, 0.5),
    "log_scale.jump": (0.7, 0.5),
    "zero.was_above_zero": (-2.0, 1.5),
    "zero.level": (-2.0, 1.5),
    "growth.common_move": (0.0, 0.3),
    "growth.common_trend": (0.2, 0.3),
    "growth.common_return": (0.2, 0.3),
    "growth_log_scale.gap": (0.4, 0.5),
}


def prior_of(regression: str, term: str) -> tuple[float, float]:
    return PRIORS.get(f"{regression}.{term}", (0.0, PRIOR_SD[regression]))


def _own_past(past: Past) -> np.ndarray:
    names = ("last_move", "trend", "return_to_short_level", "return_to_long_level")
    return np.concatenate([MEAN[name](past) / past.typical.move for name in names], axis=-2)


# A block has several features for each unit, on which every part's drift and shocks regress.
# They are centred, which keeps them apart from the shock to all units.
BLOCKS: Terms = {
    "start": lambda past: (past.level - past.common.centre) / length(past.typical.move),
    "past": _own_past,
    "size": lambda past: np.tanh(past.log_size - SIZE_KNOTS),
}
