"""Units at their places."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from svmc.data.side import SideTable, side_table_of
from svmc.flow.fit import FlowFit
from svmc.flow.forecast import Forecast
from svmc.geometry import Floats
from svmc.plots import style
from svmc.results.directions import DirectionFit
from svmc.results.findings import units as by_unit
from svmc.results.findings.subsample import DRAWS, shift
from svmc.results.fit import Fit
from svmc.support.errors import InputError, check_choice
from svmc.support.messages import counted, find

OUTLYING = 0.02  # the share of the units whose values may lie beyond the colour scale
REMOTE = 0.01  # the share that may lie off the map on each side, if they are far from the rest
INK, LARGEST_DOT = 14_000, 600  # in square points. The ink is shared out among the dots.


def map(
    result: Fit | Forecast,
    colour: str = "change",
    part: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Units at the places that were joined, coloured by "change", "membership" or "surprise".

    The change is the expected one, in points of `part`: by default the part in which it varies
    most. That of a forecast is to its last step, and that of a Flow is for the next period.
    """
    check_choice("colour", colour, ("change", "membership", "surprise"))
    if not isinstance(result, Forecast | FlowFit | DirectionFit):
        raise InputError(f"map needs a fit or a forecast, not {type(result).__name__}.")
    data: Any = result.history if isinstance(result, Forecast) else result.data
    side, ax = _side_with_places(data), style.axes(ax, size=(7, 4.5))
    if colour == "change":
        change = _expected_changes(result)
        j = np.argmax(change.std()) if part is None else find(part, data.parts, "part", "The panel")
        values, title = change.iloc[:, j], f"Points of {style.label(data.parts[j], 40, 2)}"
        limit = values.abs().quantile(1 - OUTLYING) or 1.0
        dots = _dots(ax, side, values, cmap="RdBu_r", vmin=-limit, vmax=limit)
    elif colour == "surprise":
        values, title = _of_fit(result)["surprise"], "Surprise"
        dots = _dots(ax, side, values, cmap="magma_r", vmax=values.quantile(1 - OUTLYING))
    else:
        shares = _of_fit(result).filter(like="membership_")
        for k, name in enumerate(shares):
            members = shares[name][shares.idxmax(axis=1) == name]
            _dots(ax, side, members, len(shares), color=style.colour(k), label=f"Component {k}")
        style.legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    if colour != "membership":
        ax.figure.colorbar(dots, ax=ax, label=title, shrink=0.7, extend="both")
    _crop(ax)
    return ax


def uncounted(nowcast: Forecast, *, ax: Axes | None = None) -> Axes:
    """What each unit has left to count, as a dot's area, in the colour of its expected leader."""
    if not isinstance(nowcast, Forecast) or nowcast.counted is None:
        raise InputError("uncounted needs the result of Fit.nowcast.")
    history, weights = nowcast.history, nowcast.weighting.weights
    side, ax = _side_with_places(history), style.axes(ax, size=(7, 4.5))
    if nowcast.weighting.adds_amounts and nowcast.sizes is not None:
        weights = weights * nowcast.sizes[..., 0]
    left = pd.Series(np.mean(weights * (1 - nowcast.counted), axis=0), history.units)
    areas = left * min(INK / 4 / (left.sum() or 1), LARGEST_DOT / (left.max() or 1))
    leaders = nowcast.draws.values[:, :, 0].mean(axis=0).argmax(axis=1)
    _dots(ax, side, left, color=style.PALE, s=2, linewidths=0)
    for j in np.unique(leaders):
        own, name = areas[leaders == j], f" {style.label(history.parts[j], 24, 2)}"
        _dots(ax, side, own, color=style.colour(j), s=own, alpha=0.6, linewidths=0)
        ax.plot([], [], "o", color=style.colour(j), alpha=0.6, label=name)
    style.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    _crop(ax)
    return ax


def _side_with_places(data: Any) -> SideTable:
    if not has_places(data):
        raise InputError(
            "A map needs the units' places. Join them with Panel.join(..., place=[...])."
        )
    return side_table_of(data)


def _crop(ax: Axes) -> None:
    """Lest a few distant islands shrink the mainland."""
    points = np.ma.vstack([dots.get_offsets() for dots in ax.collections]).filled(np.nan)
    points = np.unique(points, axis=0)
    low, high = np.nanquantile(points, [REMOTE, 1 - REMOTE], axis=0)
    margin = np.max(high - low) / 8
    remote = np.any((points < low - margin) | (points > high + margin), axis=1)
    if 0 < remote.sum() <= REMOTE * len(points):
        low, high = np.nanquantile(points[~remote], [0, 1], axis=0) + np.c_[[-margin, margin]] / 8
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        note = f"Not shown: {counted(remote.sum(), 'remote unit')}"
        ax.text(0, 0, note, transform=ax.transAxes, color=style.GREY, fontsize="small", va="top")


def has_places(data: Any) -> bool:
    places = side_table_of(data).places(getattr(data, "units", ()))
    return places is not None and bool(np.isfinite(places).all(axis=1).any())


def _expected_changes(result: Any) -> pd.DataFrame:
    """Return the expected changes in points of share, with a row for each unit."""
    if isinstance(result, DirectionFit):
        moves: Any = result.data
        predicted = np.concatenate(result.few_draws(DRAWS).predict(moves).to_numpy())
        return pd.DataFrame(100 * shift(moves, predicted).mean(axis=(0, 1)), moves.units)
    forecast = result if isinstance(result, Forecast) else result.forecast()
    last, units = forecast.history.latest
    change = forecast.draws.values[:, units, -1].mean(axis=0) - forecast.history.shares[last, units]
    return pd.DataFrame(100 * change, forecast.history.units[units])


def _of_fit(result: Any) -> pd.DataFrame:
    """Each unit's memberships and surprise. Those of a Flow are means over the unit's moves."""
    if isinstance(result, Forecast):
        raise InputError("A forecast has only a change. Give map the fit, for the other colours.")
    if isinstance(result, DirectionFit):
        return by_unit.table(result).set_index("unit")
    rows = pd.DataFrame(result.membership().to_numpy()).add_prefix("membership_")
    rows["surprise"] = np.linalg.norm(result.changes.surprise, axis=0)
    return rows.groupby(result.data.units[np.nonzero(result.data.arrivals)[1]], sort=False).mean()


def _dots(ax: Axes, side: SideTable, values: pd.Series, count: int = 0, **options: Any) -> Any:
    """Draw the units as dots, of a size that suits `count` in all, or else this many."""
    x, y = side.places(values.index).T  # type: ignore[union-attr]
    stretch = 1.0
    if side.is_on_the_globe:
        longitude, latitude = side.places(side.units).T  # type: ignore[union-attr]
        west = _western_edge(longitude)
        x, stretch = (x - west) % 360, 1 / max(np.cos(np.radians(np.nanmedian(latitude))), 0.2)
    shade = {} if "color" in options else {"c": values.to_numpy()}
    size = np.clip(INK / (count or len(values)), 2, 90)
    look = {"s": size, "edgecolors": style.GREY, "linewidths": 0.4 * (size > 30)} | shade | options
    ax.set_aspect(stretch)
    ax.set_axis_off()
    return ax.scatter(x, y, **look, rasterized=len(values) > 500)


def _western_edge(longitude: Floats) -> float:
    """The end of the widest empty stretch, so that a map may cross the date line."""
    known = np.sort(longitude[np.isfinite(longitude)] % 360)
    return known[np.argmax(np.diff(known, prepend=known[-1] - 360))] - 1e-6
