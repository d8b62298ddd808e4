"""The result of fitting a model."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr

from svmc import display
from svmc.data.observations import Rows
from svmc.errors import InputError, check_count
from svmc.inference.driver import Draws
from svmc.inference.matching import matched
from svmc.inference.modes.status import CONVERGED, NOT_CONVERGED, SEVERAL_MODES, Mode
from svmc.models import Model
from svmc.results import storage, verdict, weighing
from svmc.results.findings import Finding
from svmc.results.groups import arviz_groups, for_arviz
from svmc.results.scores import Score
from svmc.results.summary import in_print, is_spare, summarise

log = logging.getLogger("svmc")
LARGEST_LOG_LIKELIHOOD = 2e9  # bytes


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Posterior draws, with components matched across draws and chains.

    `model` has the values that were chosen from `data`. `record` has the settings, the versions,
    a hash of the data, the devices and the time taken. With several modes, the draws are taken from
    each in proportion to its share.

    This class has what holds for any model. Predictions and findings come from a subclass for the
    kind of model, and one that it cannot give raises an `InputError`.
    """

    model: Model
    data: Any  # as the model accepted them
    record: dict[str, Any]
    _draws: Draws
    _order: np.ndarray  # the sampler's label of each reported component
    _several: tuple[weighing.Matched, ...] = ()  # the modes, if there is more than one

    _NOUN: ClassVar[str] = "observations"  # what it was fitted to
    _SCORES_DIRECTIONS: ClassVar[bool] = False  # and so compares with any other that does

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

    def findings(self) -> list[str]:
        """What the fit says of the shares, in words: the overall pattern first."""
        return [" ".join(finding.words) for finding in self._story()]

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

    def score(self, data: Any) -> Score:
        """Predictive scores of held-out data: `.elpd`, `.se`, `.pointwise` and `.joint`."""
        raise NotImplementedError

    def membership(self) -> xr.DataArray:
        """Each training observation's probability of each component: (observation, component)."""
        raise NotImplementedError

    def weight(self, locations: Any) -> xr.DataArray:
        """Draws of each component's weight: (chain, draw, component, location)."""
        raise NotImplementedError

    def evaluate(self, locations: Any) -> xr.Dataset:
        """Draws of what the model describes or reports: (chain, draw, component, location)."""
        self._lacks("quantities that depend on the location alone")

    def mean_direction(self, locations: Any) -> xr.DataArray:
        """Draws of each component's mean: (chain, draw, component, location, axis)."""
        self._lacks("mean direction", "Fit.evaluate gives what it has.")

    def concentration(self, locations: Any) -> xr.DataArray:
        """Draws of each component's typical rho: (chain, draw, component, location)."""
        self._lacks("concentration", "A model of directions, such as SvMa, has one.")

    def predict(self, locations: Any, seed: int = 0) -> xr.DataArray:
        """A new direction for each draw and location: (chain, draw, location, axis)."""
        self._lacks("directions to predict", "Fit.evaluate gives what it has.")

    def forecast(self, horizon: int = 1, *, draws: int = 1000, seed: int = 0) -> Any:
        """For `Flow`: joint paths of every unit's shares, after the panel's last period."""
        self._lacks("forecast", "Fit svmc.Flow() to the panel: it models how far shares move too.")

    def nowcast(self, reported: Any, *, draws: int = 1000, seed: int = 0) -> Any:
        """For `Flow`: the next period, given the rows that some units have reported for it."""
        self._lacks("nowcast", "Fit svmc.Flow() to the panel: it models how far shares move too.")

    @property
    def _device(self) -> str:
        """The kind that was asked for, on which its predictions and scores run too."""
        return self.record["settings"]["device"]

    def _lacks(self, what: str, advice: str = "") -> NoReturn:
        raise InputError(f"{type(self.model).__name__} has no {what}. {advice}".strip())

    @property
    def _observations(self) -> tuple[np.ndarray, np.ndarray]:
        """The locations and what was observed there, each with a row for every observation."""
        raise NotImplementedError

    @property
    def _probes(self) -> Rows:
        """The data at the watched locations."""
        raise NotImplementedError

    def _pointwise(self) -> np.ndarray:
        """The log likelihood: (draw, observation)."""
        raise NotImplementedError

    def _degeneracies(self) -> list[str]:
        return []

    def _story(self) -> list[Finding]:
        return []

    def _paragraphs(self) -> list[Finding]:
        """The findings, one for each component where that means something."""
        return self._story()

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


def checked(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"This needs the result of svmc.fit, not {type(fit).__name__}.")
    return fit
