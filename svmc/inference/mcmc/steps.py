"""The step sizes of the two Hamiltonian blocks, which warm-up adapts by dual averaging."""

import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from jax import Array

from svmc.gp.kernels import AnyArray
from svmc.inference.mcmc.integrator import LARGEST_STEP
from svmc.inference.state import StepSearch, choose

FIRST_STEPS = {"joint": 0.25, "concentration": 0.7}
# A coreset makes leapfrogs cheap beside the accept step, so its steps are shorter.
TARGET_ACCEPTANCE = {"joint": 0.78, "coreset": 0.88, "concentration": 0.85}


def search_from(size: float) -> StepSearch:
    """Return a search that starts at `size`, and that gives `size` if it is never updated."""
    log_size = np.log(size)
    return StepSearch(log_size, log_size, np.int32(1), np.float64(0), log_size)


def step_size(search: StepSearch, adapt: AnyArray) -> Array:
    log_size = jnp.where(adapt, search.log_step_size, search.log_step_size_avg)
    return jnp.minimum(jnp.exp(log_size), LARGEST_STEP)


def adapted(search: StepSearch, acceptance: Array, aim: float, adapt: AnyArray) -> StepSearch:
    _, update, _ = dual_averaging_adaptation(aim, gamma=0.1)
    return choose(adapt, update(search, acceptance), search)
