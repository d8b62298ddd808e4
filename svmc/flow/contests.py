"""Which part is the largest: its chance and margin in each unit, and the seats that it wins."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from svmc.data.history import History
from svmc.data.side import COVARIATE, GROUP, WEIGHT
from svmc.flow.intervals import ends_of
from svmc.geometry import Floats
from svmc.reading.labels import positions_among
from svmc.support.errors import InputError
from svmc.support.messages import find, label, listing, quote, suggestion

Worth: TypeAlias = str | Mapping[Any, float] | pd.Series | None


def wins(shares: Floats) -> Floats:
    """Return 1 for the largest part, along the last axis. Parts that tie divide it."""
    is_largest = shares == shares.max(axis=-1, keepdims=True)
    return is_largest / is_largest.sum(axis=-1, keepdims=True)


def chances(shares: Float[np.ndarray, "draw unit step part"], level: float) -> dict[str, Floats]:
    second, first = np.moveaxis(np.sort(shares)[..., -2:, None], -2, 0)
    margins = shares - np.where(shares == first, second, first)
    margin, low, high = np.quantile(margins, [0.5, *ends_of(level)], axis=0)
    return {"chance": wins(shares).mean(axis=0), "margin": margin, "low": low, "high": high}


def seats(
    shares: Float[np.ndarray, "draw unit step part"], worth: Floats, level: float
) -> dict[str, Floats]:
    won = np.array([np.tensordot(worth, wins(path), axes=1) for path in shares])
    low, high = np.quantile(won, ends_of(level), axis=0, method="inverted_cdf")
    majority = np.mean(won > worth.sum() / 2, axis=0)
    return {"mean": won.mean(axis=0), "low": low, "high": high, "majority": majority}


def worth_of(history: History, is_member: np.ndarray, worth: Worth) -> Floats:
    """Return each unit's seats. One that has left the panel has none, and any other needs some."""
    if worth is None:
        return is_member.astype(float)
    if not isinstance(worth, str | Mapping | pd.Series):
        raise InputError(f"worth is a joined column, or maps units to seats. It is {worth!r}.")
    given = _joined(history, worth) if isinstance(worth, str) else _mapped(history, dict(worth))
    numbers = np.where(is_member, pd.to_numeric(given, errors="coerce"), 0).astype(float)
    if len(lacking := history.units[~(np.isfinite(numbers) & (numbers >= 0))]):
        raise InputError(
            f"worth needs a number of seats, which may be 0, for {listing(map(str, lacking))}."
        )
    return numbers


def _joined(history: History, heading: str) -> np.ndarray:
    if not (columns := history.side.having(GROUP, COVARIATE, WEIGHT)):
        raise InputError(f"worth names {quote(heading)}, but no such column was joined.")
    column = columns[find(heading, [x.heading for x in columns], "column", "What was joined")]
    values = history.side.latest(column, history.units)
    if not (is_given := column.given(values)).all():
        raise InputError(
            f"{quote(column.heading)} has no one value for {listing(history.units[~is_given])}. A "
            "group's worth must be the same in all of its units."
        )
    return values


def _mapped(history: History, worth: dict[Any, Any]) -> np.ndarray:
    names, known = (np.array(list(map(label, x)), object) for x in (worth, history.units))
    units, values = positions_among(names, known), np.full(len(known), np.nan, object)
    if len(unknown := names[units < 0]):
        raise InputError(
            f"worth has {listing(unknown, 5)}, but the forecast has no such unit."
            + suggestion(unknown[0], known)
        )
    values[units] = list(worth.values())
    return values
