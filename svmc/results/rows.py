"""The fit of any model whose observations are independent, given its parameters."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np
import xarray as xr

from svmc.data.observations import Rows
from svmc.gp.process import Params
from svmc.inference.matching import permute
from svmc.memory import require_memory
from svmc.results import prediction, scores
from svmc.results.fit import Fit
from svmc.results.queries import rows_at, rows_to_score


class RowFit(Fit):
    """The model takes new rows just as it took those of `data`."""

    data: Rows

    def score(self, data: Any) -> scores.Score:
        return scores.score(self._predictor, rows_to_score(data, self.model, self.data))

    def membership(self) -> xr.DataArray:
        def averaged(local: Params, rows: Rows) -> np.ndarray:
            shares = self._in_order(self._predictor.log_joint(local, rows)[1])
            return shares.mean(axis=0, dtype=float)

        shares = self._over(self.data, averaged, 1, None, per_draw=0).T
        shares /= shares.sum(axis=1, keepdims=True)
        coords = {"observation": range(len(shares)), "component": range(self.model.K)}
        return xr.DataArray(shares, coords, name="membership")

    def weight(self, locations: Any) -> xr.DataArray:
        draws = self._components(locations, prediction.weights)
        return self._label(draws, "component", "location").rename("weight")

    def evaluate(self, locations: Any) -> xr.Dataset:
        def described(local: Params, rows: Rows) -> Mapping[str, np.ndarray]:
            components, shared = self._predictor.each_draw(prediction.described, local)
            quantities = {name: self._in_order(x) for name, x in components.items()} | shared
            return {name: self._at_each(x, rows) for name, x in quantities.items()}

        rows = rows_at(locations, self.model, self.data)
        per_draw = sum(x[0, 0].size // x.shape[3] for x in self._watched.values() if x.ndim > 3)
        found = self._over(rows, described, 2, np.random.default_rng(0), per_draw)
        dims = {name: ("component", "location", f"{name}_axis") for name in found}
        dims["mean_direction"] = ("component", "location", "axis")
        return xr.Dataset({k: self._label(x, *dims[k][: x.ndim - 1]) for k, x in found.items()})

    @cached_property
    def _predictor(self) -> prediction.Predictor:
        return prediction.Predictor(self.model, self.data, self._draws, self._device)

    @property
    def _observations(self) -> tuple[np.ndarray, np.ndarray]:
        first = np.asarray(jax.tree.leaves(self.model.observe(self.data))[0])
        return self.data.locations, first.reshape(-1, len(self.data)).T

    @property
    def _probes(self) -> Rows:
        return self.data.take(self._draws.probes)

    def _pointwise(self) -> np.ndarray:
        return self._over(self.data, lambda *at: self._predictor.log_joint(*at)[0], 1, None)

    def _over(
        self,
        rows: Rows,
        function: Callable[[Params, Rows], Any],
        axis: int,
        rng: np.random.Generator | None,
        per_draw: int = 1,
    ) -> Any:
        """`function(local, block)` for each block of the rows, joined along `axis`."""
        require_memory(
            2 * 8 * self._order[..., 0].size * len(rows) * per_draw,
            f"Holding every draw at {len(rows):,} locations",
            "Ask for fewer locations at a time.",
        )
        blocks = (rows.take(index) for index in self._predictor.blocks(len(rows)))
        pieces = [function(self._predictor.local(block, rng), block) for block in blocks]
        return jax.tree.map(lambda *each: np.concatenate(each, axis=axis), *pieces)

    def _components(self, locations: Any, function: Callable, width: int = 1) -> np.ndarray:
        """Matched draws of `function(draw)`, which has `width` numbers for each component."""

        def matched(local: Params, rows: Rows) -> np.ndarray:
            return self._at_each(self._in_order(self._predictor.each_draw(function, local)), rows)

        rows = rows_at(locations, self.model, self.data)
        return self._over(rows, matched, 2, np.random.default_rng(0), self.model.K * width)

    def _at_each(self, draws: np.ndarray, rows: Rows) -> np.ndarray:
        """Repeated for each component and location where it is the same for all."""
        return np.broadcast_to(draws, (len(draws), self.model.K, len(rows), *draws.shape[3:]))

    def _in_order(self, draws: np.ndarray) -> np.ndarray:
        return permute(draws, self._order.reshape(-1, self.model.K))
