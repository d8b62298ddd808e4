"""From a panel's history to the rows that Flow is fitted to."""

from collections import deque
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Self, TypeVar
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jaxtyping import Bool, Int

from svmc.data.history import History
from svmc.flow.blanks import with_incomplete_rows
from svmc.flow.coordinates import LEAST_ROOT, Parts, on_sphere
from svmc.flow.density import Outcome
from svmc.flow.effects import Observed
from svmc.flow.features import Axes, Moments, Predictors, Rows
from svmc.flow.growth import Grown, swing_of
from svmc.flow.memory import Memory, Typical
from svmc.flow.side import SideBlocks, SideMoves, side_moves
from svmc.flow.terms import OF_GROWTH, REGRESSIONS, Past
from svmc.flow.typical import memories, roots_and_sizes, typical_of
from svmc.models.priors import UnitFeatures
from svmc.models.sizes import rounded_up

Tree = TypeVar("Tree")
BLOCK = 8192  # moves whose features are held at a time, while the predictors are settled


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Excerpt(History):
    """Early periods on the grid of the whole history, so that fits of both share their code."""

    whole_shape: tuple[int, int]


def excerpt(whole: History, t: int) -> Excerpt:
    """What was known in period number `t`."""
    return Excerpt(whole.until(t).panel, whole_shape=Grid.of(whole).real.shape)


class Grid(NamedTuple):
    """Moves in rows, period by period, with as many for each. Rows that are not `real` are padding.

    Both sizes are rounded up, so that like panels share compiled code.
    """

    units: Int[np.ndarray, "T width"]
    real: Bool[np.ndarray, "T width"]

    @classmethod
    def of(cls, history: History) -> Self:
        counts = history.arrivals.sum(axis=1)
        shape = (rounded_up(len(counts)), rounded_up(int(counts.max())))
        shape = history.whole_shape if isinstance(history, Excerpt) else shape
        units, real = np.zeros(shape, int), np.zeros(shape, bool)
        for t, arrived in enumerate(history.arrivals):
            units[t], real[t, : counts[t]] = np.resize(np.flatnonzero(arrived), shape[1]), True
        return cls(units, real)

    def columns(self, shards: int) -> Int[np.ndarray, "shards width"]:
        """Share the columns out in blocks of one width. The last may run on past their end."""
        return np.arange(shards * -(-self.units.shape[1] // shards)).reshape(shards, -1)

    def only(self, columns: np.ndarray) -> "Grid":
        """A column past the end is padding."""
        width = self.units.shape[1]
        return Grid(
            self.units[:, columns % width], self.real[:, columns % width] & (columns < width)
        )

    def row_numbers(self, shards: int) -> Int[np.ndarray, "shards size"]:
        starts = self.units.shape[1] * np.arange(len(self.units))[:, None]
        each = [np.where(self.only(own).real, starts + own, -1) for own in self.columns(shards)]
        return np.reshape(each, (shards, -1))


@dataclass(eq=False)
class Design:
    """The moves of a history, or of a shard of it. Their features are computed on first use."""

    history: History
    grid: Grid
    predictors: Predictors
    first: Memory  # before the first move
    last: Memory  # after the last period
    most_units: int  # whose fixed features it holds. All the shards of a history hold as many.

    @classmethod
    def of(cls, history: History, predictors: Predictors) -> Self:
        first = next(_before_moves(history, predictors.typical))[1]
        before, last = deque(memories(history, predictors.typical), maxlen=2)
        last = with_incomplete_rows(before, last, history, predictors.typical)
        units = predictors.side.fixed.shape[1]
        # A copy, since `designs` would else keep the history alive.
        return cls(copy(history), Grid.of(history), predictors, first, last, units)

    def shard(self, index: int, shards: int) -> Self:
        """Return the design of one block of the grid's columns."""
        if shards == 1:
            return self
        grids = [self.grid.only(columns) for columns in self.grid.columns(shards)]
        most_units = max(len(np.unique(grid.units)) for grid in grids)
        return replace(self, grid=grids[index], most_units=most_units)

    def outline(self) -> Self:
        """Return the design of one column, whose priors have the shapes of the whole's."""
        return replace(self, grid=self.grid.only(np.zeros(1, int)))

    @cached_property
    def rows(self) -> Rows:
        history, typical, side = self.history, self.predictors.typical, self.predictors.side
        return self._laid_out(lambda *at: self.predictors.rows(_past(history, typical, side, *at)))

    @cached_property
    def levels(self) -> Parts:
        """The `level` of each of the `rows`, computed without their other features."""
        return self._laid_out(
            lambda _, memory, units: on_sphere(memory.level[:, units] + LEAST_ROOT)
        )

    @cached_property
    def ends(self) -> Parts:
        roots = roots_and_sizes(self.history)[0]
        return self._laid_out(lambda t, _, units: roots[t + 1][:, units])

    @cached_property
    def outcome(self) -> Outcome:
        return Outcome.of(self.rows.last_row, self.rows.start, self.ends, self.grid.real.ravel())

    @cached_property
    def grown(self) -> Grown | None:
        (roots, sizes), typical = roots_and_sizes(self.history), self.predictors.typical

        def grown(t: int, memory: Memory, units: np.ndarray) -> Grown:
            assert memory.sizes
            swing = swing_of(memory, roots[t + 1], self.history.arrivals[t], typical)
            return Grown((np.log(sizes[t + 1]) - memory.sizes.level)[:, units], swing[..., units])

        return typical.growth and self._laid_out(grown)

    @property
    def observed(self) -> Observed:
        return Observed(self.outcome, self.rows.inputs, self.grown)

    def by_unit(self, fixed: np.ndarray) -> UnitFeatures | None:
        """Cut these features of every unit down to the units that this design has."""
        if not len(fixed):
            return None
        held, units = np.unique(self.rows.side.units, return_inverse=True)
        return UnitFeatures(fixed[:, np.resize(held, self.most_units)], units.astype("i4"))

    def _laid_out(self, arrays: Callable[[int, Memory, np.ndarray], Tree]) -> Tree:
        """Join each period's `arrays(t, memory, units)` along the rows.

        A period without moves repeats the last that has some, so that it lies where real rows do.
        """
        each = {
            t: arrays(t, memory, self.grid.units[t])
            for t, memory in _before_moves(self.history, self.predictors.typical)
        }
        periods = (each.get(t, each[max(each)]) for t in range(len(self.grid.units)))
        return jax.tree.map(lambda *xs: np.concatenate(xs, axis=-1), *periods)


def _before_moves(history: History, typical: Typical) -> Iterator[tuple[int, Memory]]:
    """Yield the number of each period from which some unit moves, and the memory before that."""
    for t, memory in zip(range(len(history.arrivals)), memories(history, typical), strict=False):
        if history.arrivals[t].any():
            yield t, memory.in_season(history.time[t + 1], typical)


def _side_moves(history: History, t: int, memory: Memory, units: np.ndarray) -> SideMoves:
    numbers = history.side.find(history.units[units])
    return side_moves(history, numbers, memory.time[units], history.time[t + 1])


def _past(
    history: History, typical: Typical, side: SideBlocks, t: int, memory: Memory, units: np.ndarray
) -> Past:
    features = side.features(_side_moves(history, t, memory, units))
    return Past(memory.of_units(units), history.time[t + 1], typical, features)


class Survey(NamedTuple):
    """What some moves show of every term and block."""

    lowest: dict[str, np.ndarray]  # each feature's, by the name of its regression or block
    highest: dict[str, np.ndarray]
    moments: dict[str, Moments]  # of the blocks
    occurs: dict[str, bool]  # whether any row has a zero, and whether any is unchanged

    @classmethod
    def of(cls, past: Past, ends: Parts) -> Self:
        needed = [name for name in REGRESSIONS if past.typical.growth or name not in OF_GROWTH]
        rows = Rows.of(past, {name: list(REGRESSIONS[name]) for name in needed})
        outcome = Outcome.of(rows.last_row, rows.start, ends, np.ones(ends.shape[1], bool))
        features = rows.inputs.terms | rows.blocks
        return cls(
            {name: x.min(axis=-1) for name, x in features.items()},
            {name: x.max(axis=-1) for name, x in features.items()},
            {name: Moments.of(x) for name, x in rows.blocks.items()},
            {"zero": outcome.is_zero.any(), "no_change": outcome.stayed.any()},
        )

    def pooled(self, other: "Survey") -> "Survey":
        return Survey(
            {name: np.minimum(x, other.lowest[name]) for name, x in self.lowest.items()},
            {name: np.maximum(x, other.highest[name]) for name, x in self.highest.items()},
            {name: x.pooled(other.moments[name]) for name, x in self.moments.items()},
            {name: x or other.occurs[name] for name, x in self.occurs.items()},
        )

    def varies(self, name: str) -> np.ndarray:
        return self.highest[name] - self.lowest[name] > 1e-9


def _predictors(history: History, cycle: float) -> Predictors:
    """Settle the terms and axes, without what the panel does not need, or what never varies."""
    typical, roots = typical_of(history, cycle), roots_and_sizes(history)[0]
    movers = [np.flatnonzero(arrived) for arrived in history.arrivals]
    made = [
        _side_moves(history, t, memory, movers[t]) for t, memory in _before_moves(history, typical)
    ]
    side = SideBlocks.of(history, made)
    surveys = (
        Survey.of(_past(history, typical, side, t, memory, units), roots[t + 1][:, units])
        for t, memory in _before_moves(history, typical)
        for units in np.array_split(movers[t], -(-len(movers[t]) // BLOCK))
    )
    survey = reduce(Survey.pooled, surveys)
    terms = {
        name: [
            term for term, varies in zip(named, survey.varies(name), strict=True) if varies.any()
        ]
        for name, named in REGRESSIONS.items()
        if name in survey.lowest and survey.occurs.get(name, True)
    }
    blocks = [name for name in sorted(survey.moments) if survey.varies(name).any()]
    axes = {name: Axes.of(survey.moments[name]) for name in blocks}
    return Predictors(typical, terms, axes, side, len(history.units))


designs: WeakKeyDictionary[History, dict[float, Design]] = WeakKeyDictionary()  # by the cycle


def design(data: History | Design, season: float | None = None) -> Design:
    """Return a history's one design for a `season`, which is by default the calendar's.

    Flow takes the design of a shard in a history's place.
    """
    if isinstance(data, Design):
        return data
    known, cycle = designs.setdefault(data, {}), season or data.calendar.cycle
    if cycle not in known:
        known[cycle] = Design.of(data, _predictors(data, cycle))
    return known[cycle]
