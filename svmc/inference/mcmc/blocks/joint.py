"""The joint move: preconditioned Hamiltonian Monte Carlo with the labels summed out.

It moves everything but the residuals and the kernel's scales, and needs only a log density.
Forces are computed in float32, which only steers the proposal: the leapfrog is reversible and
preserves volume under any force, and the accept step uses the full precision.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svmc.gp.process import Fields, Params
from svmc.inference.float32 import lowered
from svmc.inference.mcmc.blocks import DIVERGENCE, Context, Info
from svmc.inference.mcmc.integrator import kick_and_drift
from svmc.inference.metric.coordinates import Coordinates, Vector
from svmc.inference.metric.layout import HELD
from svmc.inference.projected import softened_pointwise
from svmc.inference.state import State, Tuning, acceptance_probability, choose
from svmc.models.posterior import Posterior


class Point(NamedTuple):
    """Of a trajectory. The momentum is in the units that make it standard normal."""

    position: Vector
    momentum: Vector
    force: Vector


def blank_force(tuning: Tuning) -> Vector | None:
    """None where a softening, or a metric that varies, gives each trajectory its own forces."""
    if tuning.metric is None or tuning.typical_length is not None:
        return None
    return jnp.zeros(len(tuning.metric.dense) + len(tuning.metric.diagonal), "f4")


def _integrate(
    start: Point, step: Array, gradient: Callable, coordinates: Coordinates, context: Context
) -> tuple[Point, Vector]:
    """The end of the trajectory, and the force at its start.

    Leapfrog number 0 has no length. It finds that force, unless the last move's still holds.
    """

    def leapfrog(number: Array, carry: tuple[Point, Vector]) -> tuple[Point, Vector]:
        (position, momentum, force), at_start = carry
        kick, drift = kick_and_drift(jnp.where(number > 0, step, 0))
        momentum += kick * force
        position += drift * coordinates.velocity(lowered(momentum))
        force = coordinates.force(gradient(lowered(position)))
        end = Point(position, momentum + kick * force, force)
        return end, jnp.where(number > 0, at_start, force)

    first = jnp.array(0)
    if context.force is not None:
        first = jnp.asarray(context.force_holds, int)
        start = start._replace(force=jnp.where(first, context.force, 0))
    return jax.lax.fori_loop(first, context.leapfrogs + 1, leapfrog, (start, start.force))


def _fields_after(here: State, params: Params, posterior: Posterior) -> Fields | None:
    """By way of the change in w, which is 0 in the tail."""
    if posterior.process is None or here.fields is None:
        return None
    change = params | {"field": params["field"] - here.params["field"]}
    return here.fields + posterior.process.deviation(change)


def update(key: Array, state: State, context: Context) -> tuple[State, Info]:
    """One trajectory."""
    tuning, step = context.tuning, context.step
    assert tuning.metric is not None and state.pointwise is not None and context.copies is not None
    posterior, quick = context.copies
    coordinates = Coordinates(quick, tuning.metric)
    position = coordinates.position(state.params)
    held = {name: state.params[name] for name in posterior.having(*HELD)}

    normal_key, uniform_key = jax.random.split(key)
    momentum = jax.random.normal(normal_key, position.shape)
    for_step, for_accepting, for_radius = jax.random.uniform(uniform_key, (3,))
    step = step * 1.3 * 8 ** -(for_step**2.5)  # a step that varies gets past tight spots
    radius = None
    if tuning.typical_length is not None:
        # A longer step needs wider softening to stay stable, and pays for it in the accept step.
        radius = jnp.float32((0.4 + 1.2 * for_radius) * step) * tuning.typical_length

    def steering_density(position: Vector) -> Array:
        moving = coordinates.params(position)
        params = moving | lowered(held)
        fields = _fields_after(lowered(state), params, quick)
        pointwise = softened_pointwise(quick, params, fields, radius)
        return quick.log_prior(moving) + coordinates.log_jacobian(position) + pointwise.sum()

    start = Point(position, momentum, jnp.zeros_like(position, "f4"))
    end, force = _integrate(start, step, jax.grad(steering_density), coordinates, context)
    moved = coordinates.params(end.position)
    unmoved = {name: state.params[name] for name in moved}
    fields = _fields_after(state, moved | held, posterior)
    after = posterior.pointwise(moved | held, fields)
    proposal = State(moved | held, fields, state.labels, after)

    # Differences are taken term by term, which keeps their digits in float32.
    gain = jnp.sum(after - state.pointwise)
    prior_gain = posterior.log_prior(moved) - posterior.log_prior(unmoved)
    prior_gain += coordinates.log_jacobian(end.position) - coordinates.log_jacobian(position)
    log_ratio = gain + prior_gain + jnp.sum(momentum**2 - end.momentum**2) / 2
    acceptance = acceptance_probability(log_ratio)
    state, force = choose(for_accepting < acceptance, (proposal, end.force), (state, force))
    diverging = ~(log_ratio > -DIVERGENCE)
    kept = None if context.force is None else force
    return state, Info(acceptance, context.leapfrogs, diverging, force=kept)
