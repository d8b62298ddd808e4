"""The summary table, and what it means in words."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from svmc.inference.diagnostics import MAX_RHAT, MIN_ESS, diagnose
from svmc.models.priors import GaussianProcess

FEW_MEMBERS, SMALL_WEIGHT = 3, 0.005  # a component that may well have less than either is spare
COLLAPSED = 0.1  # typical |z|, as a share of what the prior expects
TIED_NU = 14.0  # an angular spread of about a thousandth of a radian
SEPARATE_MODES = 1.1
FIRST_ROWS = ("weight", "nu", "mean_direction", "omega", "sigma")


def in_row_order(names: Collection[str]) -> list[str]:
    return [name for name in FIRST_ROWS if name in names] + sorted(set(names) - set(FIRST_ROWS))


def summarise(quantities: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each quantity and component. Over locations, the diagnostics are the worst."""
    rows = {}
    for name in in_row_order(quantities):
        draws = quantities[name]
        for k in range(draws.shape[2]):
            own = draws[:, :, k].reshape(*draws.shape[:2], -1)
            row = dict.fromkeys(("mean", "sd", "2.5%", "97.5%", "ess_bulk", "r_hat"), np.nan)
            if name != "mean_direction":
                level = own.mean(axis=-1)
                low, high = np.quantile(level, [0.025, 0.975])
                row |= {"mean": level.mean(), "sd": level.std(), "2.5%": low, "97.5%": high}
            if (moving := np.ptp(own, axis=(0, 1)) > 0).any():
                health = diagnose(own[..., moving])
                row |= {"ess_bulk": health.ess.min(), "r_hat": health.rhat.max()}
            rows[f"{name}[{k}]"] = row
    return pd.DataFrame.from_dict(rows, orient="index")


def is_spare(weight: np.ndarray, n: int) -> np.ndarray:
    """Which components the data may well do without, from draws (chain, draw, K, probe)."""
    low = np.quantile(weight.mean(axis=-1), 0.025, axis=(0, 1))
    return (low < max(SMALL_WEIGHT, FEW_MEMBERS / n)) & (low < low.max())


def verdict(table: pd.DataFrame, converged: bool, chains: int, spare: bool, paper: bool) -> str:
    """Whether to trust the run, and if not, what to try."""
    rhat, ess = table["r_hat"].max(), table["ess_bulk"].min()
    if converged:
        return f"Converged: R-hat is at most {rhat:.3f} and the bulk ESS at least {ess:.0f}."
    if np.isnan(rhat):
        need = "at least two chains" if chains == 1 else "more draws"
        return f"NOT converged: the diagnostics need {need}. Try the default settings."
    advice = ["more draws (draws=None goes on until the diagnostics pass)"]
    reason = ""
    if rhat > SEPARATE_MODES:
        reason = " The chains disagree: the posterior may have several modes."
        advice = ["a smaller K", "a smaller omega or sigma", "a longer warm-up"]
    if spare:
        advice = list(dict.fromkeys(["a smaller K", *advice]))
    if paper:
        advice.insert(0, "the default sampler, which mixes far faster")
    return (
        f"NOT converged: R-hat reaches {rhat:.3f} at {table['r_hat'].idxmax()} (at most {MAX_RHAT} "
        f"is needed) and the bulk ESS falls to {ess:.0f} (at least {MIN_ESS}).{reason} "
        f"Do not rely on these results. Try {'; or '.join(advice)}."
    )


def cautions(
    nu: np.ndarray, spare: np.ndarray, gp: GaussianProcess | None, fields: np.ndarray | None
) -> list[str]:
    """Things that deserve a look even in a converged run. `nu` and `fields` are at the probes."""
    notes = [
        f"Component {k} is spare: it may hold almost no moves, so its direction is no finding. "
        "A smaller K should do as well."
        for k in np.flatnonzero(spare)
    ]
    notes += [
        f"Component {k} has shrunk onto tied directions (nu is {level:.0f}). Set aside duplicates "
        "and edge moves, or merge parts that are mostly zero."
        for k, level in enumerate(np.median(nu, axis=(0, 1, 3)))
        if level > TIED_NU
    ]
    if gp is not None and fields is not None:
        typical = np.median(np.linalg.norm(fields, axis=2), axis=(0, 2))
        if np.any(typical < COLLAPSED * np.linalg.norm(gp.mean, axis=1)):
            notes.append(
                f"A field has collapsed to |z| near {typical.min():.2f}: the data want directions "
                "that turn faster than the kernel allows. Try a smaller, fixed omega."
            )
    return notes
