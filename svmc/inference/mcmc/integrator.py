"""A leapfrog that is exact for a standard normal target.

Kicks of tan(step / 2) around a drift of sin(step) compose to a rotation by `step`. It is as
reversible and volume-preserving as the usual leapfrog, but only departures from the standard normal
cost energy, so the step need not shrink with the thousands of coordinates that the prior rules.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from blackjax.mcmc.integrators import IntegratorState
from jax import Array

# Three such steps turn a little past half a circle, so NUTS sees its U-turn at once.
LARGEST_STEP = 1.2


def kick_and_drift(step: Array) -> tuple[Array, Array]:
    return jnp.tan(step / 2), jnp.sin(step)


def rotating_leapfrog(log_density: Callable, kinetic_energy: Callable) -> Callable:
    """The integrator in BlackJAX's form, for a flat position and a unit metric."""

    def one_step(state: IntegratorState, step: Array) -> IntegratorState:
        kick, drift = kick_and_drift(step)
        momentum = state.momentum + kick * state.logdensity_grad
        position = state.position + drift * momentum
        value, gradient = jax.value_and_grad(log_density)(position)
        return IntegratorState(position, momentum + kick * gradient, value, gradient)

    return one_step
