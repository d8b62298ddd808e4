"""From a panel's history to the rows that Flow is fitted to."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple, Self, TypeVar
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jaxtyping import Bool, Int

from svmc.data.history import History
from svmc.models.flow.coordinates import Parts
from svmc.models.flow.density import Observed, Outcome
from svmc.models.flow.features import Axes, Predictors, Rows
from svmc.models.flow.memory import Memory
from svmc.models.flow.side import Journeys, SideBlocks, journeys
from svmc.models.flow.terms import REGRESSIONS, Past
from svmc.models.flow.typical import memories, roots_and_sizes, typical_of
from svmc.models.sizes import rounded_up

Tree = TypeVar("Tree")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Excerpt(History):
    """Early periods in the layout of the whole history, so that fits of both share their code."""

    whole_shape: tuple[int, int]


def excerpt(whole: History, t: int) -> Excerpt:
    """What was known in period number `t`."""
    early = whole.until(t)
    known = {field.name: getattr(early, field.name) for field in fields(History)}
    return Excerpt(**known, whole_shape=Layout.of(whole).real.shape)


class Layout(NamedTuple):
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


class Design(NamedTuple):
    layout: Layout
    rows: Rows
    ends: Parts
    outcome: Outcome
    predictors: Predictors
    first: Memory  # before the first move
    last: Memory  # after the last period

    @property
    def observed(self) -> Observed:
        return Observed(self.outcome, self.rows.inputs)

    @classmethod
    def of(cls, history: History, predictors: Predictors | None = None) -> Self:
        """By default with the predictors that this history settles."""
        layout, roots = Layout.of(history), roots_and_sizes(history)[0]
        typical = predictors.typical if predictors else typical_of(history)
        *before, last = memories(history, typical)
        units = history.side.find(history.units)
        stages = list(zip(before, history.time[1:], strict=True))
        moves = [journeys(history, units, memory.time, time) for memory, time in stages]
        side = predictors.side if predictors else _side_blocks(history, moves)

        def pasts() -> Iterator[Past]:
            for (memory, time), own in zip(stages, moves, strict=True):
                yield Past(memory, time, typical, side.features(own))

        ends = _laid_out(list(roots[1:]), layout)
        real = layout.real.ravel()
        if predictors is None:
            every_term = {name: list(terms) for name, terms in REGRESSIONS.items()}
            rows = _laid_out((Rows.of(past, every_term) for past in pasts()), layout)
            predictors = Predictors(typical, *_informed(rows, ends, real), side)
        rows = _laid_out(map(predictors.rows, pasts()), layout)
        outcome = Outcome.of(rows.last_row, rows.start, ends, real)
        first = before[np.argmax(history.arrivals.any(axis=1))]
        return cls(layout, rows, ends, outcome, predictors, first, last)


def _side_blocks(history: History, moves: list[Journeys]) -> SideBlocks:
    """They are standardised over the moves that were made."""
    made = [
        Journeys(each.units[arrived], each.start[arrived], each.end, each.gap[arrived])
        for each, arrived in zip(moves, history.arrivals, strict=True)
    ]
    return SideBlocks.of(history, made)


def _laid_out(periods: Iterable[Tree], layout: Layout) -> Tree:
    """From arrays over the units of each period to arrays over the rows.

    Padding repeats real rows, so that it lies where they do.
    """
    each = [
        jax.tree.map(partial(np.take, indices=units, axis=-1), arrays)
        for arrays, units in zip(periods, layout.units, strict=False)
    ]
    used = np.flatnonzero(layout.real.any(axis=1))
    sources = [t if t in used else used[-1] for t in range(len(layout.real))]
    return jax.tree.map(lambda *xs: np.concatenate(xs, axis=-1), *(each[t] for t in sources))


def _informed(rows: Rows, ends: Parts, real: np.ndarray) -> tuple[dict, dict[str, Axes]]:
    """The terms and the blocks' axes, without what the panel does not need, or never varies."""

    def varies(feature: np.ndarray) -> bool:
        return bool(np.ptp(feature[..., real], axis=-1).max() > 1e-9)

    outcome = Outcome.of(rows.last_row, rows.start, ends, real)
    needed = {"zero": outcome.is_zero[:, real].any(), "no_change": outcome.stayed.any()}
    terms = {
        name: [term for term, x in zip(named, rows.inputs.terms[name], strict=True) if varies(x)]
        for name, named in REGRESSIONS.items()
        if needed.get(name, True)
    }
    axes = {name: Axes.of(x[:, real]) for name, x in rows.blocks.items() if varies(x)}
    return terms, axes


designs: WeakKeyDictionary[History, Design] = WeakKeyDictionary()


def design(history: History) -> Design:
    if history not in designs:
        designs[history] = Design.of(history)
    return designs[history]
