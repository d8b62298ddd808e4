"""The columns of a sweep's report: scores of fits, or backtests of forecasts."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from svmc.support.digits import UNKNOWN, beside

Cell = Callable[[Mapping[str, Any]], str]  # from a job's row of the ranking


class Columns(NamedTuple):
    explanation: str
    columns: dict[str, Cell]


def number(value: Any, form: str = ",.1f") -> str:
    return UNKNOWN if pd.isna(value) else format(value, form)


def _to_the_digits_of(error: str, key: str) -> Cell:
    return lambda job: beside(job[key], job[error])


def _with_no_change(key: str) -> Cell:
    return lambda job: f"{number(job[key], '#.3g')} ({number(job[f'{key}_no_change'], '#.3g')})"


SCORES = Columns(
    "The elpd is the log predictive density of held-out moves, or by leave-one-out; higher is "
    "better.",
    {
        "elpd": _to_the_digits_of("se", "elpd"),
        "SE": _to_the_digits_of("se", "se"),
        "Difference": _to_the_digits_of("se_diff", "elpd_diff"),
        "SE of difference": _to_the_digits_of("se_diff", "se_diff"),
        "Joint": _to_the_digits_of("se", "joint"),
    },
)
BACKTESTS = Columns(
    "These are means over each job's backtest, with those of no change in brackets. A lower energy "
    "score and error are better; the error is in points of share.",
    {
        "Energy score": _with_no_change("energy"),
        "Error": _with_no_change("error"),
        "In the 90% interval": lambda job: number(job["coverage_90"], ".0%"),
    },
)


def columns_of(group: pd.DataFrame) -> Columns:
    backtested = "energy" in group and group["energy"].notna().any()
    return BACKTESTS if backtested or "elpd" not in group else SCORES
