"""From what is known of the units to the arrays that Flow's regressions read."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from svmc.flow.coordinates import LEAST_ROOT, Parts, on_sphere
from svmc.flow.effects import GrowthInputs, Inputs
from svmc.flow.memory import Typical
from svmc.flow.side import FARTHEST, Features, Side, SideBlocks
from svmc.flow.terms import BLOCKS, OF_EACH_PART, REGRESSIONS, Past, prior_of

MOST_AXES = 16  # of a block
LEAST_VARIANCE = 0.02  # along an axis, beside that along the first


class Moments(NamedTuple):
    """The mean and scatter of features (d, n), which can be pooled over sets of rows."""

    size: int
    mean: Float[np.ndarray, "d 1"]
    scatter: Float[np.ndarray, "d d"]

    @classmethod
    def of(cls, x: Float[np.ndarray, "d n"]) -> Self:
        mean = x.mean(axis=1, keepdims=True)
        return cls(x.shape[1], mean, (x - mean) @ (x - mean).T)

    def pooled(self, other: "Moments") -> "Moments":
        size, shift = self.size + other.size, other.mean - self.mean
        between = shift @ shift.T * self.size * other.size / size
        mean = self.mean + shift * other.size / size
        return Moments(size, mean, self.scatter + other.scatter + between)


class Axes(NamedTuple):
    """A block's principal axes, scaled so that scores have equal variances, of at most 1 in all.

    An axis along which the features hardly vary has scores of 0. Its coefficients would be large,
    and would set the block's amplitude for all the others.
    """

    centre: Float[np.ndarray, "d 1"]
    loadings: Float[np.ndarray, "r d"]

    @classmethod
    def of(cls, moments: Moments) -> Self:
        centre = moments.mean
        variances, vectors = np.linalg.eigh(moments.scatter / moments.size)
        variances, axes = variances[::-1][:MOST_AXES], vectors.T[::-1][:MOST_AXES]
        signs = np.sign(axes @ np.sqrt(np.arange(2, len(centre) + 2)))  # the same on any machine
        kept = variances > LEAST_VARIANCE * variances[0]
        each = min(variances.sum(), 1) / kept.sum()
        scales = kept * np.sqrt(each / np.where(kept, variances, 1))
        return cls(centre, (signs * scales)[:, None] * axes)

    def scores(self, x: Features) -> Features:
        return np.clip(self.loadings @ (x - self.centre), -FARTHEST, FARTHEST)


class Rows(NamedTuple):
    """Everything about some units that the distribution of their next rows depends on."""

    last_row: Parts
    level: Parts
    start: Parts
    inputs: Inputs
    blocks: dict[str, Features]  # of the units' shares and past
    side: Side

    @classmethod
    def of(cls, past: Past, terms: dict[str, list[str]]) -> Self:
        """Compute these `terms` of each regression, and the blocks' unrotated features."""
        typical, stacks = past.typical, {}
        for name, chosen in terms.items():
            *paths, P, n = past.level.shape
            stacks[name] = np.empty((*paths, len(chosen), P if name in OF_EACH_PART else 1, n))
            for i, term in enumerate(chosen):
                stacks[name][..., i, :, :] = REGRESSIONS[name][term](past)

        def log_scale(name: str, start: np.ndarray) -> np.ndarray:
            """A term that is left out keeps its prior mean."""
            left_out = [term for term in REGRESSIONS[name] if term not in terms[name]]
            means = {term: mean for term in left_out if (mean := prior_of(name, term)[0])}
            return sum((x * REGRESSIONS[name][term](past) for term, x in means.items()), start)

        growth = None
        if typical.growth:
            unit = np.full_like(past.level[..., :1, :], typical.growth.move)
            offset = log_scale("growth_log_scale", np.log(unit))
            growth = GrowthInputs(unit * past.step, unit * np.sqrt(past.step), offset)
        inputs = Inputs(
            drift_unit=past.room * typical.move * past.step,
            shock_unit=past.room * typical.move * np.sqrt(past.step),
            log_scale=log_scale("log_scale", np.log(typical.move) + np.zeros_like(past.level)),
            terms=stacks,
            growth=growth,
        )
        blocks = {name: features(past) for name, features in BLOCKS.items()}
        level = on_sphere(past.level + LEAST_ROOT)
        return cls(past.own.last_row, level, past.start, inputs, blocks, past.side)


class Predictors(NamedTuple):
    """The scales, terms and axes that a panel has settled. With them, any past gives its rows."""

    typical: Typical
    terms: dict[str, list[str]]  # of each regression that the panel needs
    axes: dict[str, Axes]  # of each block that varies
    side: SideBlocks
    units: int  # that the panel has

    def rows(self, past: Past) -> Rows:
        rows = Rows.of(past, self.terms)
        scores = {name: axes.scores(rows.blocks[name]) for name, axes in self.axes.items()}
        return rows._replace(blocks=scores)
