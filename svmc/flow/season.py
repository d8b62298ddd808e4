"""Seasons: what a series did at the same time of other cycles.

A series less its moving average over one cycle is split into a part that all units share and a
remainder of its own. Each part's effect at a time is a weighted mean of its values at that phase of
other cycles, times a slope. The weights and the slopes are those that best predict each cycle from
the others, and a part that they do not clearly predict has no effect.

No fitted period thus informs its own effect, so the fit's errors are as large as a forecast's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from svmc.geometry import Floats
from svmc.support.memory import require_memory

Series = Float[np.ndarray, "period P unit"]  # 0 where a unit is absent
Presence = Float[np.ndarray, "period 1 unit"]

WIDTHS = (1, 2, 4, 8, 16)  # that are tried, in steps, up to a quarter of the cycle
MEMORIES = (0.5, 0.7, 0.85, 1.0)  # that are tried: the weight of a cycle beside that of the next
CLEAR = 5.0  # standard errors of the slope, which are too small where parts or units move together
SLOPE_SPREAD, LOADING_SPREAD = 0.25, 0.5  # between series, a priori
STEEPEST = 1.25  # slope. Over 1, it makes up for the flattening of a peak by a wide window.
WILD = 5.0  # mean absolute residuals, beyond which a value is drawn in, lest it recur every cycle
RIDGE = 1e-3  # on the slopes of controls, some of which may be all trend and season
TINY = 1e-18


class Window(NamedTuple):
    """Weights on the observed `times`, by how near in phase and how recent they are."""

    times: Floats
    cycle: float
    width: float = 1
    memory: float = 0.85

    def of_other_cycles(self, at: Floats) -> Float[np.ndarray, "at times"]:
        """Later cycles count as if they had come before the first, so every time has as many."""
        lag = at[:, None] - self.times
        span = self.cycle * np.ceil((np.ptp(self.times) + 1) / self.cycle)
        age = np.where(lag < 0, lag + span, lag) / self.cycle
        return self._in_phase(lag) * self.memory**age * (np.abs(lag) > self.cycle / 2)

    def of_all_cycles(self) -> Float[np.ndarray, "times times"]:
        lag = self.times[:, None] - self.times
        return self._in_phase(lag) * self.memory ** (np.abs(lag) / self.cycle)

    def of_one_cycle(self) -> Float[np.ndarray, "times times"]:
        """Return those of a moving average, which near the ends is over the nearest whole cycle."""
        half = (self.cycle - 1) / 2
        centres = np.clip(self.times, self.times[0] + half, self.times[-1] - half)
        return np.clip(half + 1 - np.abs(centres[:, None] - self.times), 0, 1)

    def _in_phase(self, lag: np.ndarray) -> np.ndarray:
        apart = np.abs(lag - self.cycle * np.round(lag / self.cycle))
        return np.maximum(1 - apart / self.width, 0)


def _means(weights: np.ndarray, series: Series, present: Presence) -> Series:
    """Return the weighted means over the periods. One that has nothing to go by is 0."""
    totals = np.tensordot(weights, present, 1)
    return np.tensordot(weights, series, 1) / np.where(totals > 0, totals, 1)


class Recurrence(NamedTuple):
    """A part of the season."""

    window: Window
    series: Series
    present: Presence
    slope: Float[np.ndarray, "P unit"]

    def at(self, times: Floats) -> Series:
        return self.slope * _means(self.window.of_other_cycles(times), self.series, self.present)


@dataclass(frozen=True, eq=False)
class Season:
    """The sum of some recurrences. With none, there is no season."""

    recurrences: tuple[Recurrence, ...] = ()
    _known: dict[float, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Series, times: Floats, cycle: float, controls: Series) -> Self:
        """Estimate the season of `values`, which are NaN where a unit is absent.

        What the standardised `controls` account for, such as a year's promotions, is no season.
        """
        if cycle < 2 or np.ptp(times) <= cycle:
            return cls()
        require_memory(
            64 * len(times) ** 2,
            f"Finding the season of {len(times):,} periods",
            "Use fewer periods, or Flow(season=1).",
        )
        window, present = Window(times, cycle), np.isfinite(values[:, :1]).astype(float)
        values = _less_controls(np.nan_to_num(values), present * controls, present, window)
        series = _tamed_and_detrended(values, present, window)
        weights = present * _precisions(_mean_square(series, present))
        shared = np.sum(weights * series, -1, keepdims=True) / (weights.sum(-1)[..., None] + TINY)
        loading = _slopes(series, present * shared, present, 1.0, LOADING_SPREAD)

        found = []
        if common := _recurrence(shared, present.max(axis=-1, keepdims=True), window):
            found.append(common._replace(slope=common.slope * loading))
        if own := _recurrence(series - present * loading * shared, present, window):
            found.append(own)
        return cls(tuple(found))

    def __bool__(self) -> bool:
        return bool(self.recurrences)

    def at(self, time: float) -> Float[np.ndarray, "#P #unit"]:
        """Return the effect at a time, in usual steps since the first period."""
        if time not in self._known:
            effects = (each.at(np.array([time]))[0] for each in self.recurrences)
            self._known[time] = sum(effects, np.zeros((1, 1)))
        return self._known[time]

    def through(self, times: Floats) -> Series:
        return np.stack([self.at(time) for time in times])


def _detrended(values: Series, present: Presence, window: Window) -> Series:
    """Subtract the moving average, and the series' mean slope where that average is off centre."""
    weights, times = window.of_one_cycle(), window.times[:, None, None] * present
    level, centre = _means(weights, values, present), _means(weights, times, present)
    spread = present * (centre - _mean(centre, present))
    slope = np.sum(spread * level, axis=0) / (np.sum(spread**2, axis=0) + 1)
    return present * (values - level - slope * (times - centre))


def _less_controls(values: Series, controls: Series, present: Presence, window: Window) -> Series:
    """Subtract a regression that all units share, of what neither trend nor season explains."""
    if not controls.size:
        return values
    y, x = (_residuals(_detrended(x, present, window), present, window) for x in (values, controls))
    scatter = np.einsum("tcn,tdn->cd", x, x) + RIDGE * present.sum() * np.eye(x.shape[1])
    return values - np.linalg.solve(scatter, np.einsum("tcn,tpn->cp", x, y)).T @ controls


def _tamed_and_detrended(values: Series, present: Presence, window: Window) -> Series:
    for _ in range(3):
        residuals = _residuals(_detrended(values, present, window), present, window)
        limit = WILD * _mean(np.abs(residuals), present)
        values = values - residuals + np.clip(residuals, -limit, limit)
    return _detrended(values, present, window)


def _residuals(series: Series, present: Presence, window: Window) -> Series:
    return present * (series - _means(window.of_all_cycles(), series, present))


class _Trial(NamedTuple):
    """How well a window predicts the series. Both sides have had their autocorrelation removed."""

    window: Window
    actual: Series
    predicted: Series
    usable: Presence
    slope: float
    explained: float  # the fall in the weighted sum of squares
    unexplained: float  # the weighted mean square that is left


def _trials(series: Series, present: Presence, plain: Window) -> Iterator[_Trial]:
    residuals = _residuals(series, present, plain)
    residuals *= np.sqrt(_precisions(_mean_square(residuals, present)))
    persistence = np.sum(residuals[1:] * residuals[:-1]) / (np.sum(residuals**2) + TINY)
    innovations = series[1:] - persistence * series[:-1]
    precisions = _precisions(_mean_square(innovations, present[1:] * present[:-1]))

    widths = [width for width in WIDTHS if width <= max(plain.cycle / 4, 1)]
    for width, memory in product(widths, MEMORIES):
        window = plain._replace(width=width, memory=memory)
        weights = window.of_other_cycles(window.times)
        known = present * (np.tensordot(weights, present, 1) > 0)
        means, usable = _means(weights, series, present), known[1:] * known[:-1]
        actual, predicted = usable * innovations, usable * (means[1:] - persistence * means[:-1])
        covariance = np.sum(precisions * actual * predicted)
        slope = max(covariance, 0) / (np.sum(precisions * predicted**2) + TINY)
        left = np.sum(precisions * (actual - slope * predicted) ** 2)
        freedom = max(usable.sum() * series.shape[1], 1)
        yield _Trial(window, actual, predicted, usable, slope, slope * covariance, left / freedom)


def _recurrence(series: Series, present: Presence, window: Window) -> Recurrence | None:
    best = max(_trials(series, present, window), key=lambda trial: trial.explained)
    if best.explained <= CLEAR**2 * best.unexplained + TINY:
        return None
    slopes = _slopes(best.actual, best.predicted, best.usable, best.slope, SLOPE_SPREAD)
    return Recurrence(best.window, series, present, slopes.clip(0, STEEPEST))


def _slopes(y: Series, x: Series, present: Presence, pooled: float, spread: float) -> np.ndarray:
    """Return each series' slope of y on x, shrunk toward the `pooled` one."""
    penalty = _mean_square(y - pooled * x, present) / spread**2 + TINY
    return (np.sum(x * y, axis=0) + penalty * pooled) / (np.sum(x**2, axis=0) + penalty)


def _mean(series: Series, present: Presence) -> np.ndarray:
    return np.sum(present * series, axis=0) / np.maximum(present.sum(axis=0), 1)


def _mean_square(series: Series, present: Presence) -> np.ndarray:
    return _mean(series**2, present)


def _precisions(variances: np.ndarray) -> np.ndarray:
    """A series that hardly varies counts for no more than twice a typical one."""
    varying = variances[variances > TINY]
    return 1 / (variances + (np.median(varying) if len(varying) else 1))
