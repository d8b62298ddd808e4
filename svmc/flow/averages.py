"""Running averages of a unit's past, and of what the units have done together."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool

from svmc.flow.coordinates import Parts

RECENT, SHORT, LONG = 0.7, 0.5, 0.9  # the share of its weight that a mean keeps at each update
TINY = 1e-12

Mask = Bool[np.ndarray, " n"]


class Mean(NamedTuple):
    """An exponentially weighted mean."""

    value: np.ndarray
    weight: np.ndarray | float = 0.0

    def add(
        self, value: np.ndarray, weight: np.ndarray | float = 1.0, keep: float = RECENT
    ) -> "Mean":
        """Return the mean with one more value. Where `weight` is 0, nothing changes."""
        weights = np.where(weight > 0, keep, 1) * self.weight + weight
        return Mean(self.value + weight / (weights + TINY) * (value - self.value), weights)


class Common(NamedTuple):
    """What the units have done together. Arrays are (..., part, 1)."""

    time: float  # of the last period
    centre: Parts  # the roots of the units' mean shares in that period
    absence: Parts  # the fraction of them in which each part was 0
    move: Parts  # their last shared move, for each step
    trend: Mean  # of those moves
    position: Parts  # the sum of their shared moves
    level: Mean  # of those positions

    @classmethod
    def blank(cls, P: int) -> Self:
        zero = np.zeros((P, 1))
        return cls(-1.0, zero, zero, zero, Mean(zero), zero, Mean(zero))

    def after(self, time: float, move: Parts | None) -> "Common":
        """The `move` is None if no unit has moved."""
        now = self._replace(time=time)
        if move is not None:
            pace = move / (time - self.time)
            now = now._replace(move=pace, trend=self.trend.add(pace), position=self.position + move)
        return now._replace(level=self.level.add(now.position, keep=LONG))


def sharing(movers: Mask) -> float:
    """The part of the units' mean move that is called common. A lone unit's move is its own."""
    return 1 - 1 / max(movers.sum(), 1)
