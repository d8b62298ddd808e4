"""What is remembered of each unit's size, which is its total amount, and of its growth.

Growth is the change in the log of the size. Arrays are (..., 1, unit), as those of shares are
(..., part, unit).
"""

from typing import NamedTuple, Self

import jax
import numpy as np

from svmc.data.history import History
from svmc.flow.averages import LONG, SHORT, Common, Mask, Mean, sharing
from svmc.flow.coordinates import Units
from svmc.flow.season import Season

ABOVE_RECORD, BELOW_LEAST, MOST_RISE = np.log([2, 100, 1e6])


class TypicalGrowth(NamedTuple):
    move: float  # the mean absolute growth, apart from the season
    common_move: float  # the usual size of the growth that units share
    season: Season


class SizeLimits(NamedTuple):
    """The log totals at which a path is held, lest a few wild paths make up the mean amount.

    The upper limit starts above the panel's record, and rises as fast as that record ever has.
    """

    lowest: float
    highest: float
    pace: float
    time: float  # of the last period

    @classmethod
    def of(cls, history: History) -> Self:
        seen = history.present.any(axis=1)
        logs = np.log(history.amounts[seen].sum(axis=-1))
        records = np.maximum.accumulate(np.nanmax(logs, axis=1))
        pace = np.max(np.diff(records) / np.diff(history.time[seen]))
        return cls(
            np.nanmin(logs) - BELOW_LEAST, records[-1] + ABOVE_RECORD, pace, history.time[-1]
        )

    def at(self, time: float) -> tuple[float, float]:
        return self.lowest, self.highest + min(self.pace * (time - self.time), MOST_RISE)


class SizeMemory(NamedTuple):
    """Positions are log sizes. The members are those of `Memory`, which has their meanings."""

    common: Common
    season: Units
    seasonal_move: Units
    level: Units
    short_level: Mean
    long_level: Mean
    move: Units
    trend: Mean
    movement: Mean
    roughness: Mean
    covariance: Mean
    square: Mean

    @classmethod
    def blank(cls, count: int, typical: TypicalGrowth) -> Self:
        zero = np.zeros((1, count))
        return cls(
            common=Common.blank(1),
            season=zero,
            seasonal_move=zero,
            level=zero,
            move=zero,
            short_level=Mean(zero),
            long_level=Mean(zero),
            trend=Mean(zero),
            covariance=Mean(zero),
            square=Mean(zero),
            movement=Mean(zero + typical.move),
            roughness=Mean(zero + typical.move),
        )

    def of_units(self, units: np.ndarray) -> "SizeMemory":
        own = jax.tree.map(lambda x: x[..., units] if np.ndim(x) else x, self[1:])
        return SizeMemory(self.common, *own)

    def in_season(self, effect: Units) -> "SizeMemory":
        shift = effect - self.season
        return self._shifted(shift)._replace(season=self.season + shift, seasonal_move=shift)

    def _shifted(self, shift: Units) -> "SizeMemory":
        short, long = (
            x._replace(value=x.value + shift) for x in (self.short_level, self.long_level)
        )
        return self._replace(level=self.level + shift, short_level=short, long_level=long)

    def after(
        self, log_size: Units, time: float, gap: np.ndarray, seen: Mask, known: Mask, active: Mask
    ) -> "SizeMemory":
        """Update the memory with the units `seen`, of which some were `known` already."""
        moved, common_move = seen & known, None
        if (movers := moved & active).any():
            growth = (log_size - self.level)[..., movers]
            common_move = sharing(movers) * np.median(growth, axis=-1, keepdims=True)
        expected = self if common_move is None else self._shifted(common_move)
        move = (log_size - expected.level) / gap
        return self._replace(
            common=self.common.after(time, common_move),
            level=np.where(seen, log_size, expected.level),
            short_level=expected.short_level.add(log_size, seen, SHORT),
            long_level=expected.long_level.add(log_size, seen, LONG),
            move=np.where(moved, move, self.move),
            trend=self.trend.add(move, moved),
            movement=self.movement.add(np.abs(move) * np.sqrt(gap), moved),
            roughness=self.roughness.add(np.abs(move - self.move), moved),
            covariance=self.covariance.add(move * self.move, moved, LONG),
            square=self.square.add((move**2 + self.move**2) / 2, moved, LONG),
        )
