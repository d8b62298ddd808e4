"""How far down in omega a basis must reach, when omega is learned.

A log-normal prior has no lower end, and a basis for its far tail would have full rank. So a basis
is built to hold its tolerance from some `least` omega upward, and if a chain goes below that, the
chains move to a larger one and warm up again. The prior is never cut off, and every draw that is
kept was made within the tolerance.
"""

import numpy as np
from jax import Array

from svmc.compiling import compiled
from svmc.gp.process import Params, Scale
from svmc.inference.run import Run
from svmc.inference.sweep import CHUNK, Chain
from svmc.models.posterior import Posterior

HEADROOM = 0.55  # `least`, as a share of the smallest omega expected
SETTLING = 100  # sweeps of warm-up in which a chain may wander anywhere
WASTE = 1.5  # a first basis that reaches this many times too low is exchanged for a smaller one
SLACK = 3e-3  # how far a field may shift as it changes basis, as a share of sigma


def initial(omega: Scale) -> np.ndarray:
    return np.maximum(omega.at(np.array(-4.0)), HEADROOM * omega.median)


def revise(least: np.ndarray, run: Run, omega: Scale, full_rank: np.ndarray) -> np.ndarray | None:
    """A new `least` if the last chunk calls for one."""
    settling = run.windows and run.warmed + run.sweeps <= SETTLING
    if not run.pieces or "omega" not in run.pieces[-1] or settling:
        return None
    seen = omega.at(run.pieces[-1]["omega"][:, -CHUNK:].min(axis=(0, 1)))
    change = seen < least
    if run.windows and np.array_equal(least, initial(omega)):
        change |= HEADROOM * seen > WASTE * least
    change &= ~full_rank
    return np.where(change, HEADROOM * seen, least) if change.any() else None


@compiled
def _design(posterior: Posterior, params: Params) -> Array | None:
    process = posterior.hold_omega(params).process
    return process and process.design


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
