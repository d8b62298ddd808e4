"""One fit's checked settings and data, and how they stand to what its folder already holds."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

import svmc
from svmc.cli import forecasting, outputs, targets
from svmc.cli.allotment import Allotment
from svmc.cli.config import FIXED, Config, flatten, is_forecast
from svmc.cli.folder import (
    DERIVED,
    FORECAST_TABLES,
    INCIDENTAL,
    RESULTS,
    SHOWING,
    SHOWN,
    Folder,
    digest,
    identity,
)
from svmc.cli.sources import Split
from svmc.data.history import History
from svmc.results.saved_data import fingerprint
from svmc.support.errors import InputError

if TYPE_CHECKING:
    from svmc.models import Model
    from svmc.support.processes import Processes


class Job(NamedTuple):
    config: Config
    data: Split
    folder: Folder
    allotment: Allotment = Allotment()

    @classmethod
    def of(cls, config: Config, data: Split, path: Path) -> Self:
        """Refuse whatever mistakes can be seen without fitting."""
        from svmc.inference.settings import Settings
        from svmc.models.checks import check_definition
        from svmc.models.definition import checksum, is_users_own

        model, options = build_model(config), sampler_options(config)
        Settings(**{key: value for key, value in options.items() if value is not None})
        if is_forecast(config):
            forecasting.check(config, data.train)
        if is_users_own(model, accepted := model.accept(data.train)):
            check_definition(model, accepted)
        derived = {
            "data_hash": data.hash,
            "data_fingerprint": fingerprint(*filter(None, (data.train, data.test))),
            "model_checksum": checksum(model.resolve(accepted), accepted),
            "model_version": model.density_version,
        }
        return cls(config | {"output": str(path)} | derived, data, Folder(path))

    @property
    def processes(self) -> "Processes":
        from svmc.support.processes import Processes

        return Processes(together=self.allotment.processes > 1)

    def changes(self) -> list[str]:
        """Say how any work in the folder differs from this job's."""
        old, folder = self.folder.config(), self.folder
        if old is None or not (folder.posterior.exists() or folder.checkpoints()):
            return []
        # Draws of an earlier version of the model stand, unless the user asks for new ones.
        ours, is_asked = identity(self.config), self.config["overwrite"]
        theirs = {key: ours[key] for key in DERIVED} | identity(old)
        theirs["model_version"] = old.get("model_version", 1) if is_asked else ours["model_version"]
        if "data_fingerprint" not in old and folder.summary():
            theirs["data_fingerprint"] *= _has_same_labels(folder, self.data.train)
        changes = (
            DERIVED.get(key) or f"{key}={theirs.get(key)}, not {ours.get(key)}"
            for key in theirs | ours
            if theirs.get(key) != ours.get(key)
        )
        return list(dict.fromkeys(changes))

    def is_finished(self) -> bool:
        return bool(self.folder.summary()) and not self.changes()

    def check_folder(self) -> None:
        """Refuse to harm a user's file, or without `overwrite` the result of another run."""
        folder = self.folder
        folder.require_free()
        if self.is_finished():
            return
        outputs.refuse_inputs((folder.path / name for name in RESULTS), self.config)
        outputs.require_free(folder.path / name for name in self.results())
        if (changes := self.changes()) and not self.config["overwrite"]:
            raise InputError(
                f"{folder.path} holds a run with {'; '.join(changes[:4])}. Choose another output, "
                "or add overwrite=true."
            )

    def results(self) -> list[str]:
        """Name the files that this job makes from its fit."""
        names = ["report.html"] * self.config["report"]
        if is_forecast(self.config):
            is_made = {
                "amounts.csv": History.of(self.data.train).has_amounts,
                "seats.csv": forecasting.has_seats(self.config),
            }
            tables = [name for name in FORECAST_TABLES if is_made.get(name, True)]
            return [*tables, "backtest.csv", *names]
        kind = targets.model_class(self.config["model"]["_target_"])
        return ["memberships.csv"] * issubclass(kind, svmc.DirectionModel) + names

    def results_due(self) -> list[str]:
        """Name those of a finished run that are missing, or that were made for other keys."""
        due = {name: not (self.folder.path / name).exists() for name in self.results()}
        if not (self.folder.summary() or {}).get("backtest"):
            due.pop("backtest.csv", None)
        stale = SHOWING if self.newly_shown() else ()
        return [name for name, is_missing in due.items() if is_missing or name in stale]

    def newly_shown(self) -> Config:
        """Return the keys of what is shown that differ from those of the folder's files."""
        old = self.folder.config() or self.config
        return {key: self.config.get(key) for key in SHOWN if self.config.get(key) != old.get(key)}


def _has_same_labels(folder: Folder, data: Any) -> bool:
    """A run of formats 1 to 3 has no fingerprint. Its fit has what its `data_hash` left out."""
    saved = svmc.load(folder.posterior).data
    if isinstance(data, History) != isinstance(saved, History) or len(data) != len(saved):
        return isinstance(saved, History) and not isinstance(data, History)  # Flow, of one pair
    if isinstance(data, History):
        return np.array_equal(data.time, saved.time)
    return np.array_equal(data.units, saved.units) and np.allclose(data.distance, saved.distance)


def folder_name(config: Config) -> str:
    """Return a name that depends on this job's settings alone, and not on the rest of a sweep."""
    flat = {key: value for key, value in flatten(config).items() if key not in INCIDENTAL}
    if isinstance(flat.get("data.path"), str):
        flat["data.path"] = os.path.normpath(flat["data.path"])
    shown = {"data.start": "", "model": "", "model.K": "K", "kernel": "", "kernel.omega": "omega"}
    words = [f"{prefix}{flat[key]}" for key, prefix in shown.items() if flat.get(key) is not None]
    return "-".join([*(re.sub(r"[^\w.]", "", word)[:24] for word in words), digest(flat)])


def sampler_options(config: Config) -> Config:
    """Return the arguments of `svmc.fit` that decide the draws."""
    options = dict(config["sampler"])
    return {"sampler": options.pop("name"), "seed": config["seed"]} | options


def build_model(config: Config) -> "Model":
    target = config["model"]["_target_"]
    given = {key: x for key, x in config["model"].items() if key not in FIXED}
    if config["model"]["name"] == target:  # the user's, whose defaults stand in for null
        given = {key: x for key, x in given.items() if x is not None}
    if (node := config["kernel"]) is not None:
        scales = {key: x for key, x in node.items() if key not in (*FIXED, "learn")}
        kernel = getattr(svmc, node["_target_"].removeprefix("svmc."))(**scales)
        given["kernel"] = kernel.learned() if node["learn"] else kernel
    try:
        return targets.model_class(target)(**given)
    except TypeError as error:
        raise InputError(f"Cannot make {target}: {error}. Give arguments as model.NAME=.") from None
