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

ALL_UNITS = "all_units"
SHOCK_AXES = 4  # of a unit's shares, and of its past: every period has coefficients of its own
DRIFT_COEFFICIENTS = 320  # on the side table, at most, since the sampler's metric is dense there
# The median of each block's amplitude, in typical moves. Blocks of one kind divide its square.
MEDIAN = {
    "drift": {"past": 0.3, "covariate": 0.15, "group": 0.1, "map": 0.1},
    "shock": {
        ALL_UNITS: 0.8,
        "start": 0.15,
        "past": 0.15,
        "covariate": 0.2,
        "group": 0.2,
        "map": 0.2,
    },
}
# Of a log amplitude. The shock to all units has few coefficients to inform a wider prior.
SPREAD, ALL_UNITS_SPREAD = 0.8, 0.4


class Blocks(NamedTuple):
    effect: str  # "drift" or "shock"
    own: dict[str, int]  # how many features it takes from each block of the units' shares and past
    varying: int  # and from those of the side table that vary in time
    fixed: Float[np.ndarray, "r U"]  # the last ones, which do not
    kinds: list[str]
    names: list[str]
    owners: Int[np.ndarray, " r"]  # the number of each feature's block

    @classmethod
    def of(cls, effect: str, predictors: Predictors, K: int) -> Self:
        own = {name: len(axes.loadings) for name, axes in predictors.axes.items()}
        owners = predictors.side.owners
        if effect == "drift":
            own.pop("start", None)  # whose drift is the field
            owners = owners[: DRIFT_COEFFICIENTS // (K * len(predictors.typical.move))]
        else:
            own = {ALL_UNITS: 1} | {name: min(count, SHOCK_AXES) for name, count in own.items()}
        used, owners = np.unique(owners, return_inverse=True)
        side = [predictors.side.blocks[i] for i in used]
        return cls(
            effect,
            own,
            varying=(varying := min(len(owners), len(predictors.side.varying))),
            fixed=predictors.side.fixed[: len(owners) - varying],
            kinds=[*own, *(block.kind for block in side)],
            names=[*own, *(f"{block.kind}.{block.name}" for block in side)],
            owners=np.r_[np.repeat(np.arange(len(own)), list(own.values())), len(own) + owners],
        )

    def features(self, rows: Rows) -> list[Features]:
        """Return the features in pieces, since only the first ones differ between paths."""
        return [*self.leading(rows), self.fixed[:, rows.side.units]]

    def leading(self, rows: Rows) -> list[Features]:
        """Return all the features but those that never change for a unit."""
        blocks = rows.blocks | {ALL_UNITS: np.ones((1, rows.level.shape[-1]))}
        own = [blocks[name][..., :count, :] for name, count in self.own.items()]
        return [*own, rows.side.varying[: self.varying]]

    def amplitudes(self, common: Float[np.ndarray, "P 1"]) -> BlockAmplitudes:
        """The shock to all units is measured in `common` moves, a fraction of the typical ones."""
        median = [MEDIAN[self.effect][kind] / self.kinds.count(kind) ** 0.5 for kind in self.kinds]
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
