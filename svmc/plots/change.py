"""Figures of a contrast, and of a panel's phases."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.lines import Line2D

from svmc.change.contrast import Contrast
from svmc.change.phases import Phases
from svmc.inference.modes.status import NOT_CONVERGED
from svmc.plots import style
from svmc.plots.arrows import LENGTH
from svmc.plots.canvas import Pair, canvas
from svmc.results.findings.subsample import shift
from svmc.support.errors import InputError

MOST_TICKS = 9
CLEAR = "#f5e3a1"


def contrast(found: Contrast, *, pair: Pair = None, ax: Axes | None = None) -> Axes:
    """The two expected directions at starting points that both fits have, and where they differ."""
    if not isinstance(found, Contrast):
        raise InputError(f"This needs the result of svmc.contrast, not {type(found).__name__}.")
    x, view = found.sites.locations, canvas(found.sites, pair, ax)
    is_clear = found.table().iloc[:, 3].to_numpy() & view.shows(x)
    look: dict[str, Any] = {"marker": "o", "ls": "", "color": CLEAR, "ms": 11, "mew": 0}
    view.ax.plot(*view.xy(view.place(x[is_clear])).T, **look, transform=view.ax.transData)
    view.dots(x)
    at, keys = view.spaced(x, 1.3 * LENGTH), []
    for j, (name, heading) in enumerate(zip(("First", "Second"), found.headings, strict=True)):
        angle = np.angle(view.place(shift(found.sites, heading)[at]))
        view.arrows(view.place(x[at]), angle, LENGTH, color=style.colour(j))
        keys.append(Line2D([], [], color=style.colour(j), label=name))
    keys.append(Line2D([], [], **look, label="Clearly differ"))
    style.legend(view.ax, handles=keys, loc="upper left", bbox_to_anchor=(-0.1, 1.12))
    return view.ax


def phases(found: Phases, *, ax: Axes | None = None) -> Axes:
    """A timeline with a row for each phase. A pair whose fit has not converged is hatched."""
    table, ax = _checked(found).table(), style.axes(ax, size=(7, 1 + 0.35 * found.numbers.max()))
    place, _ = _periods(found, ax)
    for first, last, phase, status in table.to_numpy():
        look = {"color": style.colour(phase - 1), "hatch": "xx" * (status == NOT_CONVERGED)}
        ax.barh(phase, place[last] - place[first], 0.8, place[first], edgecolor="white", **look)
    numbers = range(1, found.numbers.max() + 1)
    ax.set_yticks(numbers, [f"Phase {number}" for number in numbers])
    ax.invert_yaxis()
    return ax


def distances(found: Phases, *, ax: Axes | None = None) -> Axes:
    """How unlike each two pairs are, by the periods at which they start."""
    apart, ax = _checked(found).distances, style.axes(ax, size=(5.5, 4.5))
    cells = ax.imshow(apart, cmap="magma_r", norm=PowerNorm(0.5, 0))
    ticks = range(0, len(apart), -(-len(apart) // MOST_TICKS))
    names = [style.label(apart.index[i], 12, 2) for i in ticks]
    ax.set_xticks(ticks, names, rotation=90)
    ax.set_yticks(ticks, names)
    ax.figure.colorbar(cells, ax=ax, shrink=0.8, label="Log density lost for each move")
    return ax


def components(found: Phases, *, ax: Axes | None = None) -> Axes:
    """The weights of the matched components through time."""
    weights, ax = _checked(found).components(), style.axes(ax, size=(7, 3))
    (_, starts), below = _periods(found, ax), np.zeros(len(weights))
    for kind, weight in weights.items():
        look = {"color": style.colour(kind), "edgecolor": "white", "label": f"Component {kind}"}
        ax.bar(starts, weight, 1, below, align="edge", **look)
        below += weight
    ax.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    ax.set_ylim(0, 1)
    style.legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _periods(found: Phases, ax: Axes) -> tuple[dict, list[int]]:
    """Name the periods along the axis. Return each one's place, and those of the pairs' starts."""
    periods = list(dict.fromkeys(period for pair in found.pairs for period in pair))
    room = MOST_TICKS if max(len(str(each)) for each in periods) <= 5 else MOST_TICKS // 2
    ticks = range(0, len(periods), -(-len(periods) // room))
    ax.set_xticks(ticks, [style.label(periods[i], 12, 2) for i in ticks])
    place = {period: i for i, period in enumerate(periods)}
    return place, [place[first] for first, _ in found.pairs]


def _checked(found: Phases) -> Phases:
    if not isinstance(found, Phases):
        raise InputError(f"This needs the result of svmc.phases, not {type(found).__name__}.")
    return found
