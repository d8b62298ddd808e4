"""The joint move: preconditioned Hamiltonian Monte Carlo with the labels summed out.

It moves everything but the residuals and the kernel's scales, and needs only a log density.
Forces are computed in float32, which only steers the proposal: the leapfrog is reversible and
preserves volume under any force, and the accept step uses the full precision.
"""

from collections.abc import Callable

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
from svmc.inference.state import State, acceptance_probability, choose
from svmc.models.posterior import Posterior


def _integrate(
    position: Vector,
    momentum: Vector,
    gradient: Callable[[Vector], Vector],
    coordinates: Coordinates,
    step: Array,
    leapfrogs: Array,
) -> tuple[Vector, Vector]:
    """Leapfrogs, with the momentum in the units that make it standard normal."""
    kick, drift = kick_and_drift(step)

    def leapfrog(i: Array, carry: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        """Kick, then drift. The first and last kicks are single, and the last has no drift."""
        position, momentum = carry
        force = coordinates.force(gradient(lowered(position)))
        momentum += jnp.where((i == 0) | (i == leapfrogs), kick, 2 * kick) * force
        velocity = coordinates.velocity(lowered(momentum))
        return position + jnp.where(i == leapfrogs, 0, drift) * velocity, momentum

    return jax.lax.fori_loop(0, leapfrogs + 1, leapfrog, (position, momentum))


def _fields_after(here: State, params: Params, posterior: Posterior) -> Fields | None:
    """By way of the change in w, which is 0 in the tail."""
    if posterior.process is None or here.fields is None:
        return None
    change = params | {"field": params["field"] - here.params["field"]}
    return here.fields + posterior.process.deviation(change)


def update(key: Array, state: State, context: Context) -> tuple[State, Info]:
    """One trajectory."""
    tuning, step, leapfrogs = context.tuning, context.step, context.leapfrogs
    assert tuning.metric is not None and state.pointwise is not None and context.copies is not None
    posterior, quick = context.copies
    coordinates = Coordinates(quick, tuning.metric)
    start = coordinates.position(state.params)
    held = {name: state.params[name] for name in posterior.having(*HELD)}

    normal_key, uniform_key = jax.random.split(key)
    momentum = jax.random.normal(normal_key, start.shape)
    for_step, for_accepting, for_radius = jax.random.uniform(uniform_key, (3,))
    step = step * 1.3 * 8 ** -(for_step**2.5)  # a step that varies gets past tight spots
    radius = None
    if tuning.typical_width is not None:
        # A longer step needs wider softening to stay stable, and pays for it in the accept step.
        radius = jnp.float32((0.4 + 1.2 * for_radius) * step) * tuning.typical_width

    def steering_density(position: Vector) -> Array:
        moving = coordinates.params(position)
        params = moving | lowered(held)
        fields = _fields_after(lowered(state), params, quick)
        pointwise = softened_pointwise(quick, params, fields, radius)
        return quick.log_prior(moving) + coordinates.log_jacobian(position) + pointwise.sum()

    gradient = jax.grad(steering_density)
    end, last_momentum = _integrate(start, momentum, gradient, coordinates, step, leapfrogs)
    moved = coordinates.params(end)
    unmoved = {name: state.params[name] for name in moved}
    fields = _fields_after(state, moved | held, posterior)
    after = posterior.pointwise(moved | held, fields)
    proposal = State(moved | held, fields, state.labels, after)

    # Differences are taken term by term, which keeps their digits in float32.
    gain = jnp.sum(after - state.pointwise)
    prior_gain = posterior.log_prior(moved) - posterior.log_prior(unmoved)
    prior_gain += coordinates.log_jacobian(end) - coordinates.log_jacobian(start)
    log_ratio = gain + prior_gain + jnp.sum(momentum**2 - last_momentum**2) / 2
    acceptance = acceptance_probability(log_ratio)
    info = Info(acceptance, leapfrogs, diverging=~(log_ratio > -DIVERGENCE))
    return choose(for_accepting < acceptance, proposal, state), info
