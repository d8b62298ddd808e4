"""The ranking of a sweep's jobs, from their summaries alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from svmc.cli.config import Config, canonical, flatten
from svmc.cli.folder import DERIVED, INCIDENTAL

PERIODS = ("data.start", "data.end")
STATUSES = ("converged", "several modes", "not converged")  # best first
CLOSE = 2  # standard errors within which a lead is not clear
BACKTEST = ("energy", "energy_no_change", "error", "error_no_change", "coverage_90")
DIAGNOSTICS = ("converged", "max_rhat", "min_ess", "seconds")


class Result(NamedTuple):
    """How a job did, whether it is a fit or a forecast."""

    figures: dict[str, float | None]  # the first is what it is ranked by
    merit: float  # that figure, with the sign that makes higher better
    trial: str  # what else than the data must be the same, for two jobs to be compared
    method: str
    remedy: str  # for having no merit

    @classmethod
    def of(cls, summary: Config) -> "Result":
        return _backtested(summary) if "backtest" in summary else _scored(summary)


def _scored(summary: Config) -> Result:
    score, held_out = summary["score"], summary["n_test"]
    figures = {"elpd": score["elpd"], "se": score["se"], "elpd_diff": None, "se_diff": None}
    trial = "" if summary.get("scores_directions", True) else "models not of directions"
    if score.get("without_density"):
        trial = "Flow, which gives a part that stays at 0 a probability"
    return Result(
        figures | {"joint": score["joint"]},
        np.nan if score["elpd"] is None else score["elpd"],
        trial,
        f"{held_out} held-out moves" if held_out else "leave-one-out",
        "no held-out score. Set data.holdout above 0",
    )


def _backtested(summary: Config) -> Result:
    means = pd.DataFrame(summary["backtest"], columns=BACKTEST).astype(float).mean()
    trial = "horizon {horizon}, origins {origins}".format_map(summary["config"])
    remedy = "no backtest, which needs three periods and origins above 0"
    return Result(means.to_dict(), -means["energy"], trial, "backtest", remedy)


class Ranking(NamedTuple):
    """`table` has a row for each job; `overall`, for settings that ran in every period."""

    table: pd.DataFrame
    overall: pd.DataFrame
    notes: list[str]


def rank(summaries: dict[str, Config]) -> Ranking:
    """Rank jobs, given by name, within each group that has the same data and was tried alike."""
    flat = [flatten(summary["config"]) for summary in summaries.values()]
    keys = [key for key in _varying(flat) if key not in (*INCIDENTAL, *DERIVED)]
    jobs = zip(summaries.items(), flat, strict=True)
    table = pd.DataFrame([_row(*job, config, keys) for job, config in jobs], dtype=object)
    figures = {name for result in table["result"] for name in result.figures}
    table = table.astype(
        dict.fromkeys((*figures, "merit", "max_rhat", "min_ess", "seconds"), float)
        | {"converged": bool, "n_train": int, "n_test": int}
    )
    table["group"] = _distinct_groups(table)
    table = table.sort_values(["group", "merit"], ascending=[True, False], ignore_index=True)
    groups = [_against_best(group) for _, group in table.groupby("group")]
    notes = [_winner(group) for group in groups]
    if len(groups) > 1:
        notes.insert(0, f"The jobs used {len(groups)} sets of data, which are ranked apart.")
    overall, more = _overall(table)
    working = ["result", "merit", "basis", "series", "periods", "pointwise"]
    return Ranking(pd.concat(groups).drop(columns=working), overall, notes + more)


def _row(name: str, summary: Config, config: Config, varying: list[str]) -> Config:
    result, periods = Result.of(summary), " to ".join(map(str, summary["periods"]))
    about_data = [key for key in varying if key.partition(".")[0] == "data"]
    about_model = [key for key in varying if key not in (*about_data, "horizon", "origins")]
    series = [key for key in about_data if key not in PERIODS]
    return {
        "name": name,
        "group": ", ".join(filter(None, [_label(config, series, periods), result.trial])),
        "settings": _label(config, about_model) or f"model={config['model']}",
        **result.figures,
        **{key: summary[key] for key in DIAGNOSTICS},
        "status": status(summary),
        "cautions": " ".join(summary.get("cautions", ())),
        **{key: summary[key] for key in ("n_train", "n_test", "data_hash")},
        **{key: config.get(key) for key in varying},
        "result": result,
        "merit": result.merit,
        "basis": f"{summary['data_hash']} {result.trial}",
        "series": _label(config, series, result.trial),
        "periods": canonical(summary["periods"]),
        "pointwise": np.array(summary["pointwise"], float),
    }


def status(summary: Config) -> str:
    """A summary of format 1 has only the flag."""
    return summary.get("status", "converged" if summary["converged"] else "not converged")


def _varying(configs: list[Config]) -> list[str]:
    """The keys whose values differ among the jobs that have them."""
    values: dict[str, set[str]] = {}
    for config in configs:
        for key, value in config.items():
            if value is not None or key != "kernel":
                values.setdefault(key, set()).add(canonical(value))
    # A Matern kernel's name gives its smoothness, unless that was itself varied.
    pairs = {(c["kernel"], c["kernel.smoothness"]) for c in configs if "kernel.smoothness" in c}
    if len(pairs) == len(dict(pairs)):
        values.pop("kernel.smoothness", None)
    return [key for key, seen in values.items() if len(seen) > 1]


def _label(config: Config, keys: Sequence[str], first: str = "") -> str:
    given = [key for key in keys if config.get(key) is not None]
    return " ".join([first, *(f"{key.rpartition('.')[2]}={config[key]}" for key in given)]).strip()


def _distinct_groups(table: pd.DataFrame) -> pd.Series:
    """Name a group for each data hash and trial. The hash tells apart data whose settings agree."""
    labels = table.groupby("basis")["group"].first().replace("", "all jobs")
    clash = labels.duplicated(keep=False)
    labels[clash] = [f"{label} (data {hash[:6]})" for hash, label in labels[clash].items()]
    return table["basis"].map(labels)


def _against_best(group: pd.DataFrame) -> pd.DataFrame:
    """A job of format 1 with no hold-out has no scores, where later ones have."""
    if "elpd" not in group["result"].iloc[0].figures:
        return group
    scores = pd.DataFrame(list(group["pointwise"]), group.index)
    gaps = scores - scores.iloc[0]
    se = np.sqrt(gaps.shape[1]) * gaps.std(axis=1)
    return group.assign(elpd_diff=group["elpd"] - group["elpd"].iloc[0], se_diff=se)


def _winner(group: pd.DataFrame) -> str:
    best, rest = group.iloc[0], group.iloc[1:]
    where = "" if best["group"] == "all jobs" else f" for {best['group']}"
    if np.isnan(best["merit"]):
        return f"There is no ranking{where}: {best['result'].remedy}."
    words = f"Best{where}: {best['settings']} ({best['name']})."
    if close := int((best["merit"] - rest["merit"] <= CLOSE * rest.get("se_diff", np.nan)).sum()):
        words += f" Within {CLOSE} standard errors of it: {close} of the other {len(rest)}."
    return words + _doubt(group)


def _doubt(ranked: pd.DataFrame) -> str:
    if (usable := ranked["status"] != "not converged").iloc[0]:
        return ""
    sound = ranked["settings"][usable]
    instead = f"The best that is usable is {sound.iloc[0]}" if len(sound) else "None is usable"
    return f" It has NOT converged, so its lead is in doubt. {instead}."


def _overall(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Score each setting over all the sets of data that differ only in their periods.

    A period's elpd per scored move is weighted by its number of moves.
    """
    tables, notes = [], []
    for series, jobs in table[table["pointwise"].map(len) > 0].groupby("series"):
        if not 1 < (count := jobs["group"].nunique()) == jobs["periods"].nunique():
            continue
        jobs = jobs.drop_duplicates(["group", "settings"])
        moves = jobs["n_train"] + jobs["n_test"]
        variances = jobs["pointwise"].map(lambda terms: pd.Series(terms).sem() ** 2)
        totals = moves * jobs["pointwise"].map(np.mean)
        each = jobs.assign(moves=moves, total=totals, variance=moves**2 * variances)
        sums = each.groupby("settings", as_index=False).agg(
            periods=("group", "size"),
            moves=("moves", "sum"),
            elpd_per_move=("total", "sum"),
            se=("variance", lambda each: np.sqrt(each.sum(skipna=False))),
            converged=("converged", "all"),
            status=("status", lambda each: max(each, key=STATUSES.index)),
        )
        sums[["elpd_per_move", "se"]] = sums[["elpd_per_move", "se"]].div(sums["moves"], axis=0)
        whole = sums[sums["periods"] == count].sort_values("elpd_per_move", ascending=False)
        where = f"over the {count} pairs of periods{f' of {series}' if series else ''}"
        if len(whole):
            best = whole["settings"].iloc[0]
            notes.append(f"Best {where}, weighted by observations: {best}.{_doubt(whole)}")
            tables.append(whole.assign(data=series))
        if partial := sums["settings"][sums["periods"] < count].tolist():
            notes.append(f"Not ranked {where}, for lack of a job in each: {'; '.join(partial)}.")
    return pd.concat(tables) if tables else pd.DataFrame(), notes
