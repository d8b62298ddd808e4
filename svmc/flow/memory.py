"""What is remembered of each unit's past and of the panel's, and how a new period updates it.

The same code serves observed periods and simulated ones. Arrays are (..., part, unit), where any
leading axes count paths.
"""

from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float

from svmc.flow.averages import LONG, SHORT, TINY, Common, Mask, Mean, sharing
from svmc.flow.coordinates import Parts, Units, length, total
from svmc.flow.season import Season
from svmc.flow.sizes import SizeMemory, TypicalGrowth

JUMP = 8.0  # a row this many usual moves from where it was expected may be a mistake
LEAST_PACE = 0.3  # of the typical move, so that a unit at rest does not jump whenever it moves


class Typical(NamedTuple):
    """The panel's own scales."""

    move: Float[np.ndarray, "P 1"]  # each part's mean absolute change in root share
    common_move: Float[np.ndarray, "P 1"]  # the usual size of the change that units share
    log_size: float  # the mean log total, or 0 in a panel of shares
    counts: bool
    spread: float  # the variance of a true root share between units
    step_variance: float | np.ndarray  # and that of its change in one step
    season: Season  # of the root shares
    growth: TypicalGrowth | None  # unless the rows are shares, or no unit's total ever changes

    def noise(self, size: np.ndarray) -> np.ndarray:
        """The variance of a root share that comes from `size` counts, or from at least one."""
        return self.counts / (4 * np.maximum(size, 1))


class Memory(NamedTuple):
    """Positions are root shares. A unit's own move is its move less the common one."""

    common: Common
    sizes: SizeMemory | None
    rows: Float[np.ndarray, " n"]  # how many times the unit has been seen
    time: Float[np.ndarray, " n"]  # when it was last seen
    log_size: Mean
    last_row: Parts
    jumped: Units  # whether that row is in doubt, and so has changed nothing below
    season: Parts  # the effect that the levels include
    seasonal_move: Parts  # by which they were last carried to it
    level: Parts  # where the unit is thought to be: the last row, if there is no noise or gap
    variance: Units  # of that estimate
    short_level: Mean  # of its shares, carried along by the common moves
    long_level: Mean
    move: Parts  # its own last move, for each step
    trend: Mean  # of those moves
    movement: Mean  # of the absolute distance from where it was expected
    roughness: Mean  # of the absolute change in its own moves
    covariance: Mean  # of the products of its successive moves
    square: Mean  # and of their squares
    stillness: Mean  # of whether a row was unchanged
    absence: Mean  # of whether each part was 0

    @classmethod
    def blank(cls, count: int, typical: Typical, common: Common) -> Self:
        """Return the memory of `count` units that have not been seen."""
        parts, each = np.zeros((len(typical.move), count)), np.zeros(count)
        return cls(
            common=common,
            sizes=typical.growth and SizeMemory.blank(count, typical.growth),
            rows=each,
            time=each,
            log_size=Mean(each[None] + typical.log_size),
            last_row=parts,
            jumped=each[None] > 0,
            variance=each[None],
            season=parts,
            seasonal_move=parts,
            level=parts,
            move=parts,
            short_level=Mean(parts),
            long_level=Mean(parts),
            trend=Mean(parts),
            absence=Mean(parts),
            movement=Mean(parts + typical.move),
            roughness=Mean(parts + typical.move),
            covariance=Mean(each[None]),
            square=Mean(each[None]),
            stillness=Mean(each[None]),
        )

    @classmethod
    def of_newcomers(cls, row: Parts, typical: Typical, common: Common) -> Self:
        """Return the memory of units of a typical size that are known only to be at `row` now."""
        blank, level = cls.blank(row.shape[1], typical, common), Mean(row, 1.0)
        seen = blank._replace(rows=blank.rows + 1, time=blank.time + common.time, last_row=row)
        return seen._replace(level=row, short_level=level, long_level=level)

    def of_units(self, units: np.ndarray) -> "Memory":
        own = jax.tree.map(lambda x: x[..., units] if np.ndim(x) else x, self[2:])
        return Memory(self.common, self.sizes and self.sizes.of_units(units), *own)

    def in_season(self, time: float, typical: Typical) -> "Memory":
        """Carry the levels along by the season, so that a move to `time` is measured without it."""
        memory = self
        if self.sizes and typical.growth and typical.growth.season:
            memory = self._replace(sizes=self.sizes.in_season(typical.growth.season.at(time)))
        if not typical.season:
            return memory
        shift = (effect := typical.season.at(time)) - self.season
        short, long = (
            mean._replace(value=_carried(mean.value, shift))
            for mean in (self.short_level, self.long_level)
        )
        centre = _carried(self.common.centre, shift.mean(axis=-1, keepdims=True))
        return memory._replace(
            common=self.common._replace(centre=centre),
            season=effect,
            seasonal_move=shift,
            level=_carried(self.level, shift),
            short_level=short,
            long_level=long,
        )

    def after(
        self, row: Parts, size: Units, time: float, seen: Mask, typical: Typical, active: Mask
    ) -> "Memory":
        """Update a memory that is `in_season` with the rows of the units `seen`.

        The `active` ones make the common move. The level is that of a Kalman filter for a random
        walk that is observed with count noise.
        """
        if not seen.any():
            return self
        past, known = self._with_jumps_confirmed(row, seen), self.rows > 0
        gap, noise = np.where(known, time - self.time, 1), typical.noise(size)
        variance = np.where(known, self.variance + typical.step_variance * gap, typical.spread)
        movers = seen & known & active
        jumped = seen & known & past.is_jump(row, gap, noise, movers, typical)
        trusted = seen & ~jumped

        weight = (movers & trusted) / (variance + noise)
        common_move = sharing(movers) * (_pooled(row, weight) - _pooled(past.level, weight))
        centre = _pooled(row, (trusted & active) / (typical.spread + noise))
        absence = np.mean(row[..., seen & active] == 0, axis=-1, keepdims=True)

        def carried(level: Parts) -> Parts:
            return np.where(known, _carried(level, common_move), centre)

        expected, gain = carried(past.level), trusted * variance / (variance + noise)
        level = np.sqrt((1 - gain) * expected**2 + gain * row**2)
        reliability = trusted * typical.step_variance / (typical.step_variance + noise)

        def smoothed(mean: Mean, keep: float) -> Mean:
            shares = Mean(carried(mean.value) ** 2, mean.weight)
            shares = shares.add(np.where(known, row, level) ** 2, reliability, keep)
            return shares._replace(value=np.sqrt(np.maximum(shares.value, 0)))

        moved, move = trusted & known, (level - expected) / gap
        common = self.common.after(time, common_move if movers.any() else None)
        return Memory(
            common=common._replace(centre=centre, absence=absence),
            sizes=self.sizes and self.sizes.after(np.log(size), time, gap, seen, known, active),
            rows=self.rows + seen,
            time=np.where(seen, time, self.time),
            log_size=self.log_size.add(np.log(size), seen, SHORT),
            last_row=np.where(seen, row, self.last_row),
            jumped=np.where(seen, jumped, self.jumped),
            season=self.season,
            seasonal_move=self.seasonal_move,
            level=level,
            variance=np.where(seen, (1 - gain) * variance, self.variance),
            short_level=smoothed(past.short_level, SHORT),
            long_level=smoothed(past.long_level, LONG),
            move=np.where(moved, move, self.move),
            trend=self.trend.add(move, moved),
            movement=past.movement.add(np.abs(row - expected) / np.sqrt(gap), moved),
            roughness=self.roughness.add(np.abs(move - self.move), moved),
            covariance=self.covariance.add(total(move * self.move), moved, LONG),
            square=self.square.add(total(move**2 + self.move**2) / 2, moved, LONG),
            stillness=self.stillness.add(length(row - self.last_row) < TINY, moved),
            absence=self.absence.add(row == 0, trusted),
        )

    def is_jump(
        self, row: Parts, gap: np.ndarray, noise: np.ndarray, movers: Mask, typical: Typical
    ) -> Units:
        """Whether a row is far from the unit's level, by its own pace and by that of the others."""
        if not movers.any():
            return np.zeros_like(self.jumped)

        def median(x: np.ndarray) -> np.ndarray:
            return sharing(movers) * np.median(x[..., movers], axis=-1, keepdims=True)

        miss = length(row - self.level - median(row - self.level))
        squares = gap * (self.movement.value**2 + (LEAST_PACE * typical.move) ** 2) + noise
        return miss > JUMP * np.maximum(np.sqrt(total(squares)), median(miss))

    def _with_jumps_confirmed(self, row: Parts, seen: Mask) -> "Memory":
        """A jump was real if the next row is nearer to it than to the level before it."""
        real = seen & self.jumped & (length(row - self.last_row) < length(row - self.level))
        if not real.any():
            return self
        jump = real * (self.last_row - self.level)
        short, long = (
            mean._replace(value=np.maximum(mean.value + jump, 0))
            for mean in (self.short_level, self.long_level)
        )
        movement = self.movement.add(np.abs(jump), real)
        level = np.where(real, self.last_row, self.level)
        return self._replace(level=level, short_level=short, long_level=long, movement=movement)


def _carried(level: Parts, move: Parts) -> Parts:
    return np.maximum(level + move, level / 2)


def _pooled(roots: Parts, weight: np.ndarray) -> Parts:
    """The roots of the units' weighted mean shares."""
    weights = weight.sum(axis=-1, keepdims=True) + TINY
    return np.sqrt(np.sum(weight * roots**2, axis=-1, keepdims=True) / weights)
