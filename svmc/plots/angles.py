"""Directions as angles: a surface over the simplex, and a rose."""

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import ArrayLike
from scipy.spatial import Delaunay, QhullError

from svmc import geometry
from svmc.data import Directions
from svmc.data.directions import as_floats, check_data
from svmc.geometry import Floats
from svmc.plots import style
from svmc.plots.canvas import Pair, canvas, columns, is_triangle
from svmc.results.findings.subsample import SITES, axis_names, sample, shift, subsample
from svmc.results.fit import Fit
from svmc.support.errors import InputError, check_positive

LONGEST_EDGE = 0.15  # a wider gap in the data is left blank; in widths of the picture
PETALS = 24


def surface(fit: Fit, component: int = 0, *, pair: Pair = None, ax: Axes | None = None) -> Axes:
    """A component's mean direction as a coloured surface, which is paler where it is less sure.

    The colours run in a circle, so the surface has no cliff where the angle wraps round.
    """
    seen = subsample(fit)
    k = seen.components(component)[0]
    view = canvas(seen.sites, pair, ax)
    shown = view.shows(seen.sites.locations)
    z = view.place(seen.sites.locations[shown])
    heading = np.exp(1j * np.angle(view.place(seen.shift[k][:, shown]))).mean(axis=0)
    with suppress(QhullError):  # points on one line have no triangles
        corners = Delaunay(np.column_stack([z.real, z.imag])).simplices
        edges = np.abs(z[corners] - np.roll(z[corners], 1, axis=1))
        corners = corners[edges.max(axis=1) < LONGEST_EDGE]
        tints = _tint(heading[corners].mean(axis=1))
        tiles = PolyCollection(list(view.xy(z[corners])), color=tints, linewidths=0.3)
        view.ax.add_collection(tiles, autolim=False)
    view.ax.scatter(*view.xy(z).T, s=6, c=_tint(heading), lw=0, transform=view.ax.transData)
    at = view.spaced(seen.sites.locations[shown], LONGEST_EDGE)
    view.arrows(z[at], np.angle(heading[at]), 0.04, color="black", width=0.003)
    _wheel(view.ax.inset_axes((0.92, 1.03, 0.15, 0.15)))
    view.ax.set_title(seen.name(k), loc="left", fontsize="medium", pad=18)
    return view.ax


def _tint(heading: np.ndarray) -> Floats:
    hue = colormaps["hsv"](np.angle(heading) / (2 * np.pi) % 1)[..., :3]
    return 1 - 0.7 * np.abs(heading)[..., None] ** 2 * (1 - 0.85 * hue)


def _wheel(ax: Axes) -> None:
    """The key: an arrow of each colour."""
    spoke = np.exp(2j * np.pi * np.arange(12) / 12)
    x, y = spoke.real, spoke.imag
    ax.quiver(x / 4, y / 4, x, y, color=_tint(spoke), scale=2.7, width=0.05, headlength=3)
    ax.set(xlim=(-1, 1), ylim=(-1, 1), aspect=1)
    ax.set_axis_off()


def rose(
    data: Directions,
    near: ArrayLike | None = None,
    radius: float = 0.05,
    *,
    pair: Pair = None,
    ax: Axes | None = None,
) -> Axes:
    """A circular histogram of the moves that start within `radius` of `near`, or of all moves.

    With more than three parts, or with a `pair`, the angle is that between two shares' changes.
    """
    check_data(data)
    if near is not None:
        data = _around(data, near, check_positive("radius", radius))
    if is_triangle(data) and pair is None:
        angle, marks = data.angles[:, 0], bearings(data)
        turn = -np.pi / 2  # part 3 is at the top, as on the triangle
    else:
        shown = columns(sample(data, SITES), pair)
        x, y = shift(data)[:, shown].T
        angle = np.arctan2(y, x)[(x != 0) | (y != 0)] % (2 * np.pi)
        names = [style.label(axis_names(data)[j], 16) for j in shown]
        words = [f"{way}\n{name}" for way in ("more", "less") for name in names]
        marks = dict(zip(np.arange(4) * np.pi / 2, words, strict=True))
        turn = 0.0
    polar: Any = style.axes(ax, "polar", (7.5, 4.5))
    counts, edges = np.histogram(angle, PETALS, (0, 2 * np.pi))
    # The area of a petal, not its length, follows the count.
    polar.bar(edges[:-1], np.sqrt(counts), np.diff(edges), align="edge", color=style.GREY, ec="w")
    polar.set_xticks(list(marks), list(marks.values()), fontsize="small")
    for text, theta in zip(polar.get_xticklabels(), marks, strict=True):
        text.set_ha(("right", "center", "left")[1 + round(np.cos(theta + turn))])
        text.set_va(("top", "center", "bottom")[1 + round(np.sin(theta + turn))])
    polar.set(yticks=[], xlim=(0, 2 * np.pi))
    polar.set_theta_offset(turn)
    polar.tick_params(pad=-2)
    return polar


def bearings(data: Directions) -> dict[float, str]:
    """The angle toward each of three parts from the average location, with its label."""
    toward = geometry.direction(data.locations.mean(axis=0) + 1e-9, np.eye(3))
    names = (f"toward\n{style.label(name, 16)}" for name in axis_names(data))
    return dict(zip(geometry.to_angles(toward)[:, 0], names, strict=True))


def _around(data: Directions, near: ArrayLike, radius: float) -> Directions:
    centre = as_floats("near", near)
    if centre.shape != data.locations.shape[1:] or not np.isfinite(centre).all():
        raise InputError(f"near must be {data.locations.shape[1]} numbers, not {near!r}.")
    if data.parts:
        if centre.min() < 0 or not centre.any():
            raise InputError(f"near must be shares, counts or percentages, not {near!r}.")
        centre = geometry.normalise(centre)
    distance = np.linalg.norm(data.locations - centre, axis=1)
    if distance.min() > radius:
        raise InputError(
            f"No move starts within {radius:g} of {near!r}. "
            f"The nearest is {distance.min():.2g} away."
        )
    return data.take(np.flatnonzero(distance <= radius))
