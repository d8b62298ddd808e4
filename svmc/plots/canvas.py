"""Axes zoomed to the data, on which compositions are points and directions are arrows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.quiver import Quiver
from matplotlib.ticker import MaxNLocator

from svmc.data import Directions
from svmc.data.directions import check_data
from svmc.geometry import Floats
from svmc.plots import style
from svmc.results.findings.subsample import axis_names, location_names, shift
from svmc.support.errors import InputError
from svmc.support.messages import find

Pair = Sequence[str] | None
CORNERS = np.array([[0, 1], [-(3**-0.5), 0], [3**-0.5, 0]])  # mpltern's top, left and right
MARGIN = 0.1
OUTLYING = 0.01  # the share of the data that each limit may leave out
STRIP = 0.25  # data that span less of the triangle's height than this are a strip


@dataclass(frozen=True)
class Canvas:
    """Positions are complex numbers, in widths of the picture, so that angles are as they look."""

    ax: Any
    projection: Floats  # from shares to the axes' x and y
    unit: Floats  # the width of the picture, along x and along y
    limits: Floats  # the least and the greatest of each coordinate shown

    def place(self, values: Floats) -> np.ndarray:
        """Locations or shifts (..., P) in the picture."""
        return values @ (self.projection / self.unit) @ np.array([1, 1j])

    def xy(self, z: np.ndarray) -> Floats:
        return np.stack([z.real, z.imag], axis=-1) * self.unit

    def shows(self, locations: Floats) -> np.ndarray:
        return np.all((locations >= self.limits[0]) & (locations <= self.limits[1]), axis=1)

    def spaced(self, locations: Floats, gap: float) -> np.ndarray:
        """Indices of visible locations that are at least `gap` apart, the central ones first."""
        z, free, chosen = self.place(locations), self.shows(locations), []
        for i in np.argsort(np.abs(z - z.mean())):
            if free[i]:
                chosen.append(i)
                free &= np.abs(z - z[i]) >= gap
        return np.array(chosen, int)

    def dots(self, locations: Floats) -> None:
        x, y = self.xy(self.place(locations[self.shows(locations)])).T
        self.ax.plot(x, y, ".", color=style.PALE, ms=2.5, zorder=1, transform=self.ax.transData)

    def arrows(self, z: np.ndarray, angle: Floats, length: Any, **options: Any) -> None:
        (x, y), (dx, dy) = self.xy(z).T, self.xy(length * np.exp(1j * angle)).T
        options = {"width": 0.004, "headwidth": 4, "zorder": 3} | options
        exact: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1}
        quiver = Quiver(self.ax, x, y, dx, dy, **exact, **options, clip_on=False)
        quiver.set_in_layout(False)
        self.ax.add_collection(quiver, autolim=False)

    def fans(self, z: np.ndarray, low: Floats, high: Floats, length: float, colour: str) -> None:
        rim = z[:, None] + length * np.exp(1j * np.linspace(low, high, 16, axis=1))
        shapes = list(self.xy(np.column_stack([z, rim])))
        fans = PolyCollection(shapes, facecolors=colour, alpha=0.25, linewidths=0, zorder=2)
        self.ax.add_collection(fans, autolim=False)


def can_draw(data: Directions) -> bool:
    """Compositions, or else directions in the plane that they are located in."""
    return bool(data.parts) or data.locations.shape[1] == data.directions.shape[1] == 2


def is_triangle(data: Directions) -> bool:
    return len(data.parts or ()) == 3


def busiest(data: Directions, count: int) -> list[int]:
    """The part that changes most and those that it most trades with, in their own order."""
    change = shift(data)
    first = int(np.argmax(np.abs(change).mean(axis=0)))
    partners = [int(j) for j in np.argsort(change[:, first] @ change) if j != first]
    return sorted([first, *partners][:count])


def columns(data: Directions, pair: Pair) -> list[int]:
    if pair is None:
        return busiest(data, 2)
    found = [find(name, axis_names(data), "part", "The data") for name in pair]
    if len(found) != 2 or found[0] == found[1]:
        raise InputError(f"pair must name two different parts, not {pair!r}.")
    return found


def canvas(data: Directions, pair: Pair, ax: Any) -> Canvas:
    """The triangle for three parts, unless a `pair` or ordinary axes ask for two shares."""
    check_data(data)
    if not can_draw(data):
        raise InputError(
            "This figure needs compositions, or two-dimensional directions at points in a plane. "
            "rose, changes and predictive_check work for any directions."
        )
    low, high = np.quantile(data.locations, [OUTLYING, 1 - OUTLYING], axis=0, method="nearest")
    margin = MARGIN * np.where(high > low, high - low, 0.1)
    limits = np.array([low - margin, high + margin])
    if is_triangle(data) and pair is None and getattr(ax, "name", "ternary") == "ternary":
        return _triangle(data, limits.clip(0, 1), style.axes(ax, "ternary", (6, 5.2)))
    return _plane(data, columns(data, pair), limits, style.axes(ax, size=(5.5, 5.2)))


def _triangle(data: Directions, limits: Floats, ax: Any) -> Canvas:
    """The smallest triangle round the data. A strip is laid along the base and stretched."""
    low, span = limits[0], np.ptp(limits, axis=0)
    side, thin = 1 - low.sum(), np.argmin(span)
    strip = span[thin] < STRIP * side
    order = np.roll(range(3), -(thin if strip else 2))  # the parts at the top, left and right
    tall = span[thin] if strip else side
    high = low + np.where(np.arange(3) == order[0], tall, side)
    stretch = float(side / tall)
    ax.set_aspect(1 / stretch)  # mpltern then fits its box to the strip, with no room to spare
    ax.set_ternary_lim(*np.column_stack([low, high])[order].ravel())
    ax.set_aspect(stretch)
    corners = [((0.5, 1), "center", "bottom"), ((0, 0), "left", "top"), ((1, 0), "right", "top")]
    for axis, j, (at, ha, va) in zip((ax.taxis, ax.laxis, ax.raxis), order, corners, strict=True):
        _percent(axis)
        name = style.label(location_names(data)[j], 24)
        offset = (0, 24 if at[1] else -32)
        ax.annotate(name, at, offset, "axes fraction", "offset points", ha=ha, va=va)
    ax.tick_params(labelsize="small", colors=style.GREY)
    ax.grid(color="#ececec")
    ax.set_axisbelow(True)
    unit = np.ptp(ax.get_xlim()) / np.array([1, stretch])
    return Canvas(ax, CORNERS[np.argsort(order)], unit, np.array([low, high]))


def _plane(data: Directions, shown: list[int], limits: Floats, ax: Any) -> Canvas:
    low, high = limits[:, shown]
    if not data.parts:  # one scale for both coordinates, so that angles are true
        half = (high - low).max() / 2
        low, high = (low + high) / 2 - half, (low + high) / 2 + half
    x, y = (style.label(location_names(data)[j]) for j in shown)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=x, ylabel=y, box_aspect=1)
    if data.parts:
        _percent(ax.xaxis)
        _percent(ax.yaxis)
    ax.tick_params(labelsize="small", colors=style.GREY)
    visible = np.repeat([[-np.inf], [np.inf]], limits.shape[1], axis=1)
    visible[:, shown] = low, high
    return Canvas(ax, np.eye(limits.shape[1])[:, shown], high - low, visible)


def _percent(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda share, _: f"{round(100 * share, 8):zg}%")


def mean_angle(z: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """The circular mean of draws (draw, ...) of headings, and the ends of a 90% interval."""
    mean = np.angle(np.exp(1j * np.angle(z)).mean(axis=0))
    low, high = np.quantile(np.angle(z * np.exp(-1j * mean)), [0.05, 0.95], axis=0)
    return mean, mean + low, mean + high
