"""The Gibbs blocks. Each has an `update(key, state, context)` that gives a state and Info."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from svmc.inference.state import State, Tuning
from svmc.inference.target import Target
from svmc.models.posterior import Posterior

DIVERGENCE = 1000  # an error in the energy, as for BlackJAX and Stan


class Context(NamedTuple):
    """What a block is given, beside the state that it updates."""

    target: Target
    tuning: Tuning
    step: Any = None  # the step size, for a block that has one
    leapfrogs: Any = None  # of the joint move
    # For the joint move: the posterior as far as the head of the basis, and that `for_gradients`.
    copies: tuple[Posterior, Posterior] | None = None
    adapt: Any = False

    @property
    def posterior(self) -> Posterior:
        return self.target.posterior


class Info(NamedTuple):
    """What a block reports. An exact draw has nothing to."""

    acceptance: Array | None = None
    leapfrogs: Array | None = None
    diverging: Array | bool = False
    jumps: Array | None = None  # the proposal for learned scales, as adapted
    step_acceptance: Array | None = None  # what it would be if only the step size caused errors


Block = Callable[[Array, State, Context], tuple[State, Info]]
