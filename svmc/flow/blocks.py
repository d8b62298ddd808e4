"""The features on which the lasting drift and each period's shock regress, block by block.

Every part has a standard normal coefficient on each feature, times an amplitude that is learned
for the feature's block. An amplitude that the data do not support shrinks, so that a useless block
costs little.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from svmc.flow.features import Predictors, Rows
from svmc.flow.side import Features
from svmc.models.priors import BlockAmplitudes

EFFECTS = ("drift", "shock", "growth_drift", "growth_shock")
ALL_UNITS = "all_units"
SHOCK_AXES = 4  # of a unit's shares, and of its past: every period has coefficients of its own
UNITS_PER_AXIS = 12  # of each of those. With fewer, its shocks could not be told from noise.
DRIFT_COEFFICIENTS = 320  # on the side table, at most, since the sampler's metric is dense there
GROWTH_FEATURES = 64  # of the side table, at most, for each effect on growth
# The median of each block's amplitude, in typical moves. Blocks of one kind divide its square.
# The drift that goes with the start is no block, but Flow's field.
MEDIAN = {
    "drift": {"past": 0.3, "covariate": 0.15, "group": 0.1, "map": 0.1},
    "shock": {
        ALL_UNITS: 0.8,
        "start": 0.15,
        "past": 0.15,
        "size": 0.15,
        "covariate": 0.2,
        "group": 0.2,
        "map": 0.2,
    },
}
# Of a log amplitude. The shock to all units has few coefficients to inform a wider prior.
SPREAD, ALL_UNITS_SPREAD = 0.8, 0.4


class Blocks(NamedTuple):
    effect: str  # one of `EFFECTS`
    own: dict[str, int]  # how many features it takes from each block of the units' shares and past
    varying: Int[np.ndarray, " some"]  # which it takes of the side table's that vary in time
    fixed: Float[np.ndarray, "r U"]  # the last ones, which do not
    kinds: list[str]
    names: list[str]
    owners: Int[np.ndarray, " r"]  # the number of each feature's block
    side_features: Int[np.ndarray, " last"]  # the numbers of the last, among the side table's

    @classmethod
    def of(cls, effect: str, predictors: Predictors, K: int) -> Self:
        own = {name: len(axes.loadings) for name, axes in predictors.axes.items()}
        side, P = predictors.side, len(predictors.typical.move)
        chosen = np.arange(len(side.owners))
        if effect.endswith("shock"):
            axes = min(SHOCK_AXES, predictors.units // UNITS_PER_AXIS)
            own = {ALL_UNITS: 1} | {name: min(count, axes) for name, count in own.items() if axes}
            chosen = chosen[~side.is_way_back]
        elif effect == "drift":
            own = {name: count for name, count in own.items() if name in MEDIAN["drift"]}
            chosen = chosen[: DRIFT_COEFFICIENTS // (K * P)]
        if effect.startswith("growth"):
            own, chosen = own if effect == "growth_shock" else {}, chosen[:GROWTH_FEATURES]
        used, owners = np.unique(side.owners[chosen], return_inverse=True)
        blocks, varying = [side.blocks[i] for i in used], chosen[chosen < len(side.varying)]
        return cls(
            effect,
            own,
            varying,
            fixed=side.fixed[: len(chosen) - len(varying)],
            kinds=[*own, *(block.kind for block in blocks)],
            names=[*own, *(f"{block.kind}.{block.name}" for block in blocks)],
            owners=np.r_[
                np.repeat(np.arange(len(own)), np.fromiter(own.values(), int)), len(own) + owners
            ],
            side_features=chosen,
        )

    def features(self, rows: Rows) -> list[Features]:
        """Return the features in pieces, since only the first ones differ between paths."""
        return [*self.leading(rows), self.fixed[:, rows.side.units]]

    def leading(self, rows: Rows) -> list[Features]:
        """Return all the features but those that never change for a unit."""
        blocks = rows.blocks | {ALL_UNITS: np.ones((1, rows.level.shape[-1]))}
        own = [blocks[name][..., :count, :] for name, count in self.own.items()]
        return [*own, rows.side.varying[self.varying]]

    def amplitudes(self, common: Float[np.ndarray, "P 1"]) -> BlockAmplitudes:
        """The shock to all units is measured in `common` moves, a fraction of the typical ones."""
        medians = MEDIAN[self.effect.removeprefix("growth_")]
        median = [medians[kind] / self.kinds.count(kind) ** 0.5 for kind in self.kinds]
        on_all_units = np.array(self.kinds) == ALL_UNITS
        return BlockAmplitudes(
            shape=(len(self.kinds),),
            of=self.effect,
            axes=range(len(common)),
            median=np.array(median),
            spread=np.where(on_all_units, ALL_UNITS_SPREAD, SPREAD),
            members=(np.arange(len(self.kinds))[:, None] == self.owners).astype(float),
            scale=np.where(on_all_units[self.owners], common, 1.0),
        )
