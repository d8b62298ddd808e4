"""The report of a nowcast: who leads and how surely, and how much is left to count."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from svmc.flow.forecast import Forecast
from svmc.flow.totals import categories
from svmc.plots import maps, outlook, style
from svmc.plots.pages import render
from svmc.plots.report_figures import Picture, picture
from svmc.results.fit import Fit

SIZE = (4.8, 3.4)  # of a figure, in inches, which is legible on a phone


def page(
    fit: Fit,
    forecast: Forecast,
    *,
    backtest: pd.DataFrame | None = None,
    units: Sequence[Any] | None = None,
    seats: pd.DataFrame | None = None,
    updates: pd.DataFrame | None = None,
) -> str:
    """`updates` has the whole's chances at each `update`, with its `time`."""
    assert forecast.reported
    headings = [column.heading for column in categories(forecast.history)[: outlook.MOST_TOTALS]]
    return render(
        "nowcast.html",
        fit=fit,
        reported=len(forecast.reported.units),
        time=None if updates is None else pd.Timestamp(updates["time"].iloc[-1]),
        outlook=outlook.headline(forecast),
        whole=_leaders(forecast.total())[0],
        seats=outlook.seat_rows(seats),
        leaders={by: _leaders(forecast.total(by)) for by in headings},
        pictures=list(_pictures(forecast, updates)),
        totals=outlook.totals(forecast),
        fans=list(outlook.fans(forecast, units)),
        record=outlook.track_record(backtest),
    )


def _leaders(totals: Forecast) -> list[dict]:
    """Return the likeliest winner of each total, with the closest contests first."""
    likeliest = totals.chances().sort_values(["chance", "margin"]).groupby("unit").tail(1)
    return likeliest.to_dict("records")


def _pictures(forecast: Forecast, updates: pd.DataFrame | None) -> Iterator[Picture]:
    assert forecast.counted is not None
    if updates is not None and updates["update"].nunique() > 1:
        caption = "The expected final margin at each update, with its 90% interval."
        yield picture("How the margin has moved", caption, partial(_margins, updates), SIZE)
    if maps.has_places(forecast.history) and (forecast.counted < 1).any():
        caption = (
            "A dot's area is what its unit is expected to add, and its colour the leader there."
        )
        yield picture("Still to count", caption, partial(maps.uncounted, forecast), SIZE)


def _margins(updates: pd.DataFrame, ax: Axes) -> None:
    last = updates[updates["update"] == updates["update"].max()]
    leader = last["part"].iloc[j := int(np.argmax(last["margin"]))]
    rows, ax = updates[updates["part"] == leader], style.axes(ax)
    update, (margin, low, high) = rows["update"], 100 * rows[["margin", "low", "high"]].values.T
    ax.fill_between(update, low, high, color=style.colour(j), alpha=0.2, linewidth=0)
    ax.plot(update, margin, ".-", color=style.colour(j))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ticks = rows.iloc[:: -int(np.diff(MaxNLocator(5, integer=True).tick_values(0, len(rows)))[0])]
    pairs = zip(ticks["time"], ticks["counted"], strict=True)
    ax.set_xticks(ticks["update"], [f"{pd.Timestamp(t):%H:%M}\n{x:.0%}" for t, x in pairs])
    ax.set_xlabel("Time, and share counted")
    ax.set_ylabel(f"Lead of {style.label(leader, 24, 2)}, in points")
