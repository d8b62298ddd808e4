"""Totals of groups of units: which units count, for how much, and in which group."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from svmc.data.history import History
from svmc.data.side import COVARIATE, GROUP, WEIGHT, Column, SideTable
from svmc.geometry import Floats
from svmc.reading.feed.rows import Reported
from svmc.support.errors import InputError
from svmc.support.messages import find, listing, quote

WHOLE, AVERAGE, NO_GROUP = "all", "average unit", "(none)"


class Weighting(NamedTuple):
    """How much each unit counts in a total. One that has left the panel counts for nothing."""

    weights: Floats  # (unit,)
    past: Floats  # (period, unit, part): what each unit adds to the totals of earlier periods
    whole: str  # the name of the total of all units
    in_words: str
    adds_amounts: bool = False  # of the units whose weight is not 0

    @classmethod
    def of(cls, history: History, reported: Reported | None = None) -> Self:
        """Weigh by a joined weight; or else by the units' totals, unless their rows are shares."""
        average = cls.equal(history, reported)
        if not (columns := history.side.having(WEIGHT)) and not history.has_amounts:
            return average
        _refuse_units_without_a_whole_row(history)
        if not columns:
            words = "The units' amounts are added up, path by path."
            return cls(average.weights, standing_amounts(history), WHOLE, words, adds_amounts=True)
        weights, members = np.zeros(len(history.units)), average.weights > 0
        weights[members] = history.side.weights(history.units[members])
        words = f"Units are weighted by “{columns[0].heading}”."
        return cls(weights, weights[:, None] * average.past, WHOLE, words)

    @property
    def title(self) -> str:
        return "The total" if self.whole == WHOLE else "The average unit"

    @classmethod
    def equal(cls, history: History, reported: Reported | None = None) -> Self:
        """Count once each unit that has a row in the last period, or that has reported since."""
        amounts = standing_amounts(history)
        totals = amounts.sum(axis=-1, keepdims=True)
        members = totals[history.latest[0] :, :, 0].any(axis=0)
        if reported is not None:
            members[reported.units] = True
        shares = amounts / np.where(totals > 0, totals, 1)
        return cls(members.astype(float), shares, AVERAGE, "Each unit counts once.")


def standing_amounts(history: History) -> Floats:
    """Return the amounts, with a unit's last whole row in place of one that has a blank.

    They are 0 where a unit is absent, which it also is from the second row on that is all blank.
    """
    panel, amounts = history.panel, np.nan_to_num(history.amounts)
    blanks = np.zeros((len(panel.periods), len(panel.units)), int)
    blanks[panel.row_period, panel.row_unit] = np.isnan(panel.amounts).sum(axis=1)
    last_whole = amounts[0]
    for t, blank in enumerate(blanks[1:, history.numbers], 1):
        stands = (blank > 0) & ((blank < len(panel.parts)) | history.present[t - 1])
        amounts[t, stands] = last_whole[stands]
        last_whole = np.where(history.present[t, :, None], amounts[t], last_whole)
    return amounts


def _refuse_units_without_a_whole_row(history: History) -> None:
    panel = history.panel
    is_listed = (panel.row_period >= history.latest[0]) & (panel.amounts > 0).any(axis=1)
    if len(lacking := np.setdiff1d(panel.row_unit[is_listed], history.numbers)):
        raise InputError(
            f"Every row of {listing(panel.units[lacking])} has a blank, so there is no forecast of "
            "it, and a total would lack it. Fill in the blanks, read them as 0 with zero=[''], or "
            "leave such units out with the exclude option."
        )


class Groups(NamedTuple):
    names: np.ndarray
    members: csr_array  # (group, unit)

    @classmethod
    def of(cls, history: History, by: str | None, weighting: Weighting) -> Self:
        """Group the units that have a weight by a joined column, or else all together."""
        if not len(units := np.flatnonzero(weighting.weights)):
            raise InputError("Every unit's weight is 0, so there is no total.")
        everyone = np.full(len(history.units), weighting.whole, object)
        labels = everyone if by is None else _labels(history, by)
        names, codes = np.unique(labels[units], return_inverse=True)
        return cls(
            names, csr_array((np.ones(len(units)), (codes, units)), (len(names), len(labels)))
        )

    def sums(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Add up values (any, unit, ...), times weights that lack their last axis, by group."""
        weights = np.broadcast_to(1.0 if weights is None else weights, values.shape[:-1])
        pairs = zip(values, weights[..., None], strict=True)
        sums = [self.members @ (x * weight).reshape(len(x), -1) for x, weight in pairs]
        return np.reshape(sums, (len(values), -1, *values.shape[2:]))

    def side_table(self, history: History) -> SideTable:
        """Return the joined columns as they stand now, blank where a group's units differ."""
        groups, units = self.members.nonzero()

        def of_groups(column: Column) -> Column:
            by_group = pd.Series(history.side.latest(column, history.units[units])).groupby(groups)
            same = by_group.first().where(by_group.nunique() == 1, "" if column.is_text else np.nan)
            return Column(column.role, column.heading, same.to_numpy(column.values.dtype)[None])

        columns = history.side.having(GROUP, COVARIATE, WEIGHT)
        return SideTable(self.names, seen=1, columns=tuple(map(of_groups, columns)))


def categories(history: History) -> list[Column]:
    """Return the joined columns by which totals can be taken."""
    return [column for column in history.side.having(GROUP, COVARIATE) if column.is_text]


def _labels(history: History, by: str) -> np.ndarray:
    """Return each unit's group in the next period, as far as it is known."""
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
