"""Which components of successive fits are the same kind of move."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from svmc.geometry import Floats
from svmc.results.directions import DirectionFit
from svmc.results.findings.subsample import DRAWS, sample

SITES = 200  # from all the fits together
UNLIKE = 45.0  # degrees between two components' means, beyond which they are two kinds
DEGREES_PER_NU = 5.0  # for which a difference of 1 in the log concentration counts


class Component(NamedTuple):
    """Posterior means at some sites."""

    weight: Floats
    direction: Floats
    nu: Floats

    def apart(self, other: "Component") -> tuple[float, float]:
        """Return the mean angle in degrees, and difference in nu, where both are common."""
        both = self.weight * other.weight + 1e-12
        angles = np.degrees(np.arccos(np.sum(self.direction * other.direction, -1).clip(-1, 1)))
        return np.average(angles, weights=both), np.average(abs(self.nu - other.nu), weights=both)


def _components(fit: DirectionFit, sites: Floats) -> list[Component]:
    few = fit.mode(0).few_draws(DRAWS)
    weight, mean, rho = (
        x(sites).values for x in (few.weight, few.mean_direction, few.concentration)
    )
    weight, mean, nu = (x.mean(axis=(0, 1)) for x in (weight, mean, np.log(rho)))
    return list(map(Component, weight, mean / np.linalg.norm(mean, axis=-1, keepdims=True), nu))


def kinds_of(fits: Sequence[DirectionFit]) -> list[list[int]]:
    """Return the kind of each fit's components. One that is like no earlier kind begins another."""
    sites = np.vstack([sample(fit.data, -(-SITES // len(fits))).locations for fit in fits])
    sites, numbers = np.resize(sites, (SITES, sites.shape[1])), []
    latest: dict[int, Component] = {}  # of each kind
    for fit in fits:
        own, kinds = _components(fit, sites), {}
        if latest:
            angles, nus = np.transpose([[x.apart(kind) for x in own] for kind in latest.values()])
            matches = linear_sum_assignment(
                np.where(angles < UNLIKE, angles + DEGREES_PER_NU * nus, 1e6)
            )
            kinds = {
                k: int(kind) for k, kind in zip(*matches, strict=True) if angles[k, kind] < UNLIKE
            }
        for k, component in enumerate(own):
            latest[kinds.setdefault(k, len(latest))] = component
        numbers.append([kinds[k] for k in range(len(own))])
    return numbers
