"""The result of fitting a model."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from svmc import display
from svmc.data import Directions
from svmc.errors import InputError, check_count
from svmc.inference.driver import Draws
from svmc.inference.matching import matched, permute
from svmc.inference.modes.status import CONVERGED, NOT_CONVERGED, SEVERAL_MODES, Mode
from svmc.memory import require_memory
from svmc.models import Model
from svmc.results import prediction, scores, storage, verdict, weighing
from svmc.results.groups import arviz_groups, for_arviz
from svmc.results.queries import as_locations, check_alike
from svmc.results.summary import in_print, is_spare, summarise

log = logging.getLogger("svmc")
LARGEST_LOG_LIKELIHOOD = 2e9  # bytes
COLLAPSE_DRAWS = 16  # of each chain, in which a collapsed field is looked for


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Posterior draws, with components matched across draws and chains.

    `model` has the values that were chosen from `data`. `record` has the settings, the versions,
    a hash of the data and the time taken. With several modes, the draws are taken from each in
    proportion to its share.
    """

    model: Model
    data: Any  # Directions, or for Flow a History
    record: dict[str, Any]
    _draws: Draws
    _order: np.ndarray  # the sampler's label of each reported component
    _NOUN: ClassVar[str] = "directions"
    _several: tuple[weighing.Matched, ...] = ()  # the modes, if there is more than one

    @classmethod
    def _of(
        cls, model: Model, data: Any, record: dict[str, Any], draws: Draws, modes: list[Mode]
    ) -> "Fit":
        each = weighing.match_modes(modes)
        settings = record["settings"]
        trace, order = weighing.weighed(each, settings["chains"], settings["draws"])
        several = each if len(each) > 1 else ()
        fit = cls(model, data, record, draws._replace(trace=trace), order, several)
        vars(fit)["_modes"] = modes  # which the run has diagnosed already
        return fit

    @cached_property
    def _watched(self) -> dict[str, np.ndarray]:
        return matched(self._draws.trace, self._order)

    @cached_property
    def _groups(self) -> dict[str, xr.Dataset]:
        return arviz_groups(self.model, *self._observations, self._draws.trace, self._watched)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(self._watched)

    @property
    def _predictor(self) -> prediction.Predictor:
        return prediction.Predictor(self.model, self.data, self._draws)

    @property
    def _observations(self) -> tuple[np.ndarray, np.ndarray]:
        return self.data.locations, self.data.directions

    @property
    def _probes(self) -> Directions:
        return self.data.take(self._draws.probes)

    def summary(self) -> pd.DataFrame:
        """Estimates and diagnostics. A field's row has the worst of 32 watched locations."""
        return self._summary.copy()

    @cached_property
    def _modes(self) -> list[Mode]:
        if self._several:
            return [each.mode for each in self._several]
        rhat, ess = (
            self._summary["r_hat"].max(),
            self._summary[["ess_bulk", "ess_tail"]].min().min(),
        )
        return [Mode(self._draws.trace, tuple(range(len(self._order))), rhat, ess)]

    @cached_property
    def _disputes(self) -> list[weighing.Dispute]:
        return weighing.disputes(self._several) if self._several else []

    @property
    def _in_dispute(self) -> str:
        return verdict.in_dispute(self._disputes, self._probes)

    @property
    def status(self) -> str:
        """One of "converged", "several modes" and "not converged". The first two are usable."""
        if self._several:
            return SEVERAL_MODES if self._draws.trusted else NOT_CONVERGED
        return CONVERGED if self._modes[0].converged else NOT_CONVERGED

    @property
    def converged(self) -> bool:
        """Whether there is one mode, every R-hat is at most 1.01 and every ESS at least 400."""
        return self.status == CONVERGED

    @property
    def modes(self) -> pd.DataFrame:
        """Each mode's `share`, `method` and `share_se`, and the diagnostics of its `chains`."""
        rows = [
            (m.share, m.method, list(m.chains), m.rhat, m.ess, m.judged_by, m.share_se)
            for m in self._modes
        ]
        columns = ["share", "method", "chains", "r_hat", "ess", "judged_by", "share_se"]
        return pd.DataFrame(rows, columns=columns).rename_axis("mode")

    def mode(self, i: int) -> Self:
        """The fit of one row of `modes` alone."""
        if check_count("i", i, 0) >= len(self._modes):
            raise InputError(f"i must be from 0 to {len(self._modes) - 1}, not {i}.")
        return self._alone[i] if self._several else self

    @cached_property
    def _alone(self) -> list[Self]:
        return [self._only(*each) for each in self._several]

    def _only(self, mode: Mode, order: np.ndarray) -> Self:
        return replace(
            self, _draws=self._draws._replace(trace=mode.trace), _order=order, _several=()
        )

    @property
    def spare(self) -> np.ndarray:
        """For each component, whether it may be nearly empty."""
        return is_spare(self._watched["weight"], len(self.data))

    @property
    def verdict(self) -> str:
        """The status in words, and what to do about it."""
        if self.status == CONVERGED:
            return verdict.converged(self._modes[0])
        if self.status == SEVERAL_MODES:
            return verdict.several_modes(self._modes)
        if self._several:
            return verdict.unsettled_modes(self._modes, self.record["settings"])
        settings, spare = self.record["settings"], any(self.spare)
        return verdict.not_converged(self._summary, self._draws, settings, spare)

    @property
    def cautions(self) -> list[str]:
        """Sentences on spare components, ties, collapsed fields, divergences and dropped chains."""
        sampling = verdict.divergences(self._draws.trace) + verdict.dropped_chains(self._draws)
        return verdict.spare_components(self.spare) + self._degeneracies() + sampling

    def _degeneracies(self) -> list[str]:
        few = self.thinned(COLLAPSE_DRAWS)._predictor
        fields = few.fields(self._probes.locations, None)
        return verdict.degeneracies(self._watched["nu"], few.gp, fields)

    @cached_property
    def idata(self) -> Any:
        """What the installed ArviZ accepts. The pointwise likelihood is computed on first use."""
        groups = dict(self._groups)
        if 8 * self._order[..., 0].size * len(self.data) > LARGEST_LOG_LIKELIHOOD:
            log.warning("idata has no log_likelihood, which would take over 2 GB. Use Fit.score.")
        else:
            pointwise = self._label(self._pointwise(), "observation")
            groups["log_likelihood"] = pointwise.to_dataset(name="y")
        return for_arviz(groups)

    def _pointwise(self) -> np.ndarray:
        return self._over(self.data.locations, lambda *at: self._training(*at)[0], 1, None)

    def mean_direction(self, locations: ArrayLike) -> xr.DataArray:
        """Draws of each component's mean: (chain, draw, component, location, axis)."""
        draws = self._components(locations, prediction.means)
        return self._label(draws, "component", "location", "axis").rename("mean_direction")

    def weight(self, locations: ArrayLike) -> xr.DataArray:
        """Draws of each component's weight: (chain, draw, component, location)."""
        draws = self._components(locations, prediction.weights)
        return self._label(draws, "component", "location").rename("weight")

    def concentration(self, locations: ArrayLike) -> xr.DataArray:
        """Draws of each component's typical rho: (chain, draw, component, location)."""
        draws = self._components(locations, prediction.concentrations)
        return self._label(draws, "component", "location").rename("concentration")

    def membership(self) -> xr.DataArray:
        """Each training observation's probability of each component: (observation, component)."""
        order = self._order.reshape(-1, self.model.K)

        def averaged(fields: Any, block: slice) -> np.ndarray:
            return permute(self._training(fields, block)[1], order).mean(axis=0, dtype=float)

        shares = self._over(self.data.locations, averaged, 1, None, per_draw=0).T
        shares /= shares.sum(axis=1, keepdims=True)
        coords = {"observation": range(len(shares)), "component": range(self.model.K)}
        return xr.DataArray(shares, coords, name="membership")

    def predict(self, locations: ArrayLike, seed: int = 0) -> xr.DataArray:
        """A new direction for each draw and location: (chain, draw, location, axis)."""
        x = as_locations(locations, self.data)
        rng = np.random.default_rng(check_count("seed", seed, 0))

        def draw(fields: Any, block: slice) -> np.ndarray:
            seeds, rows = (
                rng.integers(2**63, size=self._order[..., 0].size),
                np.arange(len(x[block])),
            )
            return self._predictor.each_draw(prediction.new_directions, fields, rows, seeds=seeds)

        draws = self._over(x, draw, 1, rng, per_draw=self.data.directions.shape[1])
        return self._label(draws, "location", "axis").rename("direction")

    def score(self, data: Directions) -> scores.Score:
        """Predictive scores of held-out data: `.elpd`, `.se`, `.pointwise` and `.joint`."""
        check_alike(data, self._probes)
        return scores.score(self._predictor, data)

    def findings(self) -> list[str]:
        """What the fit says of the shares, in words: the overall pattern first."""
        from svmc.results.findings import story  # which is computed from fits

        return [" ".join(finding.words) for finding in story(self)]

    def forecast(self, horizon: int = 1, *, draws: int = 1000, seed: int = 0) -> Any:
        """For `Flow`: joint paths of every unit's shares, after the panel's last period."""
        raise InputError(
            f"{type(self.model).__name__} models only which way shares move, and not how far. "
            "To forecast, fit svmc.Flow() to the panel."
        )

    def thinned(self, draws: int) -> Self:
        """At most `draws` of each chain, evenly spaced, for quick predictions at many locations."""
        every = -(-self._order.shape[1] // check_count("draws", draws))
        trace = self._draws.trace.map(lambda rows: rows[:, ::every].copy())
        kept = self._draws._replace(trace=trace, thin=every * self._draws.thin)
        return replace(self, _draws=kept, _order=self._order[:, ::every])

    def _few(self, draws: int) -> Self:
        """Thinned to about `draws` over all the chains."""
        return self.thinned(max(1, draws // len(self._order)))

    def save(self, path: str | Path) -> None:
        """Write one NetCDF file, which `svmc.load` and ArviZ both open."""
        parts = storage.Stored(
            self.model, self.data, self.record, self._draws, self._order, self._several
        )
        storage.write(path, parts, self._groups)

    def _training(self, fields: Any, block: slice) -> tuple[np.ndarray, np.ndarray]:
        return self._predictor.log_joint(fields, self.data.directions[block])

    def _over(
        self,
        x: np.ndarray,
        function: Callable[[Any, slice], np.ndarray],
        axis: int,
        rng: np.random.Generator | None,
        per_draw: int = 1,
    ) -> np.ndarray:
        """`function(fields, block)` for each block of the locations `x`, joined along `axis`."""
        require_memory(
            2 * 8 * self._order[..., 0].size * len(x) * per_draw,
            f"Holding every draw at {len(x):,} locations",
            "Ask for fewer locations at a time.",
        )
        predictor = self._predictor
        pieces = [function(predictor.fields(x[b], rng), b) for b in predictor.blocks(len(x))]
        return np.concatenate(pieces, axis=axis)

    def _components(self, locations: ArrayLike, function: Callable) -> np.ndarray:
        x, order = as_locations(locations, self.data), self._order.reshape(-1, self.model.K)

        def in_order(fields: Any, block: slice) -> np.ndarray:
            draws = permute(self._predictor.each_draw(function, fields), order)
            return np.broadcast_to(draws, (*order.shape, len(x[block]), *draws.shape[3:]))

        size = self.model.K * self.data.directions.shape[1]
        return self._over(x, in_order, 2, np.random.default_rng(0), per_draw=size)

    def _label(self, flat: np.ndarray, *dims: str) -> xr.DataArray:
        draws = flat.reshape(*self._order.shape[:2], *flat.shape[1:])
        sizes = zip(("chain", "draw", *dims), draws.shape, strict=True)
        return xr.DataArray(draws, {dim: np.arange(size) for dim, size in sizes})

    def __repr__(self) -> str:
        return "\n".join([f"Fit of {self.model!r}", self._size, self.verdict, *self.cautions])

    def _repr_html_(self) -> str:
        title = f"{type(self.model).__name__}, K = {self.model.K}: {self._size}"
        table = in_print(self.mode(0).summary())
        return display.html(title, self.verdict, *self.findings(), *self.cautions, table)

    @property
    def _size(self) -> str:
        chains, draws, _ = self._order.shape
        return f"{chains} chains of {draws:,} draws, from {len(self.data):,} {self._NOUN}."
