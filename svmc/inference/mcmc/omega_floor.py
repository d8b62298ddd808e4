"""The lowest omega that a basis serves, when omega is learned.

A log-normal prior has no lower end, and a basis for its far tail would have full rank. So a basis
is built to hold its tolerance from a floor upward, and if a chain goes below that, the chains move
to a larger one and warm up again. The prior is never cut off, and every draw that is kept was made
within the tolerance.
"""

from itertools import pairwise

import numpy as np
from jax import Array

from svmc.gp.basis import FAR_TAIL, Basis, build_basis
from svmc.gp.kernels import Kernel, Scale
from svmc.gp.process import Params
from svmc.inference.mcmc.chunks import CHUNK
from svmc.inference.mcmc.run import Run
from svmc.inference.state import Chain
from svmc.models.posterior import Posterior
from svmc.support.compiling import compiled
from svmc.support.processes import to_host

HEADROOM = 0.55  # the floor, as a share of the smallest omega expected
CHEAP_RANK = 96  # up to here, a sweep's time goes mostly on the likelihood
STARTS = (1.5, 1.25, 1.0, 0.75, 0.5, 0.25, 0.0)  # standard deviations above the prior's median
SETTLING = 100  # sweeps of warm-up in which a chain may wander anywhere
WASTE = 1.5  # a large first basis whose floor is this many times too low is exchanged
SLACK = 3e-3  # how far a field may shift as it changes basis, as a share of sigma


def floor_below(omega: Scale, start: np.ndarray) -> np.ndarray:
    """Return the floor for chains that start at this standardised omega."""
    return np.maximum(omega.at(FAR_TAIL), HEADROOM * omega.at(start))


def starting_omega(kernel: Kernel, locations: np.ndarray, tolerance: float) -> float:
    """Return the standardised omega to start at: the median, or higher if that needs a large basis.

    The first basis may well be exchanged, and little is lost with a small one.
    """
    omega = Scale.of((kernel,), "omega")
    if not omega.learned:
        return 0.0
    for higher, lower in pairwise(STARTS):
        floor = floor_below(omega, np.array(lower)).item()
        if len(build_basis(kernel, floor, locations, tolerance).landmarks) > CHEAP_RANK:
            return higher
    return STARTS[-1]


def revised_floor(
    run: Run, omega: Scale, bases: tuple[Basis, ...], n: int, first_basis: bool
) -> np.ndarray | None:
    """A new floor for each kernel, if the last chunk calls for one."""
    settling = run.windows and run.warmed + run.sweeps <= SETTLING
    if not omega.learned or not run.pieces or settling:
        return None
    floor = np.array([basis.omega for basis in bases])
    ranks = np.array([len(basis.landmarks) for basis in bases])
    lowest = omega.at(run.pieces[-1].params["omega"][:, -CHUNK:].min(axis=(0, 1)))
    change = (lowest < floor) & (ranks < n)
    if run.windows and first_basis:
        change |= (HEADROOM * lowest > WASTE * floor) & (ranks > CHEAP_RANK)
    return np.where(change, HEADROOM * lowest, floor) if change.any() else None


@compiled
def _products(old: Posterior, new: Posterior, params: Params) -> tuple[Array, Array]:
    """Multiply the new B by itself, and by the old fields at a sigma of 1."""
    assert old.process is not None and new.process is not None
    before, after = old.process.basis.at(params).rows, new.process.basis.at(params).rows
    return after @ after.mT, after @ (params["field"] @ before).mT


def carry_over(chain: Chain, old: Posterior, new: Posterior) -> Chain:
    """The chain with the same fields in a new basis, so that it keeps the mode that it has found.

    What the fields' values leave open of w is drawn from the prior.
    """
    gram, with_fields = to_host(_products(old, new, chain.params))
    w = np.random.default_rng(chain.key).normal(size=new.shapes["field"])
    w += np.linalg.solve(gram + SLACK**2 * np.eye(gram.shape[1]), with_fields - gram @ w.mT).mT
    return chain._replace(params=chain.params | {"field": w})
