"""The steps of a sweep. Each takes a key and a state, and leaves the posterior invariant."""

from typing import NamedTuple

from jax import Array

from svmc.models.posterior import Posterior

DIVERGENCE = 1000  # an error in the energy, as for BlackJAX and Stan


class Copies(NamedTuple):
    """The posterior as the joint move uses it, in both only as far as the head of the basis."""

    exact: Posterior  # for the accept step
    steering: Posterior  # for the forces: in float32, and on large data at a coreset's rows


class Info(NamedTuple):
    """What a Hamiltonian block reports."""

    acceptance: Array
    leapfrogs: Array
    diverging: Array
    step_acceptance: Array | None = None  # what it would be if only the step size caused errors
    for_arviz: dict[str, Array] | None = None  # the joint move's `energy` and `step_size`
