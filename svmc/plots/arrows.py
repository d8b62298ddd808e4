"""Observed and fitted moves as arrows.

Three parts are drawn on the triangle. With more, with `pair=(name, name)`, or on ordinary axes,
two shares are drawn against each other: by default those that trade most.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from svmc.data import Directions
from svmc.data.directions import check_data
from svmc.plots import style
from svmc.plots.canvas import Pair, busiest, canvas, mean_angle
from svmc.results.findings.subsample import SITES, axis_names, sample, shift, subsample
from svmc.results.fit import Fit
from svmc.support.errors import InputError

LENGTH = 0.06  # of an arrow, in widths of the picture
RARE = 0.25  # no arrow where a component has less than this share of its greatest weight
TOP = 20


def moves(data: Directions, *, pair: Pair = None, ax: Axes | None = None) -> Axes:
    """The observed directions, of at most 500 moves chosen at random, as arrows of one length."""
    check_data(data)
    some = sample(data, SITES)
    view = canvas(some, pair, ax)
    heading = view.place(shift(some))
    shown = view.shows(some.locations) & (heading != 0)
    start, angle = view.place(some.locations[shown]), np.angle(heading[shown])
    view.arrows(start, angle, 0.6 * LENGTH, color=style.GREY, alpha=0.7, width=0.0025)
    return view.ax


def field(
    fit: Fit,
    component: int | None = None,
    *,
    pair: Pair = None,
    numbers: Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Mean directions at observed starting points, each with a fan for its 90% interval.

    Where the concentration varies, an arrow is shorter where moves keep less to it. By default,
    every component is drawn but those that are spare or nearly uniform. `numbers` renumbers them.
    """
    seen = subsample(fit)
    numbers = numbers or range(fit.model.K)
    chosen, x = seen.components(component), seen.sites.locations
    view = canvas(seen.sites, pair, ax)
    view.dots(x)
    for k in chosen:
        weight = seen.weight[k].mean(axis=0)
        common = np.flatnonzero(weight >= RARE * weight.max())
        at = common[view.spaced(x[common], 1.15 * LENGTH)]
        angle, low, high = mean_angle(view.place(seen.shift[k][:, at]))
        view.fans(view.place(x[at]), low, high, LENGTH, style.colour(numbers[k]))
        sureness = np.cos(np.radians(seen.spread[k, at])).clip(0.1) ** 2
        view.arrows(
            view.place(x[at]),
            angle,
            LENGTH * sureness / sureness.max(initial=0.01),
            color=style.colour(numbers[k]),
        )
    _key(view.ax, {numbers[k]: seen.name(k, numbers[k]) for k in chosen})
    return view.ax


def concentration(
    fit: Fit, component: int = 0, *, pair: Pair = None, ax: Axes | None = None
) -> Axes:
    """Where a component's flow is sure and where it is vague: its moves' median angle to it."""
    seen = subsample(fit)
    k, x = seen.components(component)[0], seen.sites.locations
    view = canvas(seen.sites, pair, ax)
    weight = seen.weight[k].mean(axis=0)
    at = np.flatnonzero(view.shows(x) & (weight >= RARE * weight.max()))
    colours = {"c": seen.spread[k, at], "cmap": "viridis", "transform": view.ax.transData}
    dots = view.ax.scatter(*view.xy(view.place(x[at])).T, s=14, lw=0, **colours)
    key = view.ax.inset_axes((0.2, -0.24, 0.6, 0.03))
    label = "Half of the moves lie within: from sure to vague"
    view.ax.figure.colorbar(dots, key, orientation="horizontal", format="%g°", label=label)
    return view.ax


def top_moves(
    fit: Fit, component: int | None = None, *, pair: Pair = None, ax: Axes | None = None
) -> Axes:
    """Mean directions at the 20 sampled moves that most surely belong to each component."""
    seen = subsample(fit)
    chosen, x = seen.components(component), seen.sites.locations
    view = canvas(seen.sites, pair, ax)
    view.dots(x)
    membership = seen.fit.membership(seen.sites).to_numpy()
    for k in chosen:
        ranked = np.argsort(-membership[:, k], kind="stable")
        at = ranked[view.shows(x[ranked])][:TOP]
        angle = mean_angle(view.place(seen.shift[k][:, at]))[0]
        view.arrows(view.place(x[at]), angle, 1.3 * LENGTH, color=style.colour(k))
    _key(view.ax, {k: seen.name(k) for k in chosen})
    return view.ax


def pairs(
    fit: Fit, component: int | None = None, *, parts: Sequence[str] | None = None, ax: Any = None
) -> np.ndarray:
    """`field` for every pair of `parts`, by default the three that trade most.

    `ax` and the result are arrays of axes, one for each pair.
    """
    sites = subsample(fit).sites
    names = [axis_names(sites)[j] for j in busiest(sites, 3)] if parts is None else parts
    if not (views := list(combinations(names, 2))):
        raise InputError(f"parts must name at least two parts, not {parts!r}.")
    if ax is None:
        across = min(3, len(views))
        down = -(-len(views) // across)
        figure = style.new_figure(4 * across, 4.2 * down)
        ax = [figure.add_subplot(down, across, i + 1) for i in range(len(views))]
    if len(grid := np.ravel(ax)) != len(views):
        raise InputError(f"ax must hold {len(views)} axes, one for each pair, not {len(grid)}.")
    for each, pair in zip(grid, views, strict=True):
        field(fit, component, pair=pair, ax=each)
    for each in grid[1:]:
        each.get_legend().remove()
    return grid


def _key(ax: Any, names: dict[int, str]) -> None:
    lines = [Line2D([], [], color=style.colour(k), label=name) for k, name in names.items()]
    where: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2}
    if ax.name == "ternary":  # beside the apex, or above the ticks of a strip
        where = {"loc": "upper left"}
        if ax.get_aspect() > 1:
            where = {"loc": "lower left", "bbox_to_anchor": (-0.05, 1.07)}
    style.legend(ax, handles=lines, **where)
