"""A fit, evaluated once at a bounded sample of its own data. Figures and findings share it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from svmc import geometry
from svmc.data import Directions
from svmc.geometry import Floats
from svmc.models import DirectionModel
from svmc.results.fit import Fit, checked
from svmc.results.rows import RowFit
from svmc.support.errors import InputError, check_count

SITES, DRAWS = 500, 200
MOST_VALUES = 100_000  # sites times components times axes
SHORT_ARC = 0.01  # stands in where the data have no distances
ANGLES = np.geomspace(1e-9, np.pi, 1500)
DIFFUSE = 2 / 3  # a component with fewer of its moves within 90 degrees of its mean says little


def sample(data: Directions, most: int) -> Directions:
    """Return at most `most` rows, the same ones each time."""
    return data.take(np.sort(np.random.default_rng(0).permutation(len(data))[:most]))


def shift(data: Directions, directions: Floats | None = None) -> Floats:
    """The change of shares in each observed move, or in one of median length along `directions`.

    A finite step, unlike a derivative, can leave an edge of the simplex. Data without parts have
    only their directions.
    """
    arc = getattr(data, "distance", SHORT_ARC)
    directions, arc = (data.directions, arc) if directions is None else (directions, np.median(arc))
    if not data.parts:
        return directions
    roots = geometry.travel(data.locations, directions, np.clip(arc, 1e-6, 1.5))
    return geometry.normalise(np.maximum(roots, 0) ** 2) - geometry.normalise(data.locations)


def axis_names(data: Directions) -> tuple[str, ...]:
    """The names of the columns of `shift`."""
    return data.parts or tuple(f"axis {j}" for j in range(data.directions.shape[1]))


def location_names(data: Directions) -> tuple[str, ...]:
    return data.parts or tuple(f"coordinate {j}" for j in range(data.locations.shape[1]))


@dataclass(frozen=True, eq=False)
class Subsample:
    """A `fit` with few draws, at some `sites` of its data. `spare` is from the whole fit."""

    fit: RowFit
    sites: Directions
    spare: np.ndarray

    @cached_property
    def means(self) -> Floats:
        """The mean directions: (component, draw, site, axis)."""
        return self._draws(self.fit.mean_direction).swapaxes(0, 1)

    def angle(self, j: int, k: int) -> Floats:
        """Return the angle between two components' average means at each site, in degrees."""
        a, b = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in self.means[[j, k]].mean(1))
        return np.degrees(np.arccos(np.clip(np.sum(a * b, axis=1), -1, 1)))

    @cached_property
    def shift(self) -> Floats:
        """The change of shares along each component's mean: (component, draw, site, part)."""
        return np.stack([shift(self.sites, own) for own in self.means])

    @cached_property
    def weight(self) -> Floats:
        """The weights: (component, draw, site)."""
        return self._draws(self.fit.weight).swapaxes(0, 1)

    @cached_property
    def replicates(self) -> Floats:
        """New directions: (draw, site, axis)."""
        return self._draws(self.fit.predict)

    def _draws(self, method: Callable[[Directions], xr.DataArray]) -> Floats:
        return np.concatenate(method(self.sites).to_numpy())

    @cached_property
    def _rho_draws(self) -> Floats:
        return self._draws(self.fit.concentration)

    @cached_property
    def rho(self) -> Floats:
        """The posterior median: (component, site)."""
        return np.median(self._rho_draws, axis=0)

    @cached_property
    def _within(self) -> Floats:
        """The chance of lying within each of `ANGLES` of the mean: (component, site, angle)."""
        log = -2 * self.rho[..., None] * np.sin(ANGLES / 2) ** 2 + np.log(ANGLES)
        log += (self.sites.directions.shape[1] - 2) * np.log(np.abs(np.sin(ANGLES)))
        density = np.exp(log - log.max(axis=-1, keepdims=True))
        return (density.cumsum(axis=-1) - density / 2) / density.sum(axis=-1, keepdims=True)

    @cached_property
    def spread(self) -> Floats:
        """The median angle to the mean, in degrees: (component, site)."""
        return np.degrees([[np.interp(0.5, site, ANGLES) for site in own] for own in self._within])

    def spread_draws(self, k: int) -> Floats:
        """Approximate `spread` in each draw, (draw, site), by how it follows rho over the sites."""
        order = np.argsort(self.rho[k])
        return np.interp(self._rho_draws[:, k], self.rho[k, order], self.spread[k, order])

    def scatter(self, k: int) -> tuple[float, float]:
        """A component's median angle to its mean in degrees, and the share within 90 of it."""
        mass = np.average(self._within[k], axis=0, weights=self.weight[k].mean(axis=0) + 1e-12)
        median, forward = np.interp(0.5, mass, ANGLES), np.interp(np.pi / 2, ANGLES, mass)
        return float(np.degrees(median)), float(forward)

    def doubt(self, k: int) -> str:
        """Why a component's direction is no finding, or nothing if it is one."""
        if self.spare[k]:
            return "spare"
        return "nearly uniform" if self.scatter(k)[1] < DIFFUSE else ""

    def name(self, k: int, number: int | None = None) -> str:
        return f"Component {k if number is None else number}" + (
            f" ({doubt})" if (doubt := self.doubt(k)) else ""
        )

    def components(self, component: int | None = None) -> list[int]:
        """The one asked for; else those that are findings; else all."""
        every = list(range(len(self.spare)))
        if component is None:
            return [k for k in every if not self.doubt(k)] or every
        if check_count("component", component, 0) not in every:
            raise InputError(f"component must be from 0 to {every[-1]}, not {component}.")
        return [component]


_subsamples: WeakKeyDictionary[Fit, Subsample] = WeakKeyDictionary()


def subsample(fit: Fit) -> Subsample:
    if not (isinstance(checked(fit).model, DirectionModel) and isinstance(fit, RowFit)):
        fit.require_current()
        raise InputError(
            "This is for models of directions. For Flow, see plots.flow and plots.fan."
        )
    if (fit := fit.mode(0)) not in _subsamples:  # two explanations are never averaged
        K, D = fit.model.K, fit.data.directions.shape[1]
        sites = sample(fit.data, int(np.clip(MOST_VALUES // (K * D), 20, SITES)))
        _subsamples[fit] = Subsample(fit.few_draws(DRAWS), sites, fit.spare)
    return _subsamples[fit]
