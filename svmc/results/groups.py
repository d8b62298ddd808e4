"""A fit's draws in ArviZ's layout."""

from typing import Any

import numpy as np
import xarray as xr

from svmc.data import Directions
from svmc.inference.sweep import Trace
from svmc.models import Model

DRAW = ("chain", "draw")
COMPONENT = (*DRAW, "component")


def arviz_groups(
    model: Model, data: Directions, trace: Trace, matched: dict[str, np.ndarray]
) -> dict[str, xr.Dataset]:
    """Every group but the pointwise likelihood."""
    posterior: dict[str, tuple] = {}
    if matched["weight"].shape[-1] == 1:
        posterior["weight"] = (COMPONENT, matched["weight"][..., 0])
    posterior["nu"] = (COMPONENT, matched["nu"])
    if "mean" in trace:
        posterior["mean_direction"] = ((*COMPONENT, "axis"), matched["mean_direction"][..., 0, :])
    for name in ("omega", "sigma"):
        if name in matched:
            draws = matched[name]
            if draws.shape[-1] == 1:
                posterior[name] = (DRAW, draws[..., 0])
            else:
                posterior[name] = (
                    COMPONENT if draws.shape[-1] == model.K else (*DRAW, "field"),
                    draws,
                )
    stats = {k: (DRAW, v) for k, v in trace.items() if v.ndim == 2}
    groups = {
        "posterior": xr.Dataset(posterior),
        "sample_stats": xr.Dataset(stats),
        "observed_data": xr.Dataset({"y": (("observation", "axis"), data.directions)}),
        "constant_data": xr.Dataset({"x": (("observation", "coordinate"), data.locations)}),
    }
    return {
        name: group.assign_coords({dim: np.arange(size) for dim, size in group.sizes.items()})
        for name, group in groups.items()
    }


def for_arviz(groups: dict[str, xr.Dataset]) -> Any:
    """A DataTree for ArviZ 1, and an InferenceData before it."""
    import arviz  # slow to import, and a fit has no other need of it

    tree = xr.DataTree.from_dict(groups)
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
