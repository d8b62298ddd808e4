"""Charts that suit any number of parts: changes of shares, checks of a fit, and rankings."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from svmc import geometry
from svmc.geometry import Floats
from svmc.inference.modes.status import NOT_CONVERGED
from svmc.plots import findings, style
from svmc.plots.angles import bearings
from svmc.plots.canvas import is_triangle
from svmc.results.findings.subsample import subsample
from svmc.results.fit import Fit, checked
from svmc.support.errors import InputError, check_choice

MOST_ROWS = 30
MOST_POINTS = 500  # of one chain's trace
BINS = 24


def changes(fit: Fit, component: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Each part's net gain or loss, as in `findings.table`, for the 30 that change most."""
    seen, table = subsample(fit), findings.table(fit)
    chosen = seen.components(component)
    change, low, high = (
        table[name].to_numpy().reshape(fit.model.K, -1) for name in ("change", "low", "high")
    )
    rows = np.sort(np.argsort(-np.nansum(np.abs(change[chosen]), axis=0))[:MOST_ROWS])
    ax = style.axes(ax, size=(7, height(len(rows))))
    for i, k in enumerate(chosen):
        y = np.arange(len(rows)) + 0.8 * ((i + 0.5) / len(chosen) - 0.5)
        ax.barh(y, change[k, rows], 0.7 / len(chosen), color=style.colour(k), label=seen.name(k))
        ax.hlines(y, low[k, rows], high[k, rows], color="black", linewidth=1)
    _name_rows(ax, table["part"].iloc[rows])
    ax.set_xlabel("Net gain for each unit of share moved" if fit.data.parts else "Mean coordinate")
    style.legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return ax


def predictive_check(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """A histogram of observed directions, over the band that holds 90% of simulated ones.

    Beyond three parts it is of the angle to the average observed direction.
    """
    seen, ax = subsample(fit), style.axes(ax)
    observed = seen.sites.directions
    circle = observed.shape[1] == 2
    centre = observed.mean(axis=0) / (np.linalg.norm(observed.mean(axis=0)) or 1)
    start = geometry.to_angles(centre)[0] - np.pi if circle else 0.0  # the peak is in the middle

    def degrees(y: Floats) -> Floats:
        if circle:
            return np.degrees(start + (geometry.to_angles(y)[..., 0] - start) % (2 * np.pi))
        return np.degrees(np.arccos(np.clip(y @ centre, -1, 1)))

    edges = np.degrees(start) + np.linspace(0, 360 if circle else 180, BINS + 1)
    simulated = [np.histogram(row, edges)[0] for row in degrees(seen.replicates)]
    low, high = np.quantile(simulated, [0.05, 0.95], axis=0)
    counts = np.histogram(degrees(observed), edges)[0]
    ax.stairs(high, edges, baseline=low, fill=True, color="#a9cfe5", label="Simulated (90%)")
    ax.plot(edges[:-1] + np.diff(edges) / 2, counts, "o", color="black", ms=4, label="Observed")
    ax.set(ylabel=f"Moves, of {len(observed):,}", xlim=edges[[0, -1]], ylim=(0, None))
    if is_triangle(seen.sites):
        marks = bearings(seen.sites)
        at = np.degrees(start + (np.array(list(marks)) - start) % (2 * np.pi))
        ax.set_xticks(at, list(marks.values()), fontsize="small")
    else:
        ax.set_xlabel("Angle in degrees" if circle else "Degrees from the average direction")
    style.legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax


def _traces(fit: Fit) -> dict[str, Floats]:
    """Draws (chain, draw, value) by their names in `Fit.summary`."""
    return {
        f"{name}[{k}]": draws[:, :, k].reshape(*draws.shape[:2], -1)
        for name, draws in fit.watched.items()
        for k in range(draws.shape[2])
    }


def trace(fit: Fit, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each chain's draws of a row of `Fit.summary`, by default the one with the worst R-hat.

    For what varies with the location, it is the watched value on which chains differ most.
    """
    rhat, every = checked(fit).summary()["r_hat"], _traces(fit)
    quantity = str(rhat.fillna(0).idxmax()) if quantity is None else quantity
    draws, ax = every[check_choice("quantity", quantity, every)], style.axes(ax, size=(6, 2.5))
    apart = draws.mean(axis=1).std(axis=0) / (draws.std(axis=(0, 1)) + 1e-30)
    kept = np.arange(0, draws.shape[1], -(-draws.shape[1] // MOST_POINTS))
    ax.plot(kept, draws[:, kept, apart.argmax()].T, linewidth=0.6, alpha=0.8)
    note = f", R-hat {rhat[quantity]:.3f}" if np.isfinite(rhat[quantity]) else ""
    ax.set_title(quantity + note, loc="left", fontsize="medium")
    ax.set_xlabel("Draw")
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.yaxis.set_major_locator(MaxNLocator(3))
    return ax


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each model's shortfall from the best, with two standard errors, for the first 30 rows.

    `table` is from `svmc.compare`, or one group of a sweep's comparison.csv.
    """
    if not isinstance(table, pd.DataFrame) or not {"elpd_diff", "se_diff"} <= set(table):
        raise InputError("comparison needs a table with elpd_diff and se_diff, as compare gives.")
    if "group" in table and table["group"].nunique() > 1:
        raise InputError("Scores of different groups cannot be compared. Pass the rows of one.")
    top = table.head(MOST_ROWS)
    ax = style.axes(ax, size=(7, height(len(top))))
    converged = usable(top)
    diff, error = top[["elpd_diff", "se_diff"]].to_numpy(float).T
    for rows, face, name in ((converged, None, "Usable"), (~converged, "w", "Not converged")):
        if len(y := np.flatnonzero(rows)):
            ax.errorbar(
                diff[y], y, xerr=2 * error[y], fmt="o", c=style.colour(0), mfc=face, label=name
            )
    _name_rows(ax, model_names(top))
    ax.set_xlabel("Held-out elpd, less the best model's")
    if not converged.all():
        style.legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax


def usable(table: pd.DataFrame) -> np.ndarray:
    """Which rows of a ranking converged, or have several modes."""
    found = table["status"] != NOT_CONVERGED if "status" in table else table.get("converged", True)
    return np.broadcast_to(np.asarray(found, bool), len(table))


def model_names(table: pd.DataFrame) -> pd.Series:
    """The short `settings` where there are any, and else the `name`."""
    names = table["name"] if "name" in table else table.index.to_series()
    settings = table.get("settings", names).fillna("")
    return settings.where(settings != "", names).astype(str)


def height(rows: int) -> float:
    """Return the height in inches of a chart with this many rows."""
    return 1.2 + 0.36 * min(rows, MOST_ROWS)


def _name_rows(ax: Axes, names: pd.Series) -> None:
    ax.set_yticks(range(len(names)), [style.label(name, 40, 2) for name in names], fontsize="small")
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
