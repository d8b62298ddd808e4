"""The table of estimates and diagnostics."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from svmc.inference.diagnostics import diagnose, with_average
from svmc.support.digits import UNKNOWN, beside, two_digits

FEW_MEMBERS, SMALL_WEIGHT = 3, 0.005  # a component that may well have less than either is spare
COLUMNS = ("mean", "sd", "2.5%", "97.5%", "ess_bulk", "ess_tail", "r_hat")
FIRST_ROWS = ("weight", "nu", "mean_direction", "omega", "sigma")


def in_row_order(names: Collection[str]) -> list[str]:
    return [name for name in FIRST_ROWS if name in names] + sorted(set(names) - set(FIRST_ROWS))


def with_term_names(
    quantities: dict[str, np.ndarray], terms: dict[str, list[str]]
) -> dict[str, np.ndarray]:
    """Put each term of a parameter under its own name, such as `mean.last_move`."""
    named = {name: draws for name, draws in quantities.items() if name not in terms}
    for name in terms.keys() & quantities:
        draws = quantities[name]
        for i, term in enumerate(terms[name]):  # a shared term has one entry in place of K
            named[term] = draws[..., i] if draws.ndim > 3 else draws[..., [i]]
    return {name: draws for name, draws in named.items() if draws.size}


def summarise(quantities: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each quantity and component. Over locations, the diagnostics are the worst."""
    rows = {}
    for name in in_row_order(quantities):
        shown = with_average(name, draws := quantities[name])
        for k in range(draws.shape[2]):
            own = np.dstack([x[:, :, k].reshape(*draws.shape[:2], -1) for x in shown])
            row = dict.fromkeys(COLUMNS, np.nan)
            if draws.ndim < 5:  # a vector has no one value
                level = own[..., 0]
                low, high = np.quantile(level, [0.025, 0.975])
                row |= {"mean": level.mean(), "sd": level.std(), "2.5%": low, "97.5%": high}
            if (moving := np.ptp(own, axis=(0, 1)) > 0).any():
                health = diagnose(own[..., moving])
                row |= {"ess_bulk": health.bulk.min(), "ess_tail": health.tail.min()}
                row["r_hat"] = health.rhat.max()
            rows[f"{name}[{k}]"] = row
    return pd.DataFrame.from_dict(rows, orient="index")


def in_print(summary: pd.DataFrame) -> pd.DataFrame:
    """Write the summary as text, to the digits that mean something."""
    columns = {"Quantity": summary.index.to_series()}
    for name, title in zip(COLUMNS[:4], ("Mean", "SD", "2.5%", "97.5%"), strict=True):
        columns[title] = summary[name].combine(summary["sd"], beside)
    for name, title in {"ess_bulk": "Bulk ESS", "ess_tail": "Tail ESS"}.items():
        columns[title] = summary[name].map(two_digits, na_action="ignore")
    columns["R-hat"] = summary["r_hat"].map("{:.3f}".format, na_action="ignore")
    return pd.DataFrame(columns).astype(object).fillna(UNKNOWN)


def is_spare(weight: np.ndarray, n: int) -> np.ndarray:
    """Which components the data may well do without, from draws (chain, draw, K, probe)."""
    low = np.quantile(weight.mean(axis=-1), 0.025, axis=(0, 1))
    return (low < max(SMALL_WEIGHT, FEW_MEMBERS / n)) & (low < low.max())
