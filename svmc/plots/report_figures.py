"""The figures of a report, as images that a page can hold."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from svmc.plots import angles, arrows, charts, maps
from svmc.plots.canvas import can_draw, is_triangle
from svmc.results.findings.kinds import kinds
from svmc.results.findings.subsample import axis_names, sample, subsample
from svmc.results.fit import Fit

MOST_COMPONENTS = 6  # with a figure of their own
SETTINGS: Any = {
    "svg.fonttype": "none",  # the browser sets the text, so names in any script are legible
    "svg.hashsalt": "svmc",
    "text.usetex": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


class Picture(NamedTuple):
    title: str
    caption: str
    source: str
    inches: float  # its width, as drawn


def picture(
    title: str,
    caption: str,
    draw: Callable,
    size: tuple[float, float] = (5.5, 5),
    projection: str | None = None,
    panels: int = 1,
) -> Picture:
    svg = io.BytesIO()
    with mpl.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(size)
        figure.subplots_adjust(left=0.1, right=0.95, wspace=0.35)
        draw(ax=figure.subplots(1, panels, subplot_kw={"projection": projection}))
        figure.savefig(svg, format="svg", dpi=150, bbox_inches="tight", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return Picture(title, caption, source, size[0])


def results(fit: Fit) -> Iterator[Picture]:
    """What the data and the components look like."""
    seen, data = subsample(fit), fit.data
    found = [group[0] for group in kinds(seen)]  # its heaviest component stands for a kind
    projection = "ternary" if is_triangle(data) else None
    fans = "Arrows show direction, not distance; fans are 90% intervals."
    if len(fit.modes) > 1:
        fans += " This is the heaviest mode."
    if found:
        yield picture(
            "What rises and what falls",
            "Averages over each component's starting points, with 95% intervals.",
            partial(charts.changes, fit),
            (7, charts.height(len(axis_names(data)))),
        )
    if maps.has_places(data):
        colour, caption = "change", "The change of share that the fit expects of each unit."
        if fit.model.K > 1:
            colour, caption = "membership", "Each unit has the colour of its likeliest component."
        yield picture("On the map", caption, partial(maps.map, fit.mode(0), colour), (8, 5))
    for k in found[:MOST_COMPONENTS] if can_draw(data) else ():
        title = f"Where component {k} leads"
        if len(data.parts or ()) > 3:
            caption = f"Two shares at a time, so neighbours can differ in the others. {fans}"
            yield picture(title, caption, partial(arrows.pairs, fit, k), (11, 4), panels=3)
        else:
            yield picture(title, fans, partial(arrows.field, fit, k), projection=projection)
        if np.ptp(seen.spread[k]) > 1:
            caption = "Each dot is a start. Where it is vaguer, its arrows are shorter too."
            draw = partial(arrows.concentration, fit, k)
            yield picture(f"How surely component {k} leads", caption, draw, projection=projection)
    if can_draw(data):
        caption = f"The directions of {len(seen.sites):,} moves; remote ones are cropped."
        draw = partial(arrows.moves, seen.sites)
        yield picture("Observed moves", caption, draw, projection=projection)
    yield picture(
        "Observed directions",
        "A petal's area follows its number of moves.",
        partial(angles.rose, sample(data, 20_000)),
        projection="polar",
    )


def checks(fit: Fit) -> Iterator[Picture]:
    """Whether the model suits the data, and whether the chains agree."""
    yield picture(
        "Does the model reproduce the data?",
        "About nine dots in ten should lie in the band, which is from directions that the fit "
        "simulates at the same starting points.",
        partial(charts.predictive_check, fit),
        (11, 3),
    )
    yield from traces(fit)


def traces(fit: Fit) -> Iterator[Picture]:
    worst = list(fit.mode(0).summary()["r_hat"].dropna().nlargest(3).index)
    if worst:
        yield picture(
            "Do the chains agree?",
            "The quantities with the highest R-hat. Each colour is a chain; they should overlap."
            + " This is the heaviest mode." * (len(fit.modes) > 1),
            partial(_traces, fit.mode(0), worst),
            (11, 2),
            panels=len(worst),
        )


def _traces(fit: Fit, names: Sequence[str], ax: Any) -> None:
    for name, each in zip(names, np.ravel(ax), strict=True):
        charts.trace(fit, name, ax=each)


def ranking(table: pd.DataFrame) -> Picture:
    return picture(
        "Shortfall from the best model",
        "A bar spans two standard errors each way. One that reaches 0 is not clearly worse.",
        partial(charts.comparison, table),
        (7, charts.height(len(table))),
    )
