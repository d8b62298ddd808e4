"""`svmc.contrast`: where two flows differ, by how much, and how surely.

A fit's expected direction at a location is that of the mean of its moves there, so it owes nothing
to how the components are numbered. The two fits are taken to be independent.
"""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.spatial import KDTree

from svmc import vmf
from svmc.data import Directions
from svmc.geometry import Floats
from svmc.inference.modes.status import NOT_CONVERGED
from svmc.results.directions import DirectionFit
from svmc.results.findings import Finding, provisional
from svmc.results.findings.flows import best_cut
from svmc.results.findings.subsample import location_names, sample, shift
from svmc.results.fit import Fit, checked
from svmc.results.queries import Where, as_locations
from svmc.support import display
from svmc.support.compiling import compiled
from svmc.support.devices import preferring
from svmc.support.errors import InputError
from svmc.support.messages import listing

LEVEL = 0.95  # of the band, at all locations together
DRAWS, SITES = 1000, 100  # the second of each fit's own starts
# A fit has data at a point if it has so many moves as near as all but the remotest of its own have.
NEIGHBOURS, REMOTEST = 5, 0.98
CONFINED = 0.85  # of the clear sites, that must lie in a region for it to be named
WIDESPREAD = 0.67  # of all the sites: if more are clear, no region is named

Vectors = Float[np.ndarray, "draw location axis"]


def contrast(a: Fit, b: Fit) -> "Contrast":
    """Compare two fits of directions among the same parts: of two periods, or of two groups."""
    first, second = of_directions(a, "contrast"), of_directions(b, "contrast")
    ours, theirs = (location_names(each.data) for each in (first, second))
    if ours != theirs or first.data.directions.shape[1] != second.data.directions.shape[1]:
        raise InputError(
            f"A contrast needs the same parts in the same order, not {listing(ours)} and "
            f"{listing(theirs)}."
        )
    return Contrast(first, second)


def of_directions(fit: Fit, what: str) -> DirectionFit:
    checked(fit).require_current()
    if not isinstance(fit, DirectionFit):
        raise InputError(f"{what} needs a model of directions, not {type(fit.model).__name__}.")
    return fit


def expected_directions(fit: DirectionFit, locations: Floats) -> Vectors:
    few = fit.few_draws(DRAWS)
    weight, rho, mean = (
        np.concatenate(method(locations).to_numpy())
        for method in (few.weight, few.concentration, few.mean_direction)
    )
    with jax.enable_x64(True), preferring(fit.device):
        length = np.asarray(compiled(vmf.bessel_ratio)(mean.shape[-1] / 2 - 1, rho.astype(float)))
    return _unit(np.einsum("dkl,dkla->dla", weight * length, mean))


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _degrees(chord: Floats) -> Floats:
    return np.degrees(2 * np.arcsin(np.clip(chord / 2, 0, 1)))


def _has_data(data: Directions, locations: Floats) -> np.ndarray:
    scaled = np.sqrt if data.parts else np.asarray
    tree, count = KDTree(scaled(data.locations)), min(NEIGHBOURS, len(data) - 1)
    own = tree.query(scaled(sample(data, 1000).locations), [count + 1])[0]
    return tree.query(scaled(locations), [max(count, 1)])[0][:, 0] <= np.quantile(own, REMOTEST)


@dataclass(frozen=True, eq=False, repr=False)
class Contrast:
    a: DirectionFit
    b: DirectionFit

    @cached_property
    def sites(self) -> Directions:
        """Some of the starts of both fits, at which both have data."""
        each = [sample(fit.data, SITES) for fit in (self.a, self.b)]
        locations, directions = (
            np.vstack([getattr(x, name) for x in each]) for name in ("locations", "directions")
        )
        if not (shared := self._both_have_data(locations)).any():
            raise InputError("The two fits have no starting points in common to compare them at.")
        return Directions(locations[shared], directions[shared], parts=self.a.data.parts)

    def _both_have_data(self, locations: Floats) -> np.ndarray:
        return _has_data(self.a.data, locations) & _has_data(self.b.data, locations)

    def _draws(self, locations: Floats) -> tuple[Vectors, Vectors]:
        # As many locations are always asked for, so that contrasts share their compiled code.
        padded = np.resize(locations, (max(len(locations), 2 * SITES), locations.shape[1]))
        a, b = (expected_directions(fit, padded)[:, : len(locations)] for fit in (self.a, self.b))
        count = min(len(a), len(b))
        return a[:count], np.random.default_rng(0).permutation(b)[:count]

    @cached_property
    def _at_sites(self) -> tuple[Vectors, Vectors]:
        return self._draws(self.sites.locations)

    @property
    def headings(self) -> tuple[Floats, Floats]:
        """The two expected directions at the `sites`."""
        a, b = self._at_sites
        return _unit(a.mean(axis=0)), _unit(b.mean(axis=0))

    def table(self, locations: Where | None = None) -> pd.DataFrame:
        """The `angle` between the expected directions in degrees, by default at the `sites`.

        `low` and `high` are of a 95% band that holds at all the locations at once. A difference is
        `clear` if both fits have data there, and the band leaves out 0.
        """
        x = self.sites.locations if locations is None else as_locations(locations, self.a.data)
        a, b = self._at_sites if locations is None else self._draws(x)
        difference = (a - b).mean(axis=0)
        errors = np.linalg.norm(a - b - difference, axis=-1)
        scale = np.sqrt(np.mean(errors**2, axis=0)) + 1e-300
        radius = scale * np.quantile(np.max(errors / scale, axis=1), LEVEL)
        chord = np.linalg.norm(_unit(a.mean(axis=0)) - _unit(b.mean(axis=0)), axis=-1)
        least = np.minimum(np.linalg.norm(difference, axis=-1), chord) - radius
        found = {"angle": _degrees(chord), "low": _degrees(least), "high": _degrees(chord + radius)}
        found["clear"] = (least > 0) & self._both_have_data(x)
        place = pd.DataFrame(x, columns=list(location_names(self.a.data)))
        return pd.concat([pd.DataFrame(found), place], axis="columns")

    @cached_property
    def _found(self) -> pd.DataFrame:
        return self.table().iloc[:, :4]

    @property
    def differ(self) -> bool:
        """Whether the flows clearly differ anywhere that both have data."""
        return bool(self._found["clear"].any())

    def findings(self) -> list[str]:
        """Where the flows differ and how, in words."""
        found = [Finding(self._differences() if self.differ else self._no_difference())]
        worse = self.a.status if self.a.status == NOT_CONVERGED else self.b.status
        return [" ".join(finding.words) for finding in provisional(found, worse)]

    def _no_difference(self) -> list[str]:
        return [
            "The two flows do not clearly differ anywhere that both have data.",
            "At half of those starting points, the angle between them is surely under "
            f"{np.ceil(self._found['high'].median()):.0f}°.",
        ]

    def _differences(self) -> list[str]:
        is_clear = self._found["clear"].to_numpy()
        surest = self._found.loc[self._found["low"][is_clear].idxmax()]
        median, (angle, low, high, _) = self._found["angle"][is_clear].median(), surest
        said = [
            f"The two flows clearly differ at {max(is_clear.mean(), 0.01):.0%} of the starting "
            f"points that both have{self._region(is_clear)}.",
            f"The median angle between them there is {median:.0f}°, and the surest is "
            f"{angle:.0f}° ({low:.0f} to {high:.0f}).",
        ]
        if parts := self.sites.parts:
            before, after = (shift(self.sites, x)[is_clear].mean(axis=0) for x in self.headings)
            better, worse = parts[np.argmax(after - before)], parts[np.argmin(after - before)]
            said.append(f"In the second, “{better}” fares better there, and “{worse}” worse.")
        return said

    def _region(self, is_clear: np.ndarray) -> str:
        cut = best_cut(self.sites, is_clear[:, None].astype(float), np.ones(len(is_clear)))
        if cut is None or is_clear.mean() > WIDESPREAD:
            return ""
        below = cut.below[is_clear].mean()
        if max(below, 1 - below) < CONFINED:
            return ""
        level = f"{100 * cut.level:g}%" if self.sites.parts else f"{cut.level:.10g}"
        side = "below" if below > 0.5 else "at or above"
        return f", mostly where “{cut.name}” starts {side} {level}"

    def __repr__(self) -> str:
        return "\n".join(["Contrast of two flows", *self.findings()])

    def _repr_html_(self) -> str:
        return display.html("Contrast of two flows", *self.findings())
