"""The fit of any model whose observations are independent, given its parameters."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np
import xarray as xr

from svmc.data.observations import RowData
from svmc.geometry import Floats
from svmc.gp.process import Params
from svmc.inference.matching import permute
from svmc.models import Model
from svmc.results import prediction, scores
from svmc.results.fit import Fit
from svmc.results.queries import Where, rows_at, rows_to_score
from svmc.support.memory import require_memory


class RowFit(Fit, of=Model):
    """The model takes new rows just as it took those of `data`."""

    def score(self, data: Any) -> scores.Score:
        self.require_current()
        return scores.score(self.predictor, rows_to_score(data, self.model, self.data))

    def membership(self, data: RowData | None = None) -> xr.DataArray:
        """Each observation's probability of each component, by default for those fitted."""

        def averaged(local: Params, rows: RowData) -> np.ndarray:
            shares = self._in_order(self.predictor.log_joint(local, rows)[1])
            return shares.mean(axis=0, dtype=float)

        shares = self.in_blocks(data or self.data, averaged, 1, None, per_draw=0).T
        shares /= shares.sum(axis=1, keepdims=True)
        coords = {"observation": range(len(shares)), "component": range(self.model.K)}
        return xr.DataArray(shares, coords, name="membership")

    def weight(self, locations: Where) -> xr.DataArray:
        draws = self._components(locations, prediction.weights)
        return self.labelled(draws, "component", "location").rename("weight")

    def evaluate(self, locations: Where) -> xr.Dataset:
        def described(local: Params, rows: RowData) -> Mapping[str, np.ndarray]:
            components, shared = self.predictor.each_draw(prediction.described, local)
            quantities = {name: self._in_order(x) for name, x in components.items()} | shared
            return {name: self._at_each(x, rows) for name, x in quantities.items()}

        rows = rows_at(locations, self.model, self.data)
        per_draw = sum(x[0, 0].size // x.shape[3] for x in self.watched.values() if x.ndim > 3)
        found = self.in_blocks(rows, described, 2, np.random.default_rng(0), per_draw)
        dims = {name: ("component", "location", f"{name}_axis") for name in found}
        dims["mean_direction"] = ("component", "location", "axis")
        return xr.Dataset({k: self.labelled(x, *dims[k][: x.ndim - 1]) for k, x in found.items()})

    @cached_property
    def predictor(self) -> prediction.Predictor:
        return prediction.Predictor(self.model, self.data, self.sampled, self.device)

    @staticmethod
    def observations_of(model: Model, data: RowData) -> tuple[Floats, Floats]:
        first = np.asarray(jax.tree.leaves(model.observe(data))[0])
        return data.locations, first.reshape(-1, len(data)).T

    def log_likelihood(self, data: RowData | None = None) -> np.ndarray:
        return self.in_blocks(
            data or self.data, lambda *at: self.predictor.log_joint(*at)[0], 1, None
        )

    def in_blocks(
        self,
        rows: RowData,
        function: Callable[[Params, RowData], Any],
        axis: int,
        rng: np.random.Generator | None,
        per_draw: int = 1,
    ) -> Any:
        """Call `function(local, block)` on each block of the rows, and join along `axis`."""
        self.require_current()
        require_memory(
            2 * 8 * self.order[..., 0].size * len(rows) * per_draw,
            f"Holding every draw at {len(rows):,} locations",
            "Ask for fewer locations at a time.",
        )
        blocks = (rows.take(index) for index in self.predictor.blocks(len(rows)))
        pieces = [function(self.predictor.local(block, rng), block) for block in blocks]
        return jax.tree.map(lambda *each: np.concatenate(each, axis=axis), *pieces)

    def _components(self, locations: Where, function: Callable, width: int = 1) -> np.ndarray:
        """Matched draws of `function(draw)`, which has `width` numbers for each component."""

        def matched(local: Params, rows: RowData) -> np.ndarray:
            return self._at_each(self._in_order(self.predictor.each_draw(function, local)), rows)

        rows = rows_at(locations, self.model, self.data)
        return self.in_blocks(rows, matched, 2, np.random.default_rng(0), self.model.K * width)

    def _at_each(self, draws: np.ndarray, rows: RowData) -> np.ndarray:
        """Repeat the draws for each component and location, where they are the same for all."""
        return np.broadcast_to(draws, (len(draws), self.model.K, len(rows), *draws.shape[3:]))

    def _in_order(self, draws: np.ndarray) -> np.ndarray:
        return permute(draws, self.order.reshape(-1, self.model.K))
