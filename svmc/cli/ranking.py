"""The ranking of a sweep's jobs, from their summaries alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from svmc.cli.config import Config, canonical, flatten
from svmc.cli.folder import INCIDENTAL

PERIODS = ("data.start", "data.end")
STATUSES = ("converged", "several modes", "not converged")  # best first
CLOSE = 2  # standard errors within which a lead is not clear


class Ranking(NamedTuple):
    """`table` has a row for each job; `overall`, for settings that ran in every period."""

    table: pd.DataFrame
    overall: pd.DataFrame
    notes: list[str]


def rank(summaries: dict[str, Config]) -> Ranking:
    """Rank jobs, given by name, within each group that has the same data and split."""
    flat = [flatten(summary["config"]) for summary in summaries.values()]
    keys = [key for key in _varying(flat) if key not in (*INCIDENTAL, "data_hash")]
    about_data = [key for key in keys if key.partition(".")[0] == "data" and key not in PERIODS]
    about_model = [key for key in keys if key.partition(".")[0] != "data"]
    rows = [
        {
            "name": name,
            "group": _label(config, about_data, " to ".join(map(str, summary["periods"]))),
            "settings": _label(config, about_model) or f"model={config['model']}",
            **{key: summary["score"][key] for key in ("elpd", "se")},
            "elpd_diff": np.nan,
            "se_diff": np.nan,
            "joint": summary["score"]["joint"],
            **{key: summary[key] for key in ("converged", "max_rhat", "min_ess", "seconds")},
            "status": status(summary),
            **{key: summary[key] for key in ("n_train", "n_test", "data_hash")},
            **{key: config.get(key) for key in keys},
            "series": _label(config, about_data),
            "pointwise": np.array(summary["pointwise"], float),
        }
        for (name, summary), config in zip(summaries.items(), flat, strict=True)
    ]
    table = pd.DataFrame(rows, dtype=object).astype(
        dict.fromkeys(("elpd", "se", "joint", "max_rhat", "min_ess", "seconds"), float)
        | {"converged": bool, "n_train": int, "n_test": int}
    )
    table["group"] = _distinct_groups(table)
    table = table.sort_values(["group", "elpd"], ascending=[True, False], ignore_index=True)
    groups = [_against_best(group) for _, group in table.groupby("group")]
    notes = [_winner(group) for group in groups]
    if len(groups) > 1:
        notes.insert(0, f"The jobs used {len(groups)} sets of data, which are ranked apart.")
    periods = {name: canonical(summary["periods"]) for name, summary in summaries.items()}
    overall, more = _overall(table.assign(periods=table["name"].map(periods)))
    return Ranking(pd.concat(groups).drop(columns=["series", "pointwise"]), overall, notes + more)


def status(summary: Config) -> str:
    """A summary of format 1 has only the flag."""
    return summary.get("status", "converged" if summary["converged"] else "not converged")


def labels(summaries: dict[str, Config]) -> list[str]:
    """For each job, the settings in which it differs from the others."""
    flat = [flatten(summary["config"]) for summary in summaries.values()]
    keys = [key for key in _varying(flat) if key not in (*INCIDENTAL, "data_hash")]
    return [_label(config, keys) or f"model={config['model']}" for config in flat]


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
    """One label for each data hash. The hash tells apart data that the settings do not."""
    labels = table.groupby("data_hash")["group"].first().replace("", "all jobs")
    clash = labels.duplicated(keep=False)
    labels[clash] = [f"{label} (data {hash[:6]})" for hash, label in labels[clash].items()]
    return table["data_hash"].map(labels)


def _against_best(group: pd.DataFrame) -> pd.DataFrame:
    """A job of format 1 with no hold-out has no scores, where later ones have."""
    scores = pd.DataFrame(list(group["pointwise"]), group.index)
    gaps = scores - scores.iloc[0]
    se = np.sqrt(gaps.shape[1]) * gaps.std(axis=1)
    return group.assign(elpd_diff=group["elpd"] - group["elpd"].iloc[0], se_diff=se)


def _winner(group: pd.DataFrame) -> str:
    best, rest = group.iloc[0], group.iloc[1:]
    where = "" if best["group"] == "all jobs" else f" for {best['group']}"
    if np.isnan(best["elpd"]):
        return f"There is no ranking{where}: no held-out score. Set data.holdout above 0."
    words = f"Best{where}: {best['settings']} ({best['name']})."
    if close := int((-rest["elpd_diff"] <= CLOSE * rest["se_diff"]).sum()):
        words += f" Within {CLOSE} standard errors of it: {close} of the other {len(rest)}."
    return words + _doubt(group)


def _doubt(ranked: pd.DataFrame) -> str:
    if (usable := ranked["status"] != "not converged").iloc[0]:
        return ""
    sound = ranked["settings"][usable]
    instead = f"The best that is usable is {sound.iloc[0]}" if len(sound) else "None is usable"
    return f" It has NOT converged, so its lead is in doubt. {instead}."


def _overall(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """For data that differ only in their periods: each setting's score over all of them.

    A period's elpd per scored move is weighted by its number of moves.
    """
    tables, notes = [], []
    for series, jobs in table.dropna(subset="elpd").groupby("series"):
        if not 1 < (count := jobs["group"].nunique()) == jobs["periods"].nunique():
            continue
        jobs = jobs.drop_duplicates(["group", "settings"])
        moves = jobs["n_train"] + jobs["n_test"]
        each = jobs.assign(moves=moves, total=moves * jobs["pointwise"].map(np.mean))
        sums = each.groupby("settings", as_index=False).agg(
            periods=("group", "size"),
            moves=("moves", "sum"),
            elpd_per_move=("total", "sum"),
            converged=("converged", "all"),
            status=("status", lambda each: max(each, key=STATUSES.index)),
        )
        sums["elpd_per_move"] /= sums["moves"]
        whole = sums[sums["periods"] == count].sort_values("elpd_per_move", ascending=False)
        where = f"over the {count} pairs of periods{f' of {series}' if series else ''}"
        if len(whole):
            best = whole["settings"].iloc[0]
            notes.append(f"Best {where}, weighted by observations: {best}.{_doubt(whole)}")
            tables.append(whole.assign(data=series))
        if partial := sums["settings"][sums["periods"] < count].tolist():
            notes.append(f"Not ranked {where}, for lack of a job in each: {'; '.join(partial)}.")
    return pd.concat(tables) if tables else pd.DataFrame(), notes
