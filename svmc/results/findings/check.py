"""The predictive check: whether the data look like directions that the fit simulates."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from svmc.geometry import Floats
from svmc.models import SvMa
from svmc.results.findings.subsample import subsample
from svmc.results.findings.words import joined
from svmc.results.fit import Fit

NEIGHBOURS, BINS = 5, 10
FAILS = 3.5  # standard deviations above the simulated data sets
FEWEST_MOVES = 30
FAULTS = {
    "direction": "moves from like starts miss their predicted direction in like ways",
    "tightness": "moves keep to their direction more tightly from some starts than it allows",
    "shape": "the moves are scattered about their direction in another way than it expects",
}


class Check(NamedTuple):
    passed: bool
    words: str


def _discrepancies(x: Floats, y: Floats) -> dict[str, Floats]:
    """Measure each data set in `y` (set, site, axis). The real one is treated like the rest."""
    residual = y - (centre := y.mean(axis=0))
    # Where each set lies among the others, from nearest the centre to farthest: -1/2 to 1/2.
    rank = (np.sum(y * -centre, axis=-1).argsort(axis=0).argsort(axis=0) + 0.5) / len(y) - 0.5
    near = KDTree(x).query(x, NEIGHBOURS + 1)[1]
    others = near != np.arange(len(x))[:, None]
    counts = np.array([np.histogram(each, BINS, (-0.5, 0.5))[0] for each in rank])
    return {
        "direction": np.einsum("sia,sija,ij->s", residual, residual[:, near], others),
        "tightness": np.einsum("si,sij,ij->s", rank, rank[:, near], others),
        "shape": counts.std(axis=1),
    }


def check(fit: Fit) -> Check | None:
    """Run the check, unless there are so few moves that it could tell nothing."""
    seen = subsample(fit)
    if len(seen.sites) < FEWEST_MOVES:
        return None
    sets = np.concatenate([seen.sites.directions[None], seen.replicates])
    failed = [
        name
        for name, each in _discrepancies(seen.sites.locations, sets).items()
        if each[0] > each[1:].mean() + FAILS * each[1:].std()
    ]
    if not failed:
        return Check(True, "The predictive check passes: simulated moves look like the real ones.")
    remedies = [f"another component (model.K={fit.model.K + 1})"] * ("shape" in failed)
    if failed != ["shape"]:
        local = "SvM-a (model=svma), in which everything varies with the start"
        remedies.insert(0, "a smaller kernel.omega" if isinstance(fit.model, SvMa) else local)
    faults = joined(FAULTS[name] for name in failed)
    return Check(False, f"The predictive check fails: {faults}. Try {', or '.join(remedies)}.")
