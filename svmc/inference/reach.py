"""How far down in omega a basis must reach, when omega is learned.

A log-normal prior has no lower end, and a basis for its far tail would have full rank. So a basis
is built to hold its tolerance from some `least` omega upward, and if a chain goes below that, the
chains move to a larger one and warm up again. The prior is never cut off, and every draw that is
kept was made within the tolerance.
"""

from itertools import pairwise

import numpy as np
from jax import Array

from svmc.compiling import compiled
from svmc.gp.basis import build_basis
from svmc.gp.kernels import Kernel
from svmc.gp.process import Params, Scale
from svmc.inference.run import Run
from svmc.inference.sweep import CHUNK, Chain
from svmc.models.posterior import Posterior

HEADROOM = 0.55  # `least`, as a share of the smallest omega expected
CHEAP_RANK = 96  # up to here, a sweep's time goes mostly on the likelihood
STARTS = (1.5, 1.25, 1.0, 0.75, 0.5, 0.25, 0.0)  # standard deviations above the prior's median
SETTLING = 100  # sweeps of warm-up in which a chain may wander anywhere
WASTE = 1.5  # a large first basis that reaches this many times too low is exchanged
SLACK = 3e-3  # how far a field may shift as it changes basis, as a share of sigma


def around(omega: Scale, start: np.ndarray) -> np.ndarray:
    """`least` for chains that start at a standardised omega."""
    return np.maximum(omega.at(np.array(-4.0)), HEADROOM * omega.at(start))


def start(kernel: Kernel, locations: np.ndarray, tolerance: float) -> float:
    """The standardised omega to start at: the median, or higher if that needs a large basis.

    The first basis may well be exchanged, and little is lost with a small one.
    """
    omega = Scale.of((kernel,), "omega")
    if not omega.spread.any():
        return 0.0
    for higher, lower in pairwise(STARTS):
        basis = build_basis(kernel, around(omega, np.array(lower)).item(), locations, tolerance)
        if len(basis.landmarks) > CHEAP_RANK:
            return higher
    return STARTS[-1]


def revise(
    least: np.ndarray, run: Run, omega: Scale, can_grow: np.ndarray, can_shrink: np.ndarray
) -> np.ndarray | None:
    """A new `least` if the last chunk calls for one."""
    settling = run.windows and run.warmed + run.sweeps <= SETTLING
    if not run.pieces or "omega" not in run.pieces[-1] or settling:
        return None
    seen = omega.at(run.pieces[-1]["omega"][:, -CHUNK:].min(axis=(0, 1)))
    change = can_grow & (seen < least)
    if run.windows:
        change |= can_shrink & (HEADROOM * seen > WASTE * least)
    return np.where(change, HEADROOM * seen, least) if change.any() else None


@compiled
def _design(posterior: Posterior, params: Params) -> Array | None:
    process = posterior.hold_omega(params).process
    assert process is not None
    return process.design


def carry_over(chain: Chain, old: Posterior, new: Posterior) -> Chain:
    """The chain with the same fields in a new basis, so that it keeps the mode that it has found.

    What the fields' values leave open of w is drawn from the prior.
    """
    before, after = (np.asarray(_design(each, chain.params)) for each in (old, new))
    w = np.random.default_rng(chain.key).normal(size=dict(new.shapes)["field"])
    missing = chain.params["field"] @ before - w @ after
    gram = after @ after.mT + SLACK**2 * np.eye(after.shape[1])
    w += np.linalg.solve(gram, after @ missing.mT).mT
    return chain._replace(params=chain.params | {"field": w})
