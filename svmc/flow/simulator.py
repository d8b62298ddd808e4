"""Flow at draws of its parameters, in NumPy: in periods to come, and at any rows."""

from collections.abc import Callable, Collection, Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular

from svmc.data.history import History
from svmc.flow.batching import in_batches
from svmc.flow.blocks import EFFECTS, Blocks
from svmc.flow.coordinates import Parts, Units
from svmc.flow.density import Step
from svmc.flow.effects import Effects
from svmc.flow.features import Rows
from svmc.flow.growth import swing_of
from svmc.flow.memory import Memory
from svmc.flow.model import Flow
from svmc.flow.side import Features, side_moves
from svmc.flow.sizes import SizeLimits, SizeMemory
from svmc.flow.terms import Past
from svmc.flow.wild import WildRows
from svmc.gp.basis import Basis
from svmc.gp.kernels import AnyArray, median
from svmc.gp.process import Params
from svmc.models.priors import Amplitude, PeriodEffects, Prior, log_amplitudes


class Paths(NamedTuple):
    shares: Float[np.ndarray, "draw unit step part"]
    sizes: Float[np.ndarray, "draw unit step"]  # the units' totals, or 1 in a panel of shares

    @classmethod
    def of(cls, joined: Float[np.ndarray, "draw unit step part+1"]) -> Self:
        return cls(joined[..., :-1], joined[..., -1])


class Simulator:
    """Flow for one history. Draws of the parameters have the draw as their first axis."""

    def __init__(self, model: Flow, history: History, bases: tuple[Basis, ...]) -> None:
        self.model, self.history, self.bases = model, history, bases
        self.design = model.design(history)
        self.predictors = self.design.predictors
        self.priors = model.declare(self.design.outline()).priors
        self.real, self.terms = self.design.grid.real.ravel(), self.design.predictors.terms
        effects = [name for name in EFFECTS if name in self.priors]
        self.blocks = {name: Blocks.of(name, self.design.predictors, model.K) for name in effects}
        self.wild, self.size_limits = WildRows.of(self.design), SizeLimits.of(history)

    def with_future(self, history: History) -> Self:
        """Return the simulator for a history that differs only in what is known ahead."""
        other, side = copy(self), self.predictors.side.with_future(history)
        other.history, other.predictors = history, self.predictors._replace(side=side)
        return other

    def paths(self, draws: Params, times: np.ndarray, seed: int) -> Paths:
        """Simulate one joint path of all units for each draw."""
        memory = self.memory_before(times[0])
        first = self.at(self.rows(memory, times[0]))  # the same for every draw

        def path(own: Params, rng: np.random.Generator) -> np.ndarray:
            periods = self._path(own, memory, first, times, rng)
            return np.stack([np.hstack([row**2, size]).mT for row, size in periods], axis=2)

        return Paths.of(in_batches(path, draws, first.rows.level.size, seed))

    def _path(
        self,
        draws: Params,
        memory: Memory,
        here: "AtRows",
        times: np.ndarray,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Parts, Units]]:
        """Yield each period's root shares and sizes. Units that have left make no common move."""
        typical, everyone = self.predictors.typical, np.ones(len(memory.rows), bool)
        for time, later in zip(times, [*times[1:], None], strict=True):
            effects = here.effects(self.in_new_period(draws, rng))
            row = effects.given(here.rows.inputs).draw(rng, here.rows.last_row, here.rows.start)
            row = self.wild.some_lasting(row, rng) if time == times[0] else row
            size = np.exp(memory.log_size.value) + np.zeros_like(row[:, :1])
            if memory.sizes:
                swing = swing_of(memory, row, self.active, typical)
                growth = effects.growth_given(here.rows.inputs, swing).draw(rng)
                size = self.size(memory.sizes, growth, time)
            yield row, size
            if later is not None:
                memory = memory.after(row, size, time, everyone, typical, self.active)
                here = self.at(self.rows(memory := memory.in_season(later, typical), later))

    def size(self, memory: SizeMemory, growth: Units, time: float) -> Units:
        """Return the totals at `time`, after this growth."""
        return np.exp(np.clip(memory.level + growth, *self.size_limits.at(time)))

    @cached_property
    def active(self) -> np.ndarray:
        return self.design.last.time == self.design.last.time.max()

    def memory_before(self, time: float) -> Memory:
        """Return the last memory, carried to the season of a move to `time`."""
        return self.design.last.in_season(time, self.predictors.typical)

    def rows(self, memory: Memory, time: float, units: Collection | None = None) -> Rows:
        """The memory is of these `units`, which are by default the history's."""
        predictors, history = self.predictors, self.history
        numbers = history.side.find(history.units if units is None else units)
        side = predictors.side.features(side_moves(history, numbers, memory.time, time))
        return predictors.rows(Past(memory, time, predictors.typical, side))

    @property
    def period_effects(self) -> list[str]:
        return [name for name, prior in self.priors.items() if isinstance(prior, PeriodEffects)]

    def with_period(self, draws: Params, effects: Callable[[np.ndarray], np.ndarray]) -> Params:
        """Return the draws, with `effects` applied to each parameter that varies by period."""
        return draws | {name: effects(draws[name]) for name in self.period_effects}

    def in_new_period(self, draws: Params, rng: np.random.Generator) -> Params:
        """Return the draws with the effects of one new period, drawn from their prior."""
        return self.with_period(draws, lambda x: rng.standard_normal(x[:, :1].shape))

    def at(self, rows: Rows) -> "AtRows":
        features = {name: [np.ones((1, rows.level.shape[-1]))] for name in self.period_effects}
        features |= {name: blocks.features(rows) for name, blocks in self.blocks.items()}
        features["field"] = []
        for kernel, basis, extension in zip(
            self.model.kernels, self.bases, self._extensions, strict=True
        ):
            squared = np.maximum(2 - 2 * basis.landmarks @ rows.level, 0)  # on the unit sphere
            correlation = kernel.correlation(squared / median(kernel.omega) ** 2)
            features["field"].append(extension @ correlation)
        return AtRows(type(self.model), self.priors, rows, features)

    @cached_property
    def _extensions(self) -> list[Float[np.ndarray, "r landmarks"]]:
        """Each kernel's matrix from correlations with the landmarks to the basis functions."""
        return [
            median(kernel.sigma)
            * solve_triangular(basis.factor(kernel, float(basis.omega)).T, basis.rotation.T).T
            for kernel, basis in zip(self.model.kernels, self.bases, strict=True)
        ]


class AtRows(NamedTuple):
    """Flow at some rows, which divide evenly among the periods of any draws."""

    kind: type[Flow]
    priors: dict[str, Prior]
    rows: Rows
    features: dict[str, list[Features]]  # a regression's in pieces, and the field's for each kernel

    def step(self, draws: Params) -> Step:
        """The distribution of the next rows."""
        return self.given(self.values(draws))

    def effects(self, draws: Params) -> Effects:
        return self.kind.likelihood(**self.values(draws))

    def given(self, values: Params) -> Step:
        return self.kind.likelihood(**values).given(self.rows.inputs)

    def amplitudes(self, draws: Params) -> Params:
        """The factor on each parameter that has one, to broadcast with (draw, K, axis, feature)."""
        logs = log_amplitudes(self.priors, draws)
        return {name: np.exp(x)[:, None] for name, x in logs.items()}

    def values(self, draws: Params) -> Params:
        """What the likelihood sees of each parameter."""
        values, amplitudes = Params(), self.amplitudes(draws)
        for name, prior in self.priors.items():
            drawn: AnyArray = draws.get(name, np.zeros((len(draws["field"]), *prior.shape)))
            if name == "field":
                values[name] = _fields(amplitudes[name] * drawn, self.features[name])
            elif name in self.features:
                by_period = drawn if isinstance(prior, PeriodEffects) else drawn[:, None]
                values[name] = _sums(amplitudes[name][:, None] * by_period, self.features[name])
            elif not isinstance(prior, Amplitude):
                values[name] = prior.value(drawn)
        return values


def _fields(w: Float[np.ndarray, "draw K A r"], functions: list[Features]) -> np.ndarray:
    each = functions * (w.shape[1] // len(functions))
    return np.stack([w[:, k, :, : f.shape[-2]] @ f for k, f in enumerate(each)], axis=1)


def _sums(
    coefficients: Float[np.ndarray, "draw T K A r"], pieces: list[Features]
) -> Float[np.ndarray, "draw K A n"]:
    draws, T, K, A, _ = coefficients.shape
    by_period, sums = coefficients.swapaxes(0, 1).reshape(T, draws * K * A, -1), []
    edges = np.cumsum([0, *(features.shape[-2] for features in pieces)])
    for features, start, end in zip(pieces, edges, edges[1:], strict=False):
        own, n = by_period[..., start:end], features.shape[-1]
        if features.ndim == 2:
            own = (own @ features.reshape(end - start, T, n // T).swapaxes(0, 1)).swapaxes(0, 1)
        else:  # each draw has features of its own, in its one period
            own = own.reshape(draws, K * A, end - start) @ features
        sums.append(own.reshape(draws, K, A, n))
    return sum(sums[1:], sums[0])
