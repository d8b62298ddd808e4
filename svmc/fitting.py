"""`svmc.fit` and `svmc.load`."""

import logging
from pathlib import Path
from typing import Any

import svmc.flow.fit
import svmc.results.directions  # noqa: F401
from svmc.inference.settings import Settings
from svmc.models import Model
from svmc.models.base import check_model
from svmc.results import storage
from svmc.results.fit import Fit
from svmc.support.messages import log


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
    result = Fit.kind_for(model).sample(model, data, settings, progress, checkpoint)
    log.log(logging.INFO if result.converged else logging.WARNING, "%s", result.verdict)
    for caution in result.cautions:
        log.warning("%s", caution)
    return result


def load(path: str | Path) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or any earlier one."""
    stored = storage.read(path)
    return stored.as_a(Fit.kind_for(stored.model))
