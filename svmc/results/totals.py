"""Weighted mean shares of groups of units."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from svmc.data.history import History
from svmc.data.side import COVARIATE, GROUP, WEIGHT, Column
from svmc.errors import InputError
from svmc.geometry import Floats
from svmc.messages import find, quote

WHOLE, NO_GROUP = "all", "(none)"


class Groups(NamedTuple):
    names: np.ndarray
    weights: csr_array  # (group, unit)

    @classmethod
    def of(cls, history: History, by: str | None, members: np.ndarray) -> Self:
        """Of the units that are `members`. A group whose weights are all 0 is left out."""
        weights = weights_of(history) * members
        if not len(units := np.flatnonzero(weights)):
            raise InputError("Every unit's weight is 0, so there is no total.")
        names, codes = np.unique(_labels(history, by)[units], return_inverse=True)
        return cls(names, csr_array((weights[units], (codes, units)), (len(names), len(weights))))

    def sums(self, values: Floats) -> Floats:
        """From (any, unit, ...) to (any, group, ...)."""
        by_unit = values.swapaxes(0, 1)
        sums = self.weights @ by_unit.reshape(len(by_unit), -1)
        return sums.reshape(-1, *by_unit.shape[1:]).swapaxes(0, 1)

    def means(self, shares: Floats) -> Floats:
        sums = self.sums(shares)
        return sums / sums.sum(axis=-1, keepdims=True)

    def history(self, of_units: History) -> History:
        """With today's members and weights. In each period, the members that were seen count."""
        with np.errstate(invalid="ignore"):
            amounts = self.means(np.nan_to_num(of_units.shares))
        amounts *= self.weights.sum(axis=1)[:, None]
        parts, calendar = of_units.parts, of_units.calendar
        return Totals(parts, calendar.periods, self.names, amounts, calendar=calendar)


class Totals(History):
    """Its amounts add up to each group's weight, by which a total of totals is weighted."""

    counts = True

    def __post_init__(self) -> None:
        """Groups need not have moved, since nothing is fitted to them."""


def weights_of(history: History) -> Floats:
    """The joined weight; or else a unit's last total where amounts are counts; or else 1."""
    for column in history.side.having(WEIGHT):
        weights = history.side.latest(column, history.units)
        known = weights[~np.isnan(weights)]
        return np.nan_to_num(weights, nan=np.median(known) if len(known) else 1.0)
    if not history.counts:
        return np.ones(len(history.units))
    last = len(history.periods) - 1 - np.argmax(history.present[::-1], axis=0)
    return history.amounts[last, np.arange(len(last))].sum(axis=-1)


def weighting(history: History) -> str:
    """What `weights_of` gives, in words."""
    for column in history.side.having(WEIGHT):
        return f"Units are weighted by “{column.heading}”."
    return (
        "Units are weighted by their last totals." if history.counts else "Each unit counts once."
    )


def categories(history: History) -> list[Column]:
    """The joined columns by which totals can be taken."""
    return [column for column in history.side.having(GROUP, COVARIATE) if column.is_text]


def _labels(history: History, by: str | None) -> np.ndarray:
    """Each unit's group in the next period, as far as it is known."""
    if by is None:
        return np.full(len(history.units), WHOLE, object)
    if not (columns := categories(history)):
        raise InputError(
            f"Totals by {quote(by)} need that column: join it with Panel.join(..., groups=[...])."
        )
    headings, side = [column.heading for column in columns], history.side
    column = columns[find(by, headings, "column of groups", "What was joined")]
    following = history.side_row(history.time[-1] + 1)
    labels = column.at(following, side.find(history.units))
    labels = np.where(labels == "", side.latest(column, history.units), labels)
    return np.where(labels == "", NO_GROUP, labels)
