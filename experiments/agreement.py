"""Whether two fits drew from one posterior, and small problems on which to ask that."""

from typing import Any

import numpy as np

import svmc
from experiments.cases import JOIN, small_panel, small_side_table
from svmc.inference.diagnostics import effective_size

LIMIT = 4.5  # Monte Carlo standard errors


def problem(name: str) -> tuple[Any, Any]:
    """Return a model with one mode, and data whose size no small number of devices divides."""
    if name == "Flow":
        panel = svmc.read_panel(small_panel(23, 4), unit="unit", period="year")
        return svmc.Flow(), panel.join(small_side_table(23), **JOIN)
    kernel = svmc.SquaredExponential(0.7, 0.5)
    truth = svmc.SvMc(2, kernel, [[0, 2], [0, -2]])
    data = svmc.simulate(truth, 151, weight=[0.4, 0.6], rho=[5, 9], seed=0)
    return {"SvM-c": truth, "SvM-a": svmc.SvMa(1, kernel)}[name], data


def largest_z(fit: svmc.Fit, other: svmc.Fit) -> float:
    """Of the differences in every watched quantity's mean and variance."""
    ours, theirs = (_watched(each) for each in (fit, other))
    varies = np.ptp(theirs, axis=(0, 1)) > 0
    ours, theirs = (x[..., varies] - theirs[..., varies].mean(axis=(0, 1)) for x in (ours, theirs))
    return float(max(np.abs(_z(ours**power, theirs**power)).max() for power in (1, 2)))


def _watched(fit: svmc.Fit) -> np.ndarray:
    named = sorted(fit.idata.posterior.data_vars.items())
    return np.concatenate([x.to_numpy().reshape(*x.shape[:2], -1) for _, x in named], axis=-1)


def _z(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    squared_errors = [x.var(axis=(0, 1)) / effective_size(x) for x in (ours, theirs)]
    return (ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / np.sqrt(sum(squared_errors))
