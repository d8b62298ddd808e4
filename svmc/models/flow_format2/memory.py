"""What is remembered of each unit's past, and the terms that the model makes of it.

The same functions serve a panel's observed periods, in NumPy, and its simulated ones, in JAX.
Units run along the last axis.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from svmc.gp.kernels import AnyArray

RECENT, SHORT, LONG = 0.7, 0.5, 0.9  # how much of the past a weighted mean keeps at each step
FLOOR = 0.1  # of the typical move: the least that a unit is expected to move
OWN_PAST, COUNT_NOISE = slice(5), slice(6, None)  # among the terms of the mean
TINY = 1e-12


class Mean(NamedTuple):
    """An exponentially weighted mean."""

    total: AnyArray
    weight: AnyArray

    def add(self, value: AnyArray, keep: float, weight: AnyArray | float = 1.0) -> "Mean":
        return Mean(keep * self.total + weight * value, keep * self.weight + weight)

    def value(self, otherwise: AnyArray | float) -> AnyArray:
        return (self.total + TINY * otherwise) / (self.weight + TINY)


class Memory(NamedTuple):
    roots: Float[AnyArray, "P units"]  # of the shares when last observed, or 0 if never
    size: Float[AnyArray, " units"]  # the count then, or 1 if amounts are not counts
    time: Float[AnyArray, " units"]
    move: Float[AnyArray, "P units"]  # the last change in the roots, for each step
    trend: Mean
    movement: Mean  # of the absolute changes
    stillness: Mean  # of whether a row was unchanged
    absence: Mean  # of whether each part was 0
    short_level: Mean  # of the shares, weighted by size
    long_level: Mean

    @classmethod
    def blank(cls, P: int, units: int) -> Self:
        parts, each = np.zeros((P, units)), np.zeros(units)
        mean = Mean(parts, each)
        return cls(parts, each + 1, each, parts, mean, mean, Mean(each, each), mean, mean, mean)

    def after(self, roots: AnyArray, size: AnyArray, time: AnyArray, present: AnyArray) -> "Memory":
        """Once the units that are `present` have been observed."""
        xp = roots.__array_namespace__()
        moved = present & (self.long_level.weight > 0)
        gap, change = xp.maximum(time - self.time, TINY), roots - self.roots
        still = xp.all(xp.abs(change) < TINY, axis=0)

        def update(mean: Mean, value: AnyArray, keep: float, weight: AnyArray) -> Mean:
            return mean.add(xp.where(weight > 0, value, 0), xp.where(weight > 0, keep, 1), weight)

        return Memory(
            roots=xp.where(present, roots, self.roots),
            size=xp.where(present, size, self.size),
            time=xp.where(present, time, self.time),
            move=xp.where(moved, change / gap, self.move),
            trend=update(self.trend, change / gap, RECENT, moved),
            movement=update(self.movement, xp.abs(change) / xp.sqrt(gap), RECENT, moved),
            stillness=update(self.stillness, still, RECENT, moved),
            absence=update(self.absence, roots == 0, RECENT, present),
            short_level=update(self.short_level, roots**2, SHORT, xp.where(present, size, 0)),
            long_level=update(self.long_level, roots**2, LONG, xp.where(present, size, 0)),
        )


class Yardstick(NamedTuple):
    """The panel's own scales, in which every term is of the order of 1."""

    move: Float[AnyArray, "P 1"]  # each part's mean absolute move
    centre: Float[AnyArray, "P 1"]  # the roots of the mean shares
    log_size: AnyArray
    counts: AnyArray  # 1 if amounts are counts, and else 0
    # For each term, 0 if it never varies in the panel, which then says nothing of its effect.
    informed_past: AnyArray = 1.0
    informed_unrest: AnyArray = 1.0


class Terms(NamedTuple):
    """What a move's distribution depends on, besides its start and its period."""

    past: Float[AnyArray, "terms P n"]  # of the mean, in typical moves
    unrest: Float[AnyArray, "terms P n"]  # of the log scale
    absence: Float[AnyArray, "terms P n"]  # of the log odds that a part ends at 0
    rest: Float[AnyArray, "terms n"]  # of the log odds that nothing changes
    log_gap: Float[AnyArray, " n"]


def terms(memory: Memory, time: AnyArray, typical: Yardstick) -> Terms:
    """For moves from where the units were last seen to `time`."""
    xp, roots = memory.roots.__array_namespace__(), memory.roots
    known = memory.trend.weight > 0  # the unit has moved before
    current = known & (memory.time == xp.max(memory.time))

    def common(values: AnyArray) -> AnyArray:
        return xp.sum(values * current, axis=-1, keepdims=True) / xp.maximum(xp.sum(current), 1)

    def own(values: AnyArray) -> AnyArray:
        return (values - common(values)) * known

    def stack(*arrays: AnyArray) -> AnyArray:
        return xp.stack(xp.broadcast_arrays(*arrays))

    # A root share from N counts has a variance near 1 / (4 N).
    noise = typical.counts / (4 * memory.size)
    unreliable = noise / (noise + xp.mean(typical.move**2))
    short = xp.sqrt(memory.short_level.value(roots**2))
    long = xp.sqrt(memory.long_level.value(roots**2))
    past = stack(
        own(memory.move),
        own(typical.move * xp.tanh(memory.move / typical.move)),  # an outlier counts for less
        own(memory.trend.value(0)),
        own(short - roots),
        own(long - roots),
        common(memory.move),
        unreliable * (short - roots),
        unreliable * (long - roots),
        unreliable * (typical.centre - roots),
    )

    movement = memory.movement.value(typical.move) / typical.move + FLOOR
    log_size = typical.counts * (xp.log(memory.size) - typical.log_size) / 2
    log_gap, zero = xp.log(xp.maximum(time - memory.time, 0.01)), roots == 0
    unrest = stack(
        xp.log(movement),
        xp.log(xp.mean(movement, axis=0)),
        known * xp.log(xp.abs(memory.move) / typical.move + FLOOR),
        1.0 - known,
        log_size,
        -xp.log1p(-unreliable) / 2,
        xp.log(roots / typical.move + 1) * (1 - unreliable) / 2,
        1.0 * zero,
        zero * log_size,
    )
    absence = stack(
        1.0 * ~zero,
        xp.log1p(roots / typical.move),
        typical.counts * xp.log1p(memory.size * roots**2),
        memory.absence.value(0),
        1.0 * (long == 0),
        zero * xp.tanh(long / typical.move),
        zero * log_size,
        xp.where(zero, -log_gap, log_gap),
    )
    rest = stack(
        xp.ones_like(log_gap), memory.stillness.value(0), xp.mean(1.0 * zero, axis=0), log_size
    )
    past, unrest = typical.informed_past * past, typical.informed_unrest * unrest
    return Terms(past / typical.move, unrest, absence, rest, log_gap)
