"""Blocks of features from a panel's side table: one for each column, and two for the map.

Each block is centred, and has a mean square length of 1.
"""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist
from scipy.stats import skew

from svmc.data.history import History
from svmc.data.side import COVARIATE, GROUP, Column, SideTable
from svmc.flow.averages import LONG, SHORT, Mean
from svmc.models.sizes import rounded_up

Features = Float[np.ndarray, "... r n"]
MAP = "map"
VALUE, CHANGE, WAY_BACK = "value", "change", "way back"
SKEWED = 2  # a covariate that is never negative, and more skewed than this, is taken in logs
# Standardised features are clipped here, in fitting and in forecasting alike. One that barely
# varied among the fitted moves could else be thousands of standard deviations out in the next.
FARTHEST = 4
MOST_LEVELS = 300  # of a column; units in its smaller groups are in none
LANDMARKS, BROAD, MOST_FINE = 250, 12, 116
UNITS_PER_FINE = 6  # of the map's fine functions


class SideMoves(NamedTuple):
    """Some units' moves, by their numbers in the side table. A unit that it lacks has -1."""

    units: Int[np.ndarray, " n"]
    start: Int[np.ndarray, " n"]  # the table's row
    end: int
    gap: Float[np.ndarray, " n"]  # in usual steps


class FeatureSource(Protocol):
    @property
    def changes(self) -> bool:
        """Whether a unit's features may differ between periods."""

    @property
    def labels(self) -> list[str]:
        """What each feature is."""

    def features(self, moves: SideMoves) -> Features:
        """Return the features of these moves, with NaN where a value is blank."""


class Numbers(NamedTuple):
    """A covariate's standardised value, and its latest change for each step.

    One that is known ahead also has its way back to its own short and long levels. A unit's past
    includes the covariate's effect, and these let a regression take that out of the like terms.
    """

    column: Column
    averages: tuple[Column, ...]
    spread: float  # the standard deviation that 1 stands for
    in_logs: bool

    @classmethod
    def of(cls, column: Column, known: np.ndarray) -> Self:
        values = column.values
        if in_logs := bool(known.min() >= 0 and np.ptp(known) > 0 and skew(known) > SKEWED):
            values, known = (np.log(np.maximum(x, 0) + known.mean() / 100) for x in (values, known))
        standard = (values - known.mean()) / (spread := known.std() or 1)
        column = column._replace(values=standard.clip(-FARTHEST, FARTHEST))
        keeps = (SHORT, LONG) if column.known_ahead else ()
        return cls(column, tuple(_averaged(column, keep) for keep in keeps), spread, in_logs)

    @property
    def changes(self) -> bool:
        return self.column.changes

    @property
    def labels(self) -> list[str]:
        return [VALUE, CHANGE, *[WAY_BACK] * len(self.averages)]

    def features(self, moves: SideMoves) -> Features:
        start = self.column.at(moves.start, moves.units)
        if not self.column.known_ahead:
            return np.stack([start, start - self.column.at(moves.start - 1, moves.units)])
        end = self.column.at(moves.end, moves.units)
        ways_back = [each.at(moves.start, moves.units) - start for each in self.averages]
        return np.stack([end, (end - start) / moves.gap, *ways_back])


def _averaged(column: Column, keep: float) -> Column:
    mean, rows = Mean(np.zeros(column.values.shape[1])), []
    for row in column.values:
        mean = mean.add(np.nan_to_num(row), column.given(row), keep)
        rows.append(mean.value)
    return column._replace(values=np.stack(rows))


class Indicators(NamedTuple):
    """Indicators of the groups with two units or more. A lone unit's effect would be its noise."""

    column: Column
    levels: np.ndarray

    @classmethod
    def of(cls, column: Column, units: np.ndarray) -> Self:
        values = column.values[:, units]
        pairs = pd.DataFrame({"level": values.ravel(), "unit": np.resize(units, values.size)})
        sizes = pairs.drop_duplicates().groupby("level").size().drop("", errors="ignore")
        largest = sizes[sizes > 1].sort_values(ascending=False, kind="stable")[:MOST_LEVELS]
        return cls(column, largest.index.to_numpy(object))

    @property
    def changes(self) -> bool:
        return self.column.changes

    @property
    def labels(self) -> list[str]:
        return list(self.levels)

    def features(self, moves: SideMoves) -> Features:
        values = self.column.at(moves.end if self.column.known_ahead else moves.start, moves.units)
        codes = pd.Index(self.levels, dtype=object).get_indexer(pd.Index(values, dtype=object))
        return np.where(values == "", np.nan, np.arange(len(self.levels))[:, None] == codes)


class Eigenfunctions(NamedTuple):
    """The leading eigenfunctions of an exponential kernel, at every unit of the side table."""

    values: Features

    @classmethod
    def of(cls, side: SideTable, units: np.ndarray) -> tuple[Self, Self]:
        """The broad ones, and the fine ones."""
        points = _points(side)
        placed = units[np.isfinite(points[units]).all(axis=1)]
        if len(distinct := np.unique(points[placed], axis=0)) < 2:
            return cls(np.empty((0, len(points)))), cls(np.empty((0, len(points))))
        reach = np.sqrt(distinct.var(axis=0).sum())
        landmarks = distinct[:: -(-len(distinct) // LANDMARKS)]
        among = np.exp(-cdist(landmarks, landmarks) / reach) + 1e-8 * np.eye(len(landmarks))
        toward = np.exp(-cdist(landmarks, points) / reach)
        functions = solve_triangular(cholesky(among).T, toward, lower=True, check_finite=False)
        functions -= functions[:, placed].mean(axis=1, keepdims=True)

        # Uneven weights part the equal eigenvalues of a regular grid, whose eigenvectors would
        # differ between machines, as their signs would.
        weighted = functions[:, placed] * (1 + np.sin(np.arange(len(placed)) ** 2) / 10)
        count = min(BROAD + min(len(placed) // UNITS_PER_FINE, MOST_FINE), len(landmarks) - 1)
        axes = np.linalg.eigh(weighted @ weighted.T)[1].T[::-1][:count]
        axes *= np.sign(axes @ np.sqrt(np.arange(2, len(landmarks) + 2)))[:, None]
        return cls(axes[:BROAD] @ functions), cls(axes[BROAD:] @ functions)

    @property
    def changes(self) -> bool:
        return False

    @property
    def labels(self) -> list[str]:
        return [""] * len(self.values)

    def features(self, moves: SideMoves) -> Features:
        return np.where(moves.units < 0, np.nan, self.values[:, moves.units])


def _points(side: SideTable) -> np.ndarray:
    """Return the places. On the globe they are unit vectors, which cross the date line smoothly."""
    places = side.places(side.units)
    assert places is not None
    if not side.is_on_the_globe:
        return places
    longitude, latitude = np.radians(places).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


class SideBlock(NamedTuple):
    name: str
    kind: str  # `COVARIATE`, `GROUP` or `MAP`
    source: FeatureSource
    centre: Float[np.ndarray, "d 1"]
    scale: Float[np.ndarray, "d 1"]  # 0 for a feature that does not vary

    def features(self, moves: SideMoves) -> Features:
        standardised = (self.source.features(moves) - self.centre) * self.scale
        return np.nan_to_num(standardised).clip(-FARTHEST, FARTHEST)


class SideBlocks(NamedTuple):
    """All the blocks' features, with those of the largest mean squares first."""

    blocks: list[SideBlock]
    owners: Int[np.ndarray, " r"]  # the number of each feature's block
    labels: list[str]  # and what it is there
    varying: Int[np.ndarray, " leading"]  # the number of each among those of the blocks, in turn
    fixed: Float[np.ndarray, "later U"]  # the rest never change. The last unit stands for any other

    @classmethod
    def of(cls, history: History, periods: list[SideMoves]) -> Self:
        """Choose the blocks, and standardise them over the moves of all the periods."""
        blocks, squares = [], [np.zeros(0)]
        for name, kind, source in _sources(history):
            centre, variance = _moments(source.features(moves) for moves in periods)
            if not np.any(varies := variance > 1e-12):
                continue
            scale = np.full(len(centre), variance.sum() ** -0.5)
            if isinstance(source, Numbers):  # its features count alike
                scale = varies / np.sqrt(varies.sum() * np.where(varies, variance, 1))
            blocks.append(SideBlock(name, kind, source, centre[:, None], scale[:, None]))
            squares.append(np.where(scale > 0, variance * scale**2 + 1e-12, 0))
        rounded = np.array([float(f"{x:.1e}") for x in np.concatenate(squares)])
        order = np.argsort(-rounded, kind="stable")[: np.count_nonzero(rounded)]
        owners = np.repeat(np.arange(len(blocks)), [len(each.scale) for each in blocks])[order]
        changing = np.flatnonzero([blocks[owner].source.changes for owner in owners])
        varying, later = np.split(order, [changing.max(initial=-1) + 1])

        units = np.arange(rounded_up(len(history.side.units) + 1))
        units[len(history.side.units) :] = -1
        fixed = _stacked(blocks, SideMoves(units, 0 * units, 0, np.ones(len(units))))[later]
        padding = (0, rounded_up(len(later)) - len(later))
        owners = np.pad(owners, padding, "edge") if len(owners) else owners
        labels = [label for block in blocks for label in block.source.labels]
        return cls(
            blocks, owners, [labels[i] for i in order], varying, np.pad(fixed, (padding, (0, 0)))
        )

    @property
    def is_way_back(self) -> np.ndarray:
        pairs = zip(self.owners, self.labels, strict=False)
        found = [isinstance(self.blocks[i].source, Numbers) and x == WAY_BACK for i, x in pairs]
        return np.pad(np.array(found, bool), (0, len(self.owners) - len(found)))

    def with_future(self, history: History) -> Self:
        """Take what is known ahead from a history that differs only in its later values."""
        ahead = {x.heading: _source(x, history) for x in history.side.columns if x.known_ahead}

        def updated(block: SideBlock) -> SideBlock:
            if block.kind == MAP or not (source := ahead.get(block.name)):
                return block
            if isinstance(block.source, Indicators):  # whose levels must stay those of the fit
                source = block.source._replace(column=source.column)
            return block._replace(source=source)

        return self._replace(blocks=list(map(updated, self.blocks)))

    def features(self, moves: SideMoves) -> "Side":
        blocks = self.blocks[: self.owners[: len(self.varying)].max(initial=-1) + 1]
        return Side(_stacked(blocks, moves)[self.varying], moves.units % self.fixed.shape[1])


class Side(NamedTuple):
    """What the side table says of some moves."""

    varying: Features
    units: Int[np.ndarray, " n"]  # their columns among the features that are fixed


def _moments(pieces: Iterable[Features]) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's mean and variance, over the values that are not blank."""
    each = [(np.sum(x == x, axis=1), np.nansum(x, axis=1), np.nansum(x**2, axis=1)) for x in pieces]
    count, total, squares = np.sum(each, axis=0)
    mean = total / np.maximum(count, 1)
    return mean, np.maximum(squares / np.maximum(count, 1) - mean**2, 0)


def _stacked(blocks: list[SideBlock], moves: SideMoves) -> Features:
    return np.vstack([np.empty((0, len(moves.units))), *(each.features(moves) for each in blocks)])


def _source(column: Column, history: History) -> Numbers | Indicators | None:
    """There is none for numbers of which the history's units have had no value."""
    column, units = column.carried_forward(), history.side.find(history.units)
    if column.is_text:
        return Indicators.of(column, units)
    values = column.values[: history.side.seen, units]
    return Numbers.of(column, known) if len(known := values[column.given(values)]) else None


def _sources(history: History) -> list[tuple[str, str, FeatureSource]]:
    side, found = history.side, list[tuple[str, str, FeatureSource]]()
    for column in side.having(COVARIATE, GROUP):
        if source := _source(column, history):
            found.append((column.heading, column.role, source))
    if side.places(()) is not None:
        broad, fine = Eigenfunctions.of(side, side.find(history.units))
        found += [("broad", MAP, broad), ("fine", MAP, fine)]
    return found


def known_ahead(history: History) -> Float[np.ndarray, "period r unit"]:
    """Return the standardised numbers, and the indicators, of all that is known ahead."""
    units = history.side.find(history.units)
    sources = [_source(x, history) for x in history.side.columns if x.known_ahead]
    periods = []
    for t in range(len(history.periods)):
        staying = SideMoves(units, np.full(len(units), t), t, np.ones(len(units)))
        each = [x.features(staying)[: 1 if isinstance(x, Numbers) else None] for x in sources if x]
        periods.append(np.vstack([np.empty((0, len(units))), *each]))
    return np.nan_to_num(np.stack(periods))


def side_moves(history: History, units: np.ndarray, start: np.ndarray, end: float) -> SideMoves:
    """Return the moves of these units of the side table, from their times `start` to `end`."""
    times, which = np.unique(start, return_inverse=True)
    rows = np.array(list(map(history.side_row, times)), int)
    return SideMoves(units, rows[which], history.side_row(end), end - start)
