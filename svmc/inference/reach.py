"""How far down in omega a basis must reach, when omega is learned.

A log-normal prior has no lower end, and a basis for its far tail would have full rank. So a basis
is built to hold its tolerance from some `least` omega upward, and if a chain goes below that, the
run starts again with a larger one. The prior is never cut off, and every draw that is kept was made
within the tolerance.
"""

import numpy as np

from svmc.gp.process import Scale
from svmc.inference.blocks.scales import LATTICE
from svmc.inference.run import Run

HEADROOM = 0.55  # `least`, as a share of the smallest omega expected
SETTLING = 100  # sweeps of warm-up in which a chain may wander anywhere
WASTE = 1.5  # a first basis that reaches this many times too low is exchanged for a smaller one


def initial(omega: Scale) -> np.ndarray:
    return np.maximum(omega.at(np.array(-4.0)), HEADROOM * omega.median)


def start(least: np.ndarray, omega: Scale) -> np.ndarray:
    """The standardised omega for which `least` was chosen."""
    moved = np.log(least / initial(omega)) / np.where(omega.spread > 0, omega.spread, np.inf)
    return np.round(moved * LATTICE) / LATTICE


def revise(least: np.ndarray, run: Run, omega: Scale, full_rank: np.ndarray) -> np.ndarray | None:
    """A new `least` if the last chunk calls for one."""
    if not run.pieces or "omega" not in run.pieces[-1] or (run.windows and run.warmed < SETTLING):
        return None
    seen = omega.at(run.pieces[-1]["omega"].min(axis=(0, 1)))
    change = seen < least
    if run.windows and np.array_equal(least, initial(omega)):
        change |= HEADROOM * seen > WASTE * least
    change &= ~full_rank
    return np.where(change, HEADROOM * seen, least) if change.any() else None
