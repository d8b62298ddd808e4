"""Which parts a component drains and fills, and where that differs."""

from typing import NamedTuple

import numpy as np

from svmc.data import Directions
from svmc.geometry import Floats
from svmc.results.findings.subsample import Subsample, location_names

SURE = 0.95  # the probability of a sign, for a part to be named
NOTABLE = 0.25  # its change, relative to the largest change of that sign
SLIGHT = 0.1  # an average flow below this has mostly cancelled out
TURN = 30  # degrees between two regions' flows, for the regions to be told apart


class Course(NamedTuple):
    down: list[int]  # the parts that surely and notably fall, the largest fall first
    up: list[int]
    unit: Floats  # along the average change
    probability: float  # that all of these parts change so, on average over the sites
    extent: float  # the share of the sites at which this more likely holds than not


class Flows(NamedTuple):
    sites: Directions
    change: Floats  # (draw, site, part); the gains of shares add up to 1
    heading: Floats  # (draw, site, axis): the same, as the model's directions
    weight: Floats  # that of its components, at each site

    @classmethod
    def of(cls, seen: Subsample, components: list[int]) -> "Flows":
        weight = seen.weight[components].mean(axis=1, dtype=float) + 1e-12
        shares = weight / weight.sum(axis=0)
        change, heading = (
            np.einsum("ks,kdsp->dsp", shares, each[components]) for each in (seen.shift, seen.means)
        )
        if seen.sites.parts:
            change = 2 * change / np.maximum(np.abs(change).sum(axis=-1, keepdims=True), 1e-300)
        return cls(seen.sites, change, heading, weight.sum(axis=0))

    def within(self, region: np.ndarray) -> "Flows":
        at = np.flatnonzero(region)
        return Flows(self.sites.take(at), self.change[:, at], self.heading[:, at], self.weight[at])

    @property
    def net(self) -> Floats:
        """The average over the sites: (draw, part)."""
        return np.average(self.change, axis=1, weights=self.weight)

    def course(self) -> Course | None:
        """The overall direction, if there is a clear one."""
        net = self.net
        mean = net.mean(axis=0)
        agrees = net * mean > 0
        sure = agrees.mean(axis=0) >= SURE
        down, up = (
            [int(j) for j in np.argsort(-side) if sure[j] and side[j] > NOTABLE * np.max(side)]
            for side in (-mean, mean)
        )
        if not down + up or np.abs(mean).sum() / 2 < SLIGHT:
            return None
        unit = mean / np.linalg.norm(mean)
        if self.sites.parts:
            sides = [(sign, side) for sign, side in ((-1, down), (1, up)) if side]
            holds = np.all([s * self.change[..., j].sum(axis=-1) > 0 for s, j in sides], axis=0)
        else:
            holds = self.change @ unit > np.cos(np.pi / 4)
        extent = float(np.average(holds.mean(axis=0) > 0.5, weights=self.weight))
        return Course(down, up, unit, float(agrees[:, down + up].all(axis=1).mean()), extent)


def differ(a: Flows, b: Flows) -> bool:
    """Whether two regions' average flows surely point different ways.

    They must do so both as changes of share and as directions. Either can be the same everywhere
    while the other turns, merely because the simplex is curved.
    """
    here, there = (np.average(each.heading, axis=1, weights=each.weight) for each in (a, b))
    return bool(np.mean(_apart(a.net, b.net, TURN) & _apart(here, there, TURN / 2)) >= SURE)


def _apart(a: Floats, b: Floats, degrees: float) -> np.ndarray:
    lengths = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
    return np.sum(a * b, axis=1) < np.cos(np.radians(degrees)) * lengths


class Cut(NamedTuple):
    name: str
    level: float
    below: np.ndarray


def best_cut(sites: Directions, values: Floats, weight: Floats) -> Cut | None:
    """The round threshold on one coordinate that explains most of `values` (site, any)."""
    centred = weight[:, None] * (values - np.average(values, axis=0, weights=weight))
    best, cut = 0.0, None
    for name, x in zip(location_names(sites), sites.locations.T, strict=True):
        decimals = 1 - int(np.floor(np.log10(np.ptp(x) or 1)))
        for level in np.unique(np.quantile(x, np.linspace(0.15, 0.85, 15)).round(decimals)):
            below = x < level
            if 0.1 < (share := weight[below].sum() / weight.sum()) < 0.9:
                gain = np.sum((below @ centred) ** 2) / (share * (1 - share))
                if gain > best:
                    best, cut = gain, Cut(name, float(level), below)
    return cut
