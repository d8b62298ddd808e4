"""Figures of a fitted Flow and of its forecast."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from svmc import geometry
from svmc.data import Directions
from svmc.flow.fit import FlowFit
from svmc.flow.forecast import Forecast
from svmc.geometry import Floats
from svmc.plots import style
from svmc.plots.canvas import Pair, canvas
from svmc.results.findings.subsample import SITES
from svmc.support.errors import InputError
from svmc.support.messages import find

MOST_PARTS = len(style.COLOURS)  # the largest are drawn
LONGEST_ARROW, SPACING = 0.09, 0.06  # in widths of the picture


def fan(
    forecast: Forecast, unit: Any = None, part: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Past shares, and the forecast's median with its 50% and 90% intervals.

    They are those of `unit`, or by default the average of the units seen in the last period.
    """
    if not isinstance(forecast, Forecast):
        raise InputError(f"fan needs the result of Fit.forecast, not {type(forecast).__name__}.")
    forecast, ax = forecast.average() if unit is None else forecast, style.axes(ax)
    history = forecast.history
    i = 0 if unit is None else find(str(unit), list(map(str, history.units)), "unit", "The panel")
    seen = history.present[:, i]
    past, paths = 100 * history.shares[seen, i], 100 * forecast.draws.to_numpy()[:, i]
    paths = np.concatenate([np.broadcast_to(past[-1], paths[:, :1].shape), paths], axis=1)
    future = history.time[-1] + np.arange(1, paths.shape[1])
    ahead = np.r_[history.time[seen][-1], future]

    shown = (
        largest_parts(past) if part is None else [find(part, history.parts, "part", "The panel")]
    )
    for j in shown:
        colour, name = style.colour(j), style.label(history.parts[j], 24, 2)
        low, lower, middle, upper, high = np.quantile(
            paths[..., j], [0.05, 0.25, 0.5, 0.75, 0.95], 0
        )
        ax.plot(history.time[seen], past[:, j], ".-", color=colour, ms=4, label=f" {name}")
        ax.plot(ahead, middle, "--", color=colour)
        for ends in ((low, high), (lower, upper)):
            ax.fill_between(ahead, *ends, color=colour, alpha=0.2, linewidth=0)
    names = [*history.periods, *forecast.draws["period"].values.tolist()]
    _name_periods(ax, np.r_[history.time, future], names)
    ax.yaxis.set_major_formatter(lambda value, _: f"{round(value, 8):zg}%")
    if part is None:
        style.legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    else:
        ax.set_title(style.label(part, 28, 2), loc="left", fontsize="medium")
    return ax


def flow(fit: FlowFit, *, pair: Pair = None, ax: Axes | None = None) -> Axes:
    """The expected move in a usual period, at true length. The title says over how many steps."""
    history, starts = _checked(fit).data, fit.observations[0]
    rows = np.random.default_rng(0).permutation(len(starts))[: 10 * SITES]
    x, change = starts[rows], fit.changes.flow.T[rows] / 100
    if len(history.parts) == 2:
        return _flow_of_one_share(100 * x[:, 0], 100 * change[:, 0], history.parts[0], ax)
    vectors = geometry.direction(x, np.maximum(x + change, 0)) + 1e-15
    sites = Directions(x, vectors / np.linalg.norm(vectors, axis=1)[:, None], parts=history.parts)
    view = canvas(sites, pair, ax)
    view.dots(x[:SITES])

    z, moves = view.place(x), view.place(change)
    at = view.spaced(x, SPACING)
    near = np.abs(z[at, None] - z) < SPACING  # the units' own pasts average out
    average = near @ moves / near.sum(axis=1)
    longest = np.quantile(np.abs(average), 0.9) + 1e-12
    steps = max([1, *(n for n in (2, 5, 10, 20, 50, 100) if n * longest <= LONGEST_ARROW)])
    view.arrows(z[at], np.angle(average), steps * np.abs(average), color=style.colour(0))
    title = "In one step" if steps == 1 else f"Over {steps} steps"
    view.ax.set_title(title, loc="left", fontsize="medium", pad=18)
    return view.ax


def _flow_of_one_share(start: Floats, change: Floats, part: str, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    ax.plot(start, change, ".", color=style.colour(0), ms=3)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.set_xlabel(f"Share of {style.label(part, 40, 2)} at the start, %")
    ax.set_ylabel("Change in points of share")
    ax.set_title("In one step", loc="left", fontsize="medium")
    return ax


def by_period(fit: FlowFit, *, ax: Axes | None = None) -> Axes:
    """The average unit's expected change of each share in each period, with 90% intervals."""
    history, ax = _checked(fit).data, style.axes(ax)
    seen = history.arrivals.any(axis=1)
    draws, time = fit.changes.by_period, history.time[1:][seen]
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    for j in largest_parts(np.abs(middle)):
        name = style.label(history.parts[j], 24, 2)
        ax.plot(time, middle[:, j], ".-", color=style.colour(j), label=f" {name}")
        ax.vlines(time, low[:, j], high[:, j], color=style.colour(j))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.set_ylabel("Change in points of share")
    _name_periods(ax, history.time[1:], history.periods[1:])
    style.legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def season(fit: FlowFit, *, ax: Axes | None = None) -> Axes:
    """The average unit's season: in points of each share, or else in percent of its total."""
    if not (profile := _checked(fit).season):
        raise InputError("The fit has no season. If it should have one, give Flow(season=...).")
    ax, steps = style.axes(ax), np.arange(len(profile.periods), dtype=float)
    if profile.points.any():
        for j in largest_parts(np.abs(profile.points)):
            name = style.label(fit.data.parts[j], 24, 2)
            ax.plot(steps, profile.points[:, j], ".-", color=style.colour(j), label=f" {name}")
        ax.set_ylabel("Points of share above the mean")
        style.legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    else:
        ax.plot(steps, profile.percent, ".-", color=style.colour(0))
        ax.set_ylabel("Total, in percent above the mean")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    _name_periods(ax, steps, profile.periods)
    return ax


def largest_parts(values: Floats, count: int = MOST_PARTS) -> list[int]:
    """Return the parts with the largest means of `values` (any, part), in their own order."""
    return sorted(np.argsort(-values.mean(axis=0))[:count].tolist())


def _checked(fit: FlowFit) -> FlowFit:
    if not isinstance(fit, FlowFit):
        raise InputError("This figure needs a fit of svmc.Flow.")
    return fit


def _name_periods(ax: Axes, time: Floats, names: Any) -> None:
    room = 5 if max(len(str(name)) for name in names) <= 5 else 2
    every = int(np.diff(MaxNLocator(room, integer=True).tick_values(0, len(time)))[0])
    ticks = range((len(time) - 1) % every, len(time), every)
    ax.set_xticks(time[ticks], [style.label(names[t], 12, 2) for t in ticks])
    ax.tick_params(labelsize="small")
