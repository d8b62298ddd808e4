"""The result of fitting a model."""

import platform
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr

from svmc.data.history import History
from svmc.data.observations import RowData
from svmc.geometry import Floats
from svmc.inference import driver
from svmc.inference.matching import component_order, matched
from svmc.inference.modes.status import CONVERGED, NOT_CONVERGED, SEVERAL_MODES, Mode
from svmc.inference.settings import Settings
from svmc.models import Model
from svmc.models.base import check_model
from svmc.models.checks import check_definition
from svmc.models.definition import Definition, is_users_own
from svmc.models.encoding import UndefinedModel
from svmc.reading import Panel
from svmc.results import foreign, storage, verdict, weighing
from svmc.results.findings import Finding
from svmc.results.groups import arviz_groups, for_arviz
from svmc.results.queries import Where
from svmc.results.saved_data import fingerprint
from svmc.results.scores import Score
from svmc.results.summary import in_print, is_spare, summarise, with_term_names
from svmc.support import display
from svmc.support.devices import preferring
from svmc.support.errors import InputError, check_count
from svmc.support.messages import log

LARGEST_LOG_LIKELIHOOD = 2e9  # bytes


class Fit(storage.Stored):
    """Posterior draws, with components matched across draws and chains.

    `model` has the values that were chosen from `data`. `record` has the settings, the versions,
    a hash of the data, the devices and the time taken. With several modes, the draws are taken from
    each in proportion to its share.

    This class has what holds for any model. Predictions and findings come from a subclass for the
    kind of model, and one that it cannot give raises an `InputError`.
    """

    noun: ClassVar[str] = "observations"  # what it was fitted to
    scores_directions: ClassVar[bool] = False  # and so compares with any other that does

    kinds: ClassVar[dict[type, type["Fit"]]] = {}  # the subclass for each kind of model

    def __init_subclass__(cls, of: type) -> None:
        Fit.kinds[of] = cls

    @staticmethod
    def kind_for(model: Model) -> type["Fit"]:
        if isinstance(model, UndefinedModel):
            return Fit
        return next(Fit.kinds[kind] for kind in type(model).__mro__ if kind in Fit.kinds)

    @staticmethod
    def from_draws(model: Model, data: Any, params: Mapping[str, Any]) -> "Fit":
        """A fit from another sampler's draws (chain, draw, ...) of `model.posterior(data)`."""
        check_model(model)
        data = model.accept(data)
        model, kind = model.resolve(data), Fit.kind_for(model)
        draws = foreign.draws_of(model, data, params)
        chains, count = draws.trace.lp.shape
        settings = asdict(Settings(chains, draws=count)) | {"sampler": "another"}
        record = {"settings": settings, "versions": _versions(), "data_hash": fingerprint(data)}
        definition, observations = Definition.of(model, data), kind.observations_of(model, data)
        order = component_order(draws.trace)
        return kind(model, data, record, definition, observations, draws, order, ())

    @classmethod
    def sample(
        cls,
        model: Model,
        data: Any,
        settings: Settings,
        progress: bool = False,
        checkpoint: str | Path | None = None,
    ) -> Self:
        """Fit the model, with no verdict in the log."""
        start, data = time.perf_counter(), model.accept(data)
        if is_users_own(model, data):
            with preferring(settings.device):
                check_definition(model, data)
        record: dict[str, Any] = {"settings": asdict(settings), "versions": _versions()}
        record["data_hash"] = fingerprint(data)
        inputs = f"{record['data_hash']} {Definition.of(model.resolve(data), data).checksum}"
        model, draws, modes, record["devices"] = driver.sample(
            model, data, settings, progress, checkpoint, inputs
        )
        each = weighing.match_modes(modes)
        trace, order = weighing.weighed(each, settings.chains, settings.draws)
        definition, observations = Definition.of(model, data), cls.observations_of(model, data)
        record["seconds"] = time.perf_counter() - start
        draws = draws._replace(trace=trace)
        return cls(model, data, record, definition, observations, draws, order, each)

    @property
    def outdated(self) -> str:
        """Why nothing new can be computed from these draws, and what to do; or else ""."""
        if not (change := self.definition.change(self.model, self.data, self.sampled.trace.params)):
            return ""
        return f"{change} Its draws, summary and data still open. {self._how_to_fit_again()}"

    def require_current(self) -> None:
        if reason := self.outdated:
            raise InputError(reason)

    @property
    def panel(self) -> Panel:
        """For `Flow`: the panel that was fitted, with what was joined to it."""
        if not isinstance(self.data, History):
            raise InputError("Only a fit of Flow has a panel. Fit.data has what this one fitted.")
        return Panel(**vars(self.data.panel))

    @cached_property
    def watched(self) -> dict[str, np.ndarray]:
        """Draws of all that is diagnosed, by name: (chain, draw, component or entry, ...)."""
        return with_term_names(matched(self.sampled.trace, self.order), self.definition.terms)

    @cached_property
    def _groups(self) -> dict[str, xr.Dataset]:
        trace, parts = self.sampled.trace, self.data.parts
        return arviz_groups(self.model.K, *self.observations, trace, self.watched, parts)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(self.watched)

    def summary(self) -> pd.DataFrame:
        """Estimates and diagnostics. A field's row has the worst of 32 watched locations."""
        return self._summary.copy()

    @cached_property
    def each_mode(self) -> list[Mode]:
        if self.matched_modes:
            return [each.mode for each in self.matched_modes]
        rhat, ess = (
            self._summary["r_hat"].max(),
            self._summary[["ess_bulk", "ess_tail"]].min().min(),
        )
        return [Mode(self.sampled.trace, tuple(range(len(self.order))), rhat, ess)]

    @property
    def _several(self) -> tuple[weighing.Matched, ...]:
        """The modes, if there is more than one."""
        return self.matched_modes if len(self.matched_modes) > 1 else ()

    @cached_property
    def disputes(self) -> list[weighing.Dispute]:
        return weighing.disputes(self._several) if self._several else []

    @property
    def in_dispute(self) -> str:
        return verdict.in_dispute(self.disputes, self.probes)

    @property
    def status(self) -> str:
        """One of "converged", "several modes" and "not converged". The first two are usable."""
        if self._several:
            return SEVERAL_MODES if self.sampled.trusted else NOT_CONVERGED
        return CONVERGED if self.each_mode[0].converged else NOT_CONVERGED

    @property
    def converged(self) -> bool:
        """Whether there is one mode, every R-hat is at most 1.01 and every ESS at least 400."""
        return self.status == CONVERGED

    @property
    def modes(self) -> pd.DataFrame:
        """Each mode's `share`, `method` and `share_se`, and the diagnostics of its `chains`."""
        rows = [
            (m.share, m.method, list(m.chains), m.rhat, m.ess, m.judged_by, m.share_se)
            for m in self.each_mode
        ]
        columns = ["share", "method", "chains", "r_hat", "ess", "judged_by", "share_se"]
        return pd.DataFrame(rows, columns=columns).rename_axis("mode")

    def mode(self, i: int) -> Self:
        """The fit of one row of `modes` alone."""
        if check_count("i", i, 0) >= len(self.each_mode):
            raise InputError(f"i must be from 0 to {len(self.each_mode) - 1}, not {i}.")
        return self._alone[i] if self._several else self

    @cached_property
    def _alone(self) -> list[Self]:
        return [self._only(*each) for each in self._several]

    def _only(self, mode: Mode, order: np.ndarray) -> Self:
        own = self.sampled._replace(trace=mode.trace)
        return replace(self, sampled=own, order=order, matched_modes=())

    @property
    def spare(self) -> np.ndarray:
        """For each component, whether it may be nearly empty."""
        return is_spare(self.watched["weight"], len(self.data))

    @property
    def verdict(self) -> str:
        """The status in words, and what to do about it."""
        if self.status == CONVERGED:
            return verdict.converged(self.each_mode[0])
        if self.status == SEVERAL_MODES:
            return verdict.several_modes(self.each_mode)
        if self._several:
            return verdict.unsettled_modes(self.each_mode, self.sampled, self.record["settings"])
        settings, spare = self.record["settings"], any(self.spare)
        return verdict.not_converged(self._summary, self.sampled, settings, spare)

    @property
    def cautions(self) -> list[str]:
        """Sentences on spare components, ties, collapsed fields, divergences and dropped chains."""
        sampling = verdict.divergences(self.sampled.trace) + verdict.dropped_chains(self.sampled)
        of_the_model = [reason] if (reason := self.outdated) else self._degeneracies()
        return verdict.spare_components(self.spare) + of_the_model + sampling

    @cached_property
    def idata(self) -> Any:
        """What the installed ArviZ accepts. The pointwise likelihood is computed on first use."""
        groups = dict(self._groups)
        if reason := self.outdated:
            log.warning("idata has no log_likelihood. %s", reason)
        elif 8 * self.order[..., 0].size * len(self.data) > LARGEST_LOG_LIKELIHOOD:
            log.warning("idata has no log_likelihood, which would take over 2 GB. Use Fit.score.")
        else:
            pointwise = self.labelled(self.log_likelihood(), "observation")
            groups["log_likelihood"] = pointwise.to_dataset(name="y")
            groups |= self._predictive_groups()
        if not reason:
            watched = ("location", "coordinate"), self.probes.locations
            groups["constant_data"] = groups["constant_data"].assign(watched_locations=watched)
        return for_arviz(groups)

    def _predictive_groups(self) -> dict[str, xr.Dataset]:
        return {}

    def findings(self) -> list[str]:
        """What the fit says of the shares, in words: the overall pattern first."""
        return [" ".join(finding.words) for finding in self.story()]

    def thinned(self, draws: int) -> Self:
        """Keep at most `draws` of each chain, evenly spaced, for quicker predictions."""
        every = -(-self.order.shape[1] // check_count("draws", draws))
        trace = self.sampled.trace.map(lambda rows: rows[:, ::every].copy())
        kept = self.sampled._replace(trace=trace, thin=every * self.sampled.thin)
        return replace(
            self, sampled=kept, order=self.order[:, ::every], matched_modes=self._several
        )

    def few_draws(self, draws: int) -> Self:
        """Return the fit thinned to about `draws` over all the chains."""
        return self.thinned(max(1, draws // len(self.order)))

    def save(self, path: str | Path) -> None:
        """Write one NetCDF file, which `svmc.load` and ArviZ both open."""
        storage.write(path, self, self._groups)

    def score(self, data: Any) -> Score:
        """Predictive scores of held-out data: `.elpd`, `.se`, `.pointwise` and `.joint`."""
        self._lacks("score")

    def has_density(self, data: Any) -> np.ndarray:
        """Return which rows `score` gives a density, of as many dimensions as any other's."""
        return np.ones(len(data), bool)

    def membership(self) -> xr.DataArray:
        """Each training observation's probability of each component: (observation, component)."""
        self._lacks("memberships")

    def weight(self, locations: Where) -> xr.DataArray:
        """Draws of each component's weight: (chain, draw, component, location)."""
        self._lacks("weights")

    def evaluate(self, locations: Where) -> xr.Dataset:
        """Draws of what the model describes or reports: (chain, draw, component, location)."""
        self._lacks("quantities that depend on the location alone")

    def mean_direction(self, locations: Where) -> xr.DataArray:
        """Draws of each component's mean: (chain, draw, component, location, axis)."""
        self._lacks("mean direction", "Fit.evaluate gives what it has.")

    def concentration(self, locations: Where) -> xr.DataArray:
        """Draws of each component's typical rho: (chain, draw, component, location)."""
        self._lacks("concentration", "A model of directions, such as SvMa, has one.")

    def predict(self, locations: Where, seed: int = 0) -> xr.DataArray:
        """A new direction for each draw and location: (chain, draw, location, axis)."""
        self._lacks("directions to predict", "Fit.evaluate gives what it has.")

    def forecast(
        self, horizon: int = 1, *, draws: int = 1000, seed: int = 0, future: Any = None
    ) -> Any:
        """For `Flow`: joint paths of every unit's shares, after the panel's last period."""
        self._lacks("forecast", "Fit svmc.Flow() to the panel: it models how far shares move too.")

    def nowcast(self, reported: Any, *options: Any, **more: Any) -> Any:
        """For `Flow`: the next period, given the rows that some units have reported for it."""
        self._lacks("nowcast", "Fit svmc.Flow() to the panel: it models how far shares move too.")

    @property
    def device(self) -> str:
        """The kind that was asked for, on which its predictions and scores run too."""
        return self.record["settings"]["device"]

    def _lacks(self, what: str, advice: str = "") -> NoReturn:
        self.require_current()
        raise InputError(f"{type(self.model).__name__} has no {what}. {advice}".strip())

    def _how_to_fit_again(self) -> str:
        return "Define the model as it was, or with this fit as `old`: svmc.fit(model, old.data)"

    @staticmethod
    def observations_of(model: Any, data: Any) -> tuple[Floats, Floats]:
        """Return the locations and what was observed there, with a row for each observation."""
        raise NotImplementedError

    @property
    def fitted_rows(self) -> RowData:
        """What was fitted, in the form that `score` takes."""
        return self.data

    @property
    def probes(self) -> RowData:
        """The data at the watched locations."""
        return self.data.take(self.sampled.probes)

    def log_likelihood(self) -> np.ndarray:
        """The log likelihood: (draw, observation)."""
        self._lacks("log likelihood")

    def _degeneracies(self) -> list[str]:
        return []

    def story(self) -> list[Finding]:
        """Return the findings, each as its sentences."""
        self.require_current()
        return []

    def paragraphs(self) -> list[Finding]:
        """The findings, one for each component where that means something."""
        return self.story()

    def labelled(self, flat: np.ndarray, *dims: str) -> xr.DataArray:
        draws = flat.reshape(*self.order.shape[:2], *flat.shape[1:])
        sizes = zip(("chain", "draw", *dims), draws.shape, strict=True)
        return xr.DataArray(draws, {dim: np.arange(size) for dim, size in sizes})

    def __repr__(self) -> str:
        return "\n".join([f"Fit of {self.model!r}", self._size, self.verdict, *self.cautions])

    def _repr_html_(self) -> str:
        title = f"{type(self.model).__name__}, K = {self.model.K}: {self._size}"
        table = in_print(self.mode(0).summary())
        findings = [] if self.outdated else self.findings()
        return display.html(title, self.verdict, *findings, *self.cautions, table)

    @property
    def _size(self) -> str:
        chains, draws, _ = self.order.shape
        return f"{chains} chains of {draws:,} draws, from {len(self.data):,} {self.noun}."


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("svmc", "jax", "jaxlib", "blackjax", "numpyro", "optax", "numpy", "scipy"):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions


def checked(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"This needs the result of svmc.fit, not {type(fit).__name__}.")
    return fit
