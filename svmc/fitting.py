"""`svmc.fit`."""

import hashlib
import logging
import platform
import time
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np

from svmc.data import Directions
from svmc.gp.basis import TOLERANCE
from svmc.inference.driver import sample
from svmc.inference.settings import Settings
from svmc.models import Model
from svmc.models.base import check_model
from svmc.results.fit import Fit, check_data

log = logging.getLogger("svmc")


def fit(
    model: Model,
    data: Directions,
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
    tolerance: float = TOLERANCE,
) -> Fit:
    """Draw from the posterior of `model` given `data`.

    Args:
        warmup: Sweeps of adaptation, rounded up to a multiple of 25; by default as many as needed.
        draws: Draws a chain; by default until the diagnostics pass, or 16,000 sweeps.
        sampler: "default", or "paper" for the published sweep with no joint move.
        checkpoint: A file in which the run is saved as it goes, and from which the same call
            resumes to the same draws. It is left for you to delete.
        chain_method: "threads", "vmap", "shard" (over several devices), or "auto".
        device: "cpu", "gpu" or "auto".
        precision: "float64" or "float32".
        tolerance: The share of the fields' prior variance that the basis may leave out.
    """
    start = time.perf_counter()
    check_model(model)
    check_data(data)
    settings = Settings(
        chains, warmup, draws, seed, sampler, chain_method, precision, device, tolerance
    )
    record: dict = {"settings": asdict(settings), "versions": _versions(), "data_hash": _hash(data)}
    model, drawn, modes = sample(model, data, settings, progress, checkpoint, record["data_hash"])
    result = Fit._of(model, data, record, drawn, modes)
    log.log(logging.INFO if result.converged else logging.WARNING, "%s", result.verdict)
    for caution in result.cautions:
        log.warning("%s", caution)
    record["seconds"] = time.perf_counter() - start
    return result


def _hash(data: Directions) -> str:
    digest = hashlib.sha256(repr(data.locations.shape).encode())
    for array in (data.locations, data.directions):
        digest.update(np.ascontiguousarray(array, "<f8").tobytes())
    return digest.hexdigest()


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("svmc", "jax", "jaxlib", "blackjax", "numpyro", "optax", "numpy", "scipy"):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
