"""Joint paths of every unit's shares and amounts, and the difference between two sets of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from svmc.data.compositions import Compositions
from svmc.data.history import History
from svmc.flow import contests
from svmc.flow.intervals import mean_and_interval, tabulate
from svmc.flow.totals import Groups, Weighting
from svmc.geometry import Floats
from svmc.reading.feed.rows import Reported
from svmc.support import display, messages
from svmc.support.digits import beside
from svmc.support.errors import InputError, check_choice
from svmc.support.memory import require_memory
from svmc.support.messages import listing

MEASURES = ("shares", "amounts")


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Paths of shares. `draws` is (draw, unit, step, part), and a draw is one path of all units."""

    draws: xr.DataArray
    history: History  # the past of its units
    sizes: Floats | None = None  # (draw, unit, step): the units' totals, if they have amounts
    reported: Reported | None = None  # in a nowcast, the rows so far
    counted: Floats | None = None  # and (draw, unit): the fraction of each unit that those are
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

    @property
    def amounts(self) -> xr.DataArray:
        """Draws (draw, unit, step, part), in the table's own measure."""
        return self.draws.copy(data=self.values("amounts")).rename("amount")

    def values(self, of: str, units: slice = slice(None)) -> Floats:
        """Return the draws of some units' shares or amounts."""
        check_choice("of", of, MEASURES)
        if of == "shares":
            return self.draws.values[:, units]
        if self.sizes is None:
            cause = "the panel's rows are shares."
            if self.group_weighting:
                cause = f"it is a mean of shares. {self.group_weighting.in_words}"
            raise InputError(f"This forecast has no amounts, since {cause}")
        return self.draws.values[:, units] * self.sizes[:, units, :, None]

    @cached_property
    def weighting(self) -> Weighting:
        return self.group_weighting or Weighting.of(self.history, self.reported)

    def total(self, by: str | None = None) -> Self:
        """The forecast of each group in the joined column `by`, or else of the whole.

        It adds up the units' amounts, path by path, unless a weight was joined. Where the rows are
        shares and there is no weight, each unit counts once, in the "average unit".
        """
        return self._grouped(by, self.weighting)

    def average(self) -> Self:
        """The shares of the average unit, for which each counts once."""
        return self._grouped(None, Weighting.equal(self.history, self.reported))

    def _grouped(self, by: str | None, weighting: Weighting) -> Self:
        history, groups = self.history, Groups.of(self.history, by, weighting)
        weights = self.sizes if weighting.adds_amounts else weighting.weights[:, None]
        sums, past = groups.sums(self.draws.values, weights), groups.sums(weighting.past)
        sizes, counted, side = sums.sum(axis=-1), self.counted, groups.side_table(history)
        if counted is not None:
            counted = np.minimum(groups.sums(counted[..., None, None], weights)[..., 0] / sizes, 1)
        panel = Compositions.of_array(
            history.parts, groups.names, history.calendar, past, side=side
        )
        return self.of(
            sums / sizes[..., None],
            History(panel),
            sizes=sizes if weighting.adds_amounts else None,
            counted=None if counted is None else counted[..., 0],
            group_weighting=weighting._replace(
                weights=groups.members @ weighting.weights, past=past
            ),
        )

    def table(self, level: float = 0.9, of: str = "shares") -> pd.DataFrame:
        """The `mean` of each share or amount, and the `low` and `high` ends of its interval."""
        table = tabulate(self.draws, lambda units: mean_and_interval(self.values(of, units), level))
        return self.history.side.named(table)

    def chances(self, level: float = 0.9) -> pd.DataFrame:
        """Each part's `chance` of being the largest, and its `margin` over the largest other.

        The margin is a median difference of shares, with the `low` and `high` ends of its interval.
        A nowcast also gives the expected fraction of the unit that is `counted`.
        """
        table = tabulate(self.draws, lambda x: contests.chances(self.values("shares", x), level))
        if self.counted is not None:
            table["counted"] = self.counted.mean(axis=0).repeat(len(self.history.parts))
        return self.history.side.named(table)

    def seats(self, worth: contests.Worth = None, level: float = 0.9) -> pd.DataFrame:
        """The `mean`, `low` and `high` of each part's seats, and its chance of a `majority`.

        Each unit goes to its largest part. It is worth 1, or what a mapping or joined column says.
        """
        is_member = Weighting.equal(self.history, self.reported).weights > 0
        each = contests.worth_of(self.history, is_member | bool(self.group_weighting), worth)
        table = tabulate(
            self.draws[:, :1], lambda _: contests.seats(self.draws.values, each, level)
        )
        return table.drop(columns="unit")

    def minus(self, other: "Forecast") -> "Difference":
        """The difference from another forecast, path by path. Give the two the same seed."""
        if not isinstance(other, Forecast):
            raise InputError(f"minus needs another forecast, not {type(other).__name__}.")
        for name, labels in self.draws.coords.items():
            if not np.array_equal(labels, other.draws[name]):
                raise InputError(f"The two forecasts differ in their {name}s.")
        return Difference(self, other)

    def __repr__(self) -> str:
        draws, units = self.draws.shape[:2]
        return (
            f"<Forecast: {messages.counted(draws, 'path')} of {messages.counted(units, 'unit')}; "
            f"periods {listing(self.draws['period'].values.tolist())}; "
            f"parts {listing(self.history.parts)}>"
        )

    def _repr_html_(self) -> str:
        table = (whole := self.total()).table().drop(columns=["unit", "step"])
        width = 100 * (table["high"] - table["low"]) / 4
        for name in ("mean", "low", "high"):
            table[name] = (100 * table[name]).combine(width, beside) + "%"
        about = f"{whole.weighting.title}, with 90% intervals:"
        return display.html(repr(self)[1:-1], about, table)


@dataclass(frozen=True, eq=False)
class Difference:
    """One forecast less another, path by path."""

    first: Forecast
    second: Forecast

    @property
    def draws(self) -> xr.DataArray:
        return self.first.draws - self.second.draws

    @property
    def amounts(self) -> xr.DataArray:
        return self.first.amounts - self.second.amounts

    def table(self, level: float = 0.9, of: str = "shares") -> pd.DataFrame:
        """As `Forecast.table`, of the differences."""

        def columns(units: slice) -> dict[str, Floats]:
            differences = self.first.values(of, units) - self.second.values(of, units)
            return mean_and_interval(differences, level)

        return self.first.history.side.named(tabulate(self.first.draws, columns))


def require_room(history: History, draws: int, steps: int) -> None:
    require_memory(
        10 * draws * steps * len(history.units) * (len(history.parts) + 1),
        f"Holding {draws:,} paths of {len(history.units):,} units over {steps:,} steps",
        "Use fewer draws or a shorter horizon.",
    )
