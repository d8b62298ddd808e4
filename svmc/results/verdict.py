"""A fit's status, and its cautions, in words."""

import numpy as np
import pandas as pd

from svmc.data import Directions
from svmc.inference.diagnostics import MAX_RHAT, MIN_ESS
from svmc.inference.driver import Draws
from svmc.inference.modes.status import MOST, Mode
from svmc.models.priors import GaussianProcess
from svmc.results.weighing import NOTABLE_SHARE, Dispute

COLLAPSED = 0.1  # typical |z|, as a share of what the prior expects
TIED_NU = 14.0  # an angular spread of about a thousandth of a radian
STUCK = 0.1  # an acceptance rate
USUAL_SWEEPS = 500  # a chain, before which a run with default settings is not even judged
METHODS = {
    "mass": "their estimated mass",
    "stacking": "stacking",
    "visits": "the time spent in each",
}
SUBJECTS = {"mean_direction": "direction", "nu": "concentration"}


def converged(mode: Mode) -> str:
    return (
        f"Converged: R-hat is at most {mode.rhat:.3f} and the ESS, bulk and tail, at least "
        f"{mode.ess:.0f}."
    )


def several_modes(modes: list[Mode], disputed: str) -> str:
    sound = [mode for mode in modes if mode.sound]
    notable = [f"{mode.share:.0%}" for mode in modes if mode.share >= NOTABLE_SHARE]
    rest = f", the rest under {NOTABLE_SHARE:.0%} each" if len(notable) < len(modes) else ""
    shares = ", ".join(notable) + rest
    brief = sum(mode.share for mode in modes if not mode.sound)
    aside = (
        f" Modes with {brief:.0%} of the weight were seen only briefly." if brief >= 0.005 else ""
    )
    if loose := sum(mode.share for mode in modes if mode.judged_by == "predictions"):
        aside += (
            f" In modes with {loose:.0%} of the weight, only the predictions have converged, for "
            f"{MOST:.0%} of the moves or more: the components keep shifting there."
        )
    return (
        f"Several modes: the chains mix well within explanations that they rarely or never cross "
        f"between (R-hat at most {max(mode.rhat for mode in sound):.3f}, ESS "
        f"{sum(mode.ess for mode in sound):.0f} in all). Predictions and scores can be used: they "
        f"weigh the {len(modes)} modes ({shares}) by {METHODS[modes[0].method]}.{aside} {disputed} "
        "Fit.mode(i) shows each mode by itself; more draws will not choose between them."
    )


def in_dispute(disputes: list[Dispute], probes: Directions) -> str:
    """What the modes agree on, and where they do not."""
    subjects: dict[str, list[str]] = {}
    for name, k, probe in disputes:
        owner = "the model" if k is None else f"component {k}"
        local = [d.probe for d in disputes if d.component == k and d.probe is not None]
        where = "" if probe is None else f" near {place(probes, local[0])}"
        subjects.setdefault(owner + where, []).append(SUBJECTS.get(name, name.replace("_", " ")))
    if not subjects:
        return "They differ only slightly."
    listed = "; ".join(f"{owner} ({', '.join(names)})" for owner, names in sorted(subjects.items()))
    return f"They agree except for {listed}."


def place(probes: Directions, i: int | None) -> str:
    if probes.parts:
        return f"the shares ({', '.join(f'{x:.0%}' for x in probes.locations[i])})"
    return f"({', '.join(f'{x:.4g}' for x in probes.locations[i])})"


def not_converged(table: pd.DataFrame, draws: Draws, settings: dict, spare: bool) -> str:
    """What fails, its likely cause, and what to try."""
    rhat, ess = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min().min()
    if np.isnan(rhat):
        need = "at least two chains" if settings["chains"] == 1 else "more draws"
        return f"NOT converged: the diagnostics need {need}. Try the default settings."
    worst, trace = table["r_hat"].idxmax(), draws.trace
    rates = [x.mean(axis=1).min() for name, x in trace.stats.items() if name.endswith("acceptance")]
    default_run = "the default settings (warmup=None, draws=None), which go on until they pass"
    if min(rates, default=1) < STUCK and trace.lp.shape[1] >= 25:
        cause, remedy = "A chain hardly moves", "a longer warm-up, or a smoother kernel"
    elif settings["draws"] is not None and (settings["draws"] < USUAL_SWEEPS or rhat < 1.1):
        cause, remedy = "The run is too short", default_run
    elif settings["draws"] is not None:
        cause, remedy = "The chains disagree, and have not been given time to settle", default_run
    elif spare:
        cause, remedy = "A spare component wanders", "a smaller K"
    else:
        cause, remedy = f"The chains move slowly in {worst}", "more draws, or a smoother kernel"
    if settings["sampler"] == "paper":
        remedy = f"the default sampler, which mixes far faster; or {remedy}"
    return (
        f"NOT converged: R-hat reaches {rhat:.3f} at {worst} (at most {MAX_RHAT} is needed) and "
        f"the ESS falls to {ess:.0f} (at least {MIN_ESS}). {cause}. Do not rely on these results. "
        f"Try {remedy}."
    )


def dropped_chains(draws: Draws) -> list[str]:
    """What warm-up left behind, if anything."""
    if not (dropped := draws.dropped):
        return []
    which = "1 chain was" if len(dropped) == 1 else f"{len(dropped)} chains were"
    return [
        f"During warm-up, {which} dropped from a mode of negligible mass, at least "
        f"{min(each.behind for each in dropped):.0f} log units behind the best, and went on from "
        "another chain's position."
    ]


def spare_components(spare: np.ndarray) -> list[str]:
    return [
        f"Component {k} is spare: it may hold almost no moves, so its direction is no finding. "
        "A smaller K should do as well."
        for k in np.flatnonzero(spare)
    ]


def degeneracies(
    nu: np.ndarray, gp: GaussianProcess | None, fields: np.ndarray | None
) -> list[str]:
    """Things that deserve a look even in a converged run. `nu` and `fields` are at the probes."""
    notes = [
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
