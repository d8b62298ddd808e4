"""Joint paths of every unit's shares."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from svmc.data.compositions import Compositions
from svmc.data.history import History
from svmc.flow.reported import Reported
from svmc.flow.totals import Groups, Weighting
from svmc.support import display
from svmc.support.digits import beside
from svmc.support.errors import InputError, check_positive
from svmc.support.memory import require_memory
from svmc.support.messages import counted, listing, log, quote


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Paths of shares. `draws` is (draw, unit, step, part), and a draw is one path of all units."""

    draws: xr.DataArray
    history: History  # the past of its units
    reported: Reported | None = None  # in a nowcast, the rows that are known
    group_weighting: Weighting | None = None  # if its units are totals

    @classmethod
    def of(cls, shares: np.ndarray, history: History, **more: Any) -> Self:
        """Label shares (draw, unit, step, part), whose steps follow the history's last period."""
        periods = history.calendar.next_periods(shares.shape[2])
        coords = {
            "draw": np.arange(len(shares)),
            "unit": history.units,
            "step": np.arange(1, len(periods) + 1),
            "part": list(history.parts),
        }
        draws = xr.DataArray(shares, coords, tuple(coords), name="share")
        return cls(draws.assign_coords(period=("step", periods)), history, **more)

    @cached_property
    def weighting(self) -> Weighting:
        return self.group_weighting or Weighting.of(self.history, self.reported)

    def total(self, by: str | None = None) -> Self:
        """The shares of each group in the joined column `by`, or else of the whole.

        Units count with their joined weights, or else their reported or last totals. Where the
        rows are shares and there is no weight, each counts once, in the "average unit".
        """
        return self._grouped(by, self.weighting)

    def average(self) -> Self:
        """The shares of the average unit, for which each counts once."""
        return self._grouped(None, Weighting.equal(self.history, self.reported))

    def _grouped(self, by: str | None, weighting: Weighting) -> Self:
        history, groups = self.history, Groups.of(self.history, by, weighting)
        amounts, past = (
            groups.sums(self.draws.values, weighting.weights),
            groups.sums(weighting.past),
        )
        return self.of(
            amounts / amounts.sum(axis=-1, keepdims=True),
            History(Compositions.of_array(history.parts, groups.names, history.calendar, past)),
            group_weighting=weighting._replace(
                weights=groups.members @ weighting.weights, past=past
            ),
        )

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
        return self.history.side.named(table)

    def __repr__(self) -> str:
        draws, units = self.draws.shape[:2]
        return (
            f"<Forecast: {counted(draws, 'path')} of {counted(units, 'unit')}; "
            f"periods {listing(self.draws['period'].values.tolist())}; "
            f"parts {listing(self.history.parts)}>"
        )

    def _repr_html_(self) -> str:
        table = self.average().table().drop(columns=["unit", "step"])
        width = 100 * (table["high"] - table["low"]) / 4
        for name in ("mean", "low", "high"):
            table[name] = (100 * table[name]).combine(width, beside) + "%"
        return display.html(repr(self)[1:-1], "The average unit, with 90% intervals:", table)


def require_room(history: History, draws: int, steps: int) -> None:
    require_memory(
        24 * draws * steps * history.amounts[0].size,
        f"Holding {draws:,} paths of {len(history.units):,} units over {steps:,} steps",
        "Use fewer draws or a shorter horizon.",
    )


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
                log.warning("%s Such a unit keeps its last value.", fault)
