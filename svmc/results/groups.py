"""A fit's draws in ArviZ's layout."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from svmc.gp.kernels import SCALES
from svmc.inference.diagnostics import with_average
from svmc.inference.state import Trace
from svmc.results.summary import in_row_order

DRAW = ("chain", "draw")
COMPONENT = (*DRAW, "component")
ARVIZ_NAMES = {"joint_acceptance": "acceptance_rate", "leapfrogs": "n_steps"}
SLASH = "\N{DIVISION SLASH}"  # stands for "/" in a name, which NetCDF keeps for its groups


def arviz_groups(
    K: int,
    x: np.ndarray,
    y: np.ndarray,
    trace: Trace,
    matched: dict[str, np.ndarray],
    parts: Sequence[str] | None,
) -> dict[str, xr.Dataset]:
    """Every group but the pointwise likelihood. The posterior has all that is diagnosed."""
    posterior: dict[str, tuple] = {}
    for quantity in in_row_order(matched):
        name, draws = quantity.replace("/", SLASH), matched[quantity]
        first = COMPONENT if draws.shape[2] == K else (*DRAW, f"{name}_entry")
        is_scale = name in SCALES or name.endswith("amplitude")
        if draws.ndim == 3 or (is_scale and draws.shape[3:] == (1,)):
            posterior[name] = _scale(name, draws.reshape(*draws.shape[:3]), K)
        elif draws.shape[3] == 1:  # the same at every location
            last = "axis" if name == "mean_direction" else f"{name}_term"
            posterior[name] = ((*first, last)[: draws.ndim - 1], draws[:, :, :, 0])
        else:
            last = "part" if draws.shape[-1] == x.shape[1] else f"{name}_term"
            last = "axis" if name == "mean_direction" else last
            *average, local = with_average(name, draws)
            posterior[f"local_{name}"] = ((*first, "location", last)[: draws.ndim], local)
            if average:
                posterior[name] = ((*first, last)[: draws.ndim - 1], average[0][:, :, :, 0])
    stats = {name: (DRAW, draws) for name, draws in (trace.stats | {"lp": trace.lp}).items()}
    stats |= {theirs: stats[ours] for ours, theirs in ARVIZ_NAMES.items() if ours in stats}
    groups = {
        "posterior": _without_lone_entries(xr.Dataset(posterior)),
        "sample_stats": xr.Dataset(stats),
        "observed_data": xr.Dataset({"y": (("observation", "axis"), y)}),
        "constant_data": xr.Dataset({"x": (("observation", "coordinate"), x)}),
    }
    named: dict[Hashable, list] = {"part": list(parts), "coordinate": list(parts)} if parts else {}
    return {
        name: group.assign_coords({k: named.get(k, np.arange(n)) for k, n in group.sizes.items()})
        for name, group in groups.items()
    }


def _without_lone_entries(posterior: xr.Dataset) -> xr.Dataset:
    """What the components share needs no axis in place of theirs."""
    sizes = posterior.sizes.items()
    return posterior.squeeze([dim for dim, n in sizes if n == 1 and str(dim).endswith("_entry")])


def _scale(name: str, draws: np.ndarray, K: int) -> tuple:
    """A learned scale, from (chain, draw, kernel or entry)."""
    if draws.shape[-1] == 1:
        return DRAW, draws[..., 0]
    entry = "field" if name in SCALES else f"{name}_entry"
    return COMPONENT if draws.shape[-1] == K else (*DRAW, entry), draws


def import_arviz() -> Any:
    """Import ArviZ, which is slow, without its daily notice of changes."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz
    return arviz


def for_arviz(groups: dict[str, xr.Dataset]) -> Any:
    """A DataTree for ArviZ 1, and an InferenceData before it."""
    arviz, tree = import_arviz(), xr.DataTree.from_dict(groups)
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
