"""A fit's status and cautions, in words. A verdict says what can be used, and what to do."""

import math

import numpy as np
import pandas as pd

from svmc.data.observations import RowData
from svmc.inference.diagnostics import MAX_RHAT, MIN_ESS
from svmc.inference.driver import Draws
from svmc.inference.mcmc.stopping import PATIENCE
from svmc.inference.mcmc.warmup import WINDOWS
from svmc.inference.modes.status import Mode, well_mixed
from svmc.inference.state import Trace
from svmc.results.weighing import NOTABLE_SHARE, Dispute

COLLAPSED = 0.1  # typical |z|, as a share of what the prior expects
TIED_NU = 14.0  # an angular spread of about a thousandth of a radian
STUCK = 0.1  # an acceptance rate
USUAL_SWEEPS = 500  # a chain, before which a run with default settings is not even judged
DEFAULT_RUN = "the default settings (warmup=None, draws=None), which go on until they pass"
WARNING = "NOT converged, so do not rely on these results"
SUBJECTS = {"mean_direction": "direction", "nu": "concentration"}


def converged(mode: Mode) -> str:
    rhat, ess = math.ceil(1000 * mode.rhat) / 1000, math.floor(mode.ess)
    return f"Converged: R-hat is at most {rhat:.3f} and the ESS, bulk and tail, at least {ess}."


def several_modes(modes: list[Mode]) -> str:
    notable = [f"{mode.share:.0%}" for mode in modes if mode.share >= NOTABLE_SHARE]
    rest = [f"the rest under {NOTABLE_SHARE:.0%} each"] * (len(notable) < len(modes))
    return (
        f"Several modes: predictions and scores can be used, and weigh {len(modes)} explanations "
        f"({', '.join(notable + rest)}). Read the components of each by itself, with Fit.mode(i)."
    )


def unsettled_modes(modes: list[Mode], draws: Draws, settings: dict) -> str:
    fault = "two halves of them predict differently" if well_mixed(modes) else "mix slowly in some"
    remedy = DEFAULT_RUN if _is_short(settings) else _further(draws, modes[0].trace, settings)
    return f"{WARNING}: the chains are in {len(modes)} modes, and {fault}. Try {remedy}."


def _is_short(settings: dict) -> bool:
    """Whether a run was given less time than one with default settings has before it gives up."""
    is_cut_short = settings["draws"] is not None and settings["draws"] < PATIENCE
    return is_cut_short or (settings["warmup"] is not None and settings["warmup"] < sum(WINDOWS))


def _further(draws: Draws, chains: Trace, settings: dict) -> str:
    """Return what has not been tried. It never leads back to settings that have."""
    K = chains.watched.components["weight"].shape[2]
    remedies = [f"K = {K - 1}"] * (K > 1) + ["a larger omega"] * ("field" in chains.params)
    if settings["draws"] is None:
        remedies.append(f"draws={2 * max(chains.lp.shape[1] * draws.thin, PATIENCE)}")
    return ", or ".join(remedies) or "another model"


def in_dispute(disputes: list[Dispute], probes: RowData) -> str:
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


def place(probes: RowData, i: int | None) -> str:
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
    if min(rates, default=1) < STUCK and trace.lp.shape[1] >= 25:
        cause, remedy = "A chain hardly moves", "a longer warm-up, or a smoother kernel"
    elif _is_short(settings):
        is_early = trace.lp.shape[1] < USUAL_SWEEPS or rhat < 1.1
        unsettled = "The chains disagree, and have not been given time to settle"
        cause, remedy = "The run is too short" if is_early else unsettled, DEFAULT_RUN
    elif spare:
        cause, remedy = "A spare component wanders", "a smaller K"
    else:
        cause, remedy = "The chains move slowly", _further(draws, trace, settings)
    if settings["sampler"] == "paper":
        remedy = f"the default sampler, which mixes far faster; or {remedy}"
    return (
        f"{WARNING}: R-hat reaches {rhat:.3f} at {worst} (at most {MAX_RHAT} is needed) and the "
        f"ESS falls to {math.floor(ess)} (at least {MIN_ESS}). {cause}: try {remedy}."
    )


def divergences(trace: Trace) -> list[str]:
    if not (count := int(np.sum(trace.stats.get("diverging", 0)))):
        return []
    return [
        f"Of {trace.lp.size:,} draws, {count:,} came after a trajectory that diverged and was "
        "rejected. Where that is common, the chains may miss a narrow part of the posterior."
    ]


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


def tied_components(nu: np.ndarray) -> list[str]:
    """Caution of components that have shrunk onto ties, given draws of nu at the probes."""
    return [
        f"Component {k} has shrunk onto tied directions (nu is {level:.0f}). Set aside duplicates "
        "and edge moves, or merge parts that are mostly zero."
        for k, level in enumerate(np.median(nu, axis=(0, 1, 3)))
        if level > TIED_NU
    ]


def collapsed_fields(fields: np.ndarray, prior_mean: np.ndarray) -> list[str]:
    """Caution of fields that have shrunk toward 0, given draws of z at the probes."""
    typical = np.median(np.linalg.norm(fields, axis=2), axis=(0, 2))
    if not np.any(typical < COLLAPSED * np.linalg.norm(prior_mean, axis=1)):
        return []
    return [
        f"A field has collapsed to |z| near {typical.min():.2f}: the data want directions "
        "that turn faster than the kernel allows. Try a smaller, fixed omega."
    ]
