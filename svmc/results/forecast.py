"""Joint paths of every unit's shares."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from svmc import display
from svmc.data.history import History
from svmc.digits import beside
from svmc.errors import InputError, check_positive
from svmc.messages import counted, listing, log, quote
from svmc.results.totals import Groups


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """`draws` has shares (draw, unit, step, part). One draw is one path of all the units."""

    draws: xr.DataArray
    _history: History
    _reported: Collection[Any] = ()  # in a nowcast, the units whose shares are known

    @classmethod
    def _of(
        cls, shares: np.ndarray, history: History, periods: list[Any], reported: Collection = ()
    ) -> "Forecast":
        coords = {
            "draw": np.arange(len(shares)),
            "unit": history.units,
            "step": np.arange(1, len(periods) + 1),
            "part": list(history.parts),
        }
        draws = xr.DataArray(shares, coords, tuple(coords), name="share")
        return cls(draws.assign_coords(period=("step", periods)), history, reported)

    def total(self, by: str | None = None) -> "Forecast":
        """Of each group in the joined column `by`, or else of the whole.

        A total is the weighted mean of the shares of the units that were seen in the last period,
        or that have reported since.
        """
        history = self._history
        members = np.isin(history.units, list(self._reported))
        members[history.latest[1]] = True
        groups = Groups.of(history, by, members)
        shares = groups.means(self.draws.to_numpy())
        return Forecast._of(shares, groups.history(history), self.draws["period"].values.tolist())

    def table(self, level: float = 0.9) -> pd.DataFrame:
        """The `mean` of each share, and the ends, `low` and `high`, of its central interval."""
        if check_positive("level", level) >= 1:
            raise InputError(f"level is a probability, such as 0.9, not {level!r}.")
        shares = self.draws.to_numpy()
        low, high = np.quantile(shares, [(1 - level) / 2, (1 + level) / 2], axis=0)
        unit, step, part = np.indices(low.shape).reshape(3, -1)
        names = {"unit": unit, "step": step, "period": step, "part": part}
        columns = {name: self.draws[name].to_numpy()[at] for name, at in names.items()}
        numbers = {"mean": shares.mean(axis=0), "low": low, "high": high}
        table = pd.DataFrame(columns | {name: x.ravel() for name, x in numbers.items()})
        return self._history.side.named(table)

    def __repr__(self) -> str:
        draws, units = self.draws.shape[:2]
        return (
            f"<Forecast: {counted(draws, 'path')} of {counted(units, 'unit')}; "
            f"periods {listing(self.draws['period'].values.tolist())}; "
            f"parts {listing(self._history.parts)}>"
        )

    def _average(self) -> "Forecast":
        """Of the average unit: the mean of the units seen in the last period, each counted once."""
        average = self.draws.isel(unit=self._history.latest[1]).mean("unit", keepdims=True)
        return replace(self, draws=average.assign_coords(unit=["average"]))

    def _repr_html_(self) -> str:
        table = self._average().table().drop(columns=["unit", "step"])
        width = 100 * (table["high"] - table["low"]) / 4
        for name in ("mean", "low", "high"):
            table[name] = (100 * table[name]).combine(width, beside) + "%"
        return display.html(repr(self)[1:-1], "The average unit, with 90% intervals:", table)


def require_known_ahead(history: History, horizon: int) -> None:
    """What is known ahead must be there for most of the units seen in the last period."""
    side, active = history.side, history.units[history.latest[1]]
    columns = [column for column in side.columns if column.known_ahead]
    for step, period in enumerate(history.calendar.next_periods(horizon) if columns else (), 1):
        row = history.side_row(history.time[-1] + step)
        for column in columns:
            lacking = active[~column.given(column.at(row, side.find(active)))]
            fault = (
                f"{quote(column.heading)} is known ahead, but the joined table lacks its value in "
                f"period {quote(period)} for {counted(len(lacking), 'unit')}: "
                f"{listing(lacking, 5)}."
            )
            if 2 * len(lacking) > len(active):
                raise InputError(
                    f"{fault} Add rows for that period, shorten the horizon, or join the column as "
                    "a plain covariate."
                )
            if len(lacking):
                log.warning("%s Such a unit is taken as average.", fault)
