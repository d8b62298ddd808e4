"""Flow at draws of its parameters, in NumPy: in periods to come, and at any rows."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular

from svmc.data.history import History
from svmc.gp.basis import Basis
from svmc.gp.kernels import AnyArray, median
from svmc.gp.process import Params
from svmc.models.base import Model
from svmc.models.flow.coordinates import Parts
from svmc.models.flow.density import Step
from svmc.models.flow.design import design
from svmc.models.flow.features import Rows
from svmc.models.flow.memory import Memory
from svmc.models.flow.terms import Past
from svmc.models.priors import Amplitude, PeriodEffects, Regression, log_amplitudes

BATCH = 60_000  # draws times parts times units at a time, which keeps the arrays in the cache


class Simulator:
    """Draws of the parameters have the draw as their first axis."""

    def __init__(self, model: Model, history: History, bases: tuple[Basis, ...]) -> None:
        self.model, self.history, self.bases = model, history, bases
        self.design, self.priors = design(history), model.declare(history).priors
        self.real, self.terms = self.design.layout.real.ravel(), self.design.predictors.terms
        self.in_doubt = self.design.last.jumped[0]  # the units whose last row may be a mistake

    def paths(
        self, draws: Params, times: np.ndarray, seed: int
    ) -> Float[np.ndarray, "draw unit step part"]:
        """For each draw, one joint path of all units' shares."""
        rng, first = np.random.default_rng(seed), self.design.last
        rows = self.rows(first, times[0])  # the same for every draw
        shares = np.empty((len(draws["field"]), len(first.rows), len(times), len(first.level)))
        for batch, own in batches(draws, first.level.size):
            for k, row in enumerate(self._path(own, rows, times, rng)):
                shares[batch, :, k] = row.mT**2
        return shares

    def _path(
        self, draws: Params, rows: Rows, times: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Parts]:
        """Each unit keeps its usual total. Those that have left have no say in the common move."""
        memory, typical = self.design.last, self.design.predictors.typical
        size, everyone = np.exp(memory.log_size.value), np.ones(len(memory.rows), bool)
        active = memory.time == memory.time.max()
        for time, later in zip(times, [*times[1:], None], strict=True):
            step = self.step(self.in_new_period(draws, rng), rows)
            yield (row := step.draw(rng, rows.last_row, rows.start))
            if later is not None:
                memory = memory.after(row, size, time, everyone, typical, active)
                rows = self.rows(memory, later)

    def rows(self, memory: Memory, time: float) -> Rows:
        predictors = self.design.predictors
        return predictors.rows(Past(memory, time, predictors.typical))

    def with_period(self, draws: Params, effects: Callable[[np.ndarray], np.ndarray]) -> Params:
        """With `effects` of each parameter that has a value for each period."""
        names = [name for name, prior in self.priors.items() if isinstance(prior, PeriodEffects)]
        return draws | {name: effects(draws[name]) for name in names}

    def in_new_period(self, draws: Params, rng: np.random.Generator) -> Params:
        """With the effects of one period, drawn from their prior."""
        return self.with_period(draws, lambda x: rng.standard_normal(x[:, :1].shape))

    def step(self, draws: Params, rows: Rows) -> Step:
        """The distribution of the next rows. These divide evenly among the periods in `draws`."""
        values: Params = {}
        for name, prior in self.priors.items():
            drawn: AnyArray = draws.get(name, np.zeros((len(draws["field"]), *prior.shape)))
            if name == "field":
                values[name] = self._fields(drawn, rows.level)
            elif isinstance(prior, Regression | PeriodEffects):
                # Its name ends in that of its block. Any other effect is on all units alike.
                block = rows.blocks.get(name.partition("_")[2], np.ones((1, rows.level.shape[-1])))
                by_period = drawn if isinstance(prior, PeriodEffects) else drawn[:, None]
                values[name] = _sums(by_period, block[..., : drawn.shape[-1], :])
            elif not isinstance(prior, Amplitude):
                values[name] = prior.value(drawn)
        for name, log_factor in log_amplitudes(self.priors, draws).items():
            values[name] *= np.exp(log_factor)[:, None]
        return type(self.model).likelihood(**values).given(rows.inputs)  # type: ignore[attr-defined]

    def _fields(self, w: Float[np.ndarray, "draw K A r"], roots: Parts) -> np.ndarray:
        functions = []
        for kernel, basis, extension in zip(
            self.model.kernels, self.bases, self._extensions, strict=True
        ):
            squared = np.maximum(2 - 2 * basis.landmarks @ roots, 0)  # all lie on the unit sphere
            functions.append(extension @ kernel.correlation(squared / median(kernel.omega) ** 2))
        each = functions * (w.shape[1] // len(functions))
        return np.stack([w[:, k, :, : f.shape[-2]] @ f for k, f in enumerate(each)], axis=1)

    @cached_property
    def _extensions(self) -> list[Float[np.ndarray, "r landmarks"]]:
        """For each kernel: from correlations with the landmarks to the basis functions."""
        return [
            median(kernel.sigma)
            * solve_triangular(basis.factor(kernel, float(basis.omega)).T, basis.rotation.T).T
            for kernel, basis in zip(self.model.kernels, self.bases, strict=True)
        ]


def _sums(
    coefficients: Float[np.ndarray, "draw T K A r"], features: Float[np.ndarray, "*draw r n"]
) -> Float[np.ndarray, "draw K A n"]:
    draws, T, K, A, r = coefficients.shape
    by_period = features.reshape(*features.shape[:-1], T, -1).swapaxes(-2, -3)
    sums = coefficients.reshape(draws, T, K * A, r) @ by_period
    return sums.swapaxes(1, 2).reshape(draws, K, A, -1)


def batches(draws: Params, size: int) -> Iterator[tuple[slice, Params]]:
    """The draws a few at a time, where each needs arrays of this `size`."""
    count = max(BATCH // size, 1)
    for first in range(0, len(draws["field"]), count):
        batch = slice(first, first + count)
        yield batch, {name: x[batch] for name, x in draws.items()}
