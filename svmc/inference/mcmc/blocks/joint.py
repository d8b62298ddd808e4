"""The joint move: preconditioned Hamiltonian Monte Carlo with the labels summed out.

It moves everything but the residuals and the kernel's scales, and needs only a log density.
Forces are computed in float32, and on large data from a coreset. They only steer the proposal: the
leapfrog is reversible and preserves volume under any force, and the accept step uses every row at
full precision.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from svmc.gp.process import Fields, Params
from svmc.inference.float32 import lowered
from svmc.inference.mcmc.blocks import DIVERGENCE, Copies, Info
from svmc.inference.mcmc.integrator import kick_and_drift
from svmc.inference.metric.coordinates import Coordinates, Vector
from svmc.inference.metric.layout import HELD
from svmc.inference.projected import softened_pointwise
from svmc.inference.state import State, Tuning, acceptance_probability, choose
from svmc.models.posterior import Posterior
from svmc.models.priors import Residual


def _integrate(
    position: Vector,
    momentum: Vector,
    gradient: Callable[[Vector], Vector],
    coordinates: Coordinates,
    step: Array,
    leapfrogs: Array,
) -> tuple[Vector, Vector]:
    """Take the leapfrogs. The momentum is in the units that make it standard normal."""
    kick, drift = kick_and_drift(step)

    @jax.named_scope("leapfrog")
    def leapfrog(i: Array, carry: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        """Kick, then drift. The first and last kicks are single, and the last has no drift."""
        position, momentum = carry
        force = coordinates.force(gradient(lowered(position)))
        momentum += jnp.where((i == 0) | (i == leapfrogs), kick, 2 * kick) * force
        velocity = coordinates.velocity(lowered(momentum))
        return position + jnp.where(i == leapfrogs, 0, drift) * velocity, momentum

    return jax.lax.fori_loop(0, leapfrogs + 1, leapfrog, (position, momentum))


def _fields_after(here: State, params: Params, posterior: Posterior) -> Fields | None:
    """Return the fields at new parameters, from the change in w, which is 0 in the tail."""
    if posterior.process is None or here.fields is None:
        return None
    change = params | {"field": params["field"] - here.params["field"]}
    return here.fields + posterior.process.deviation(change)


def tilt(params: Params, centre: Params, posterior: Posterior) -> Params:
    """Return the force that the residuals in `params` add at the `centre`, over all the rows.

    A coreset cannot know it. It depends on nothing that the joint move changes.
    """
    residuals = {k: jnp.stack([params[k], 0 * params[k]]) for k in posterior.having(Residual)}

    def gain(moving: Params) -> Array:
        fields = posterior.fields(moving)
        given, without = jax.vmap(lambda own: posterior.pointwise(moving | own, fields))(residuals)
        return jnp.sum(given - without)

    return lowered(jax.grad(gain)(centre))


def _steering_density(
    state: State, coordinates: Coordinates, tuning: Tuning, softening: Array
) -> Callable[[Vector], Array]:
    """Return the log density whose gradient is the force. A coreset has a tilt for residuals."""
    quick, coreset = coordinates.posterior, tuning.coreset
    held = {name: state.params[name] for name in quick.having(*HELD)}
    fields, width, weights = state.fields, tuning.typical_width, 1.0
    if coreset:
        fields, width = jax.tree.map(lambda x: x[..., coreset.rows], (fields, width))
        held, weights = quick.without(held, Residual), coreset.weights
    here = lowered(state._replace(fields=fields))
    radius = None if width is None else jnp.float32(softening) * width

    def density(position: Vector) -> Array:
        moving = coordinates.params(position)
        params = moving | lowered(held)
        pointwise = softened_pointwise(quick, params, _fields_after(here, params, quick), radius)
        log_prior = quick.log_prior(moving) + coordinates.log_jacobian(position)
        tilted = sum(jnp.vdot(force, moving[name]) for name, force in (state.tilt or {}).items())
        return log_prior + jnp.sum(weights * pointwise) + tilted

    return density


def jittered_step(step: Array, uniform: Array) -> Array:
    """Return between 0.16 and 1.3 times the adapted step, most often near the top of that range.

    An occasional short step gets a chain past spots of high curvature.
    """
    return step * 1.3 * 8 ** -(uniform**2.5)


def softening_for(step: Array, uniform: Array) -> Array:
    """Return the radius of the softening, as a share of the typical width: 0.4 to 1.6 steps.

    A longer step needs wider softening to stay stable, and pays for it in the accept step.
    """
    return (0.4 + 1.2 * uniform) * step


def joint_move(
    key: Array, state: State, copies: Copies, tuning: Tuning, step: Array, leapfrogs: Array
) -> tuple[State, Info]:
    """Follow one trajectory, and accept or reject its end."""
    assert tuning.metric is not None and state.pointwise is not None
    posterior = copies.exact
    coordinates = Coordinates(copies.steering, tuning.metric)
    start = coordinates.position(state.params) if state.position is None else state.position
    held = {name: state.params[name] for name in posterior.having(*HELD)}

    normal_key, uniform_key = jax.random.split(key)
    momentum = jax.random.normal(normal_key, start.shape)
    for_step, for_accepting, for_radius = jax.random.uniform(uniform_key, (3,))
    step = jittered_step(step, for_step)
    steering = _steering_density(state, coordinates, tuning, softening_for(step, for_radius))
    gradient = jax.grad(steering)
    end, last_momentum = _integrate(start, momentum, gradient, coordinates, step, leapfrogs)
    moved = coordinates.params(end)
    unmoved = {name: state.params[name] for name in moved}
    fields = _fields_after(state, moved | held, posterior)
    after = posterior.pointwise(moved | held, fields)
    proposal = state._replace(params=moved | held, fields=fields, pointwise=after)
    proposal = proposal if state.position is None else proposal._replace(position=end)

    # Differences are taken term by term, which keeps their digits in float32.
    gain = jnp.sum(after - state.pointwise)
    prior_gain = posterior.log_prior(moved) - posterior.log_prior(unmoved)
    prior_gain += coordinates.log_jacobian(end) - coordinates.log_jacobian(start)
    kinetic_gain = jnp.sum(momentum**2 - last_momentum**2) / 2
    log_ratio = gain + prior_gain + kinetic_gain
    acceptance = acceptance_probability(log_ratio)
    info = Info(acceptance, leapfrogs, diverging=~(log_ratio > -DIVERGENCE))
    log_density = (
        state.pointwise.sum() + posterior.log_prior(unmoved) + coordinates.log_jacobian(start)
    )
    energy = (
        jnp.sum(momentum**2) / 2 - log_density - jnp.where(for_accepting < acceptance, log_ratio, 0)
    )
    info = info._replace(for_arviz={"energy": energy, "step_size": step})
    if tuning.coreset:  # whose errors no step size would mend
        at_start, at_end = jax.lax.map(steering, lowered(jnp.stack([start, end])))
        info = info._replace(
            step_acceptance=acceptance_probability(at_end - at_start + kinetic_gain)
        )
    return choose(for_accepting < acceptance, proposal, state), info
