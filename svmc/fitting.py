"""`svmc.fit` and `svmc.load`."""

import hashlib
import logging
import platform
import time
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from svmc.data import Directions
from svmc.data.history import History
from svmc.data.observations import Rows
from svmc.data.side import side_table_of
from svmc.devices import preferring
from svmc.inference.driver import sample
from svmc.inference.settings import Settings
from svmc.models import DirectionModel, Flow, Model
from svmc.models.base import check_model, is_built_in
from svmc.models.checks import check_definition, check_draws
from svmc.results import storage
from svmc.results.directions import DirectionFit
from svmc.results.fit import Fit
from svmc.results.flow import FlowFit
from svmc.results.rows import RowFit

log = logging.getLogger("svmc")
FITS: dict[type, type[Fit]] = {Flow: FlowFit, DirectionModel: DirectionFit, Model: RowFit}


def fit(
    model: Model,
    data: Any,
    *,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    sampler: str = "default",
    progress: bool = True,
    checkpoint: str | Path | None = None,
    chain_method: str = "auto",
    device: str = "auto",
    precision: str = "float64",
    tolerance: float | None = None,
) -> Fit:
    """Draw from the posterior of `model` given `data`: moves or directions, or for `Flow` a panel.

    Args:
        warmup: Sweeps of adaptation, rounded up to a multiple of 25; by default as many as needed.
        draws: Draws a chain; by default until the diagnostics pass, or 16,000 sweeps.
        sampler: "default", or "paper" for the published sweep with no joint move.
        checkpoint: A file in which the run is saved as it goes, and from which the same call
            resumes to the same draws. It is left for you to delete.
        chain_method: "threads", "vmap", "shard" (the chains over several devices), "rows" (the
            data over all devices, of every process once `jax.distributed` has started), or "auto".
        device: "cpu", "gpu" or "auto". The fit's predictions and scores use it too.
        precision: "float64" or "float32".
        tolerance: The share of the fields' prior variance that the basis may leave out. By
            default 1e-6, and 1e-4 for SvM-a.
    """
    check_model(model)
    tolerance = model.tolerance if tolerance is None else tolerance
    settings = Settings(
        chains, warmup, draws, seed, sampler, chain_method, precision, device, tolerance
    )
    result = fit_quietly(model, data, settings, progress, checkpoint)
    log.log(logging.INFO if result.converged else logging.WARNING, "%s", result.verdict)
    for caution in result.cautions:
        log.warning("%s", caution)
    return result


def fit_quietly(
    model: Model,
    data: Any,
    settings: Settings,
    progress: bool = False,
    checkpoint: str | Path | None = None,
) -> Fit:
    """`fit` without its verdict in the log, for a fit that is only a means to a score."""
    start, accepted = time.perf_counter(), model.accept(data)
    if _is_users_own(model, accepted):
        with preferring(settings.device):
            check_definition(model, accepted)
    record: dict = {
        "settings": asdict(settings),
        "versions": _versions(),
        "data_hash": _hash(accepted),
    }
    model, drawn, modes, record["devices"] = sample(
        model, accepted, settings, progress, checkpoint, record["data_hash"]
    )
    result = _kind(model)._of(model, accepted, record, drawn, modes)
    record["seconds"] = time.perf_counter() - start
    return result


def load(path: str | Path) -> Fit:
    """Open a fit that `Fit.save` wrote. The class of its model must be defined already."""
    stored = storage.read(path)
    if _is_users_own(stored.model, stored.data):
        check_draws(stored.model, stored.data, stored.draws.trace.params)  # type: ignore[arg-type]
    return _kind(stored.model)(*stored)


def _kind(model: Model) -> type[Fit]:
    return next(FITS[kind] for kind in type(model).__mro__ if kind in FITS)


def _is_users_own(model: Model, data: Any) -> bool:
    return not is_built_in(type(model)) and isinstance(data, Rows)


def _hash(data: Rows | History) -> str:
    if isinstance(data, History):
        arrays = [data.time, data.amounts]
    elif isinstance(data, Directions):
        arrays = [data.locations, data.directions]
    else:
        arrays = [data.columns[name] for name in sorted(data.columns)]
    digest = hashlib.sha256(repr(data.locations.shape).encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array, "<f8").tobytes())
    digest.update(side_table_of(data).saved())
    return digest.hexdigest()


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("svmc", "jax", "jaxlib", "blackjax", "numpyro", "optax", "numpy", "scipy"):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
