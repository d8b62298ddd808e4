"""The joint move: preconditioned Hamiltonian Monte Carlo with the labels summed out.

It moves everything but phi and the kernel's scales. The labels are stale afterwards.
Forces are computed in float32, which only steers the proposal: the leapfrog is reversible and
preserves volume under any force, and the accept step uses the full precision.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from svmc.gp.process import Params
from svmc.inference.integrator import kick_and_drift
from svmc.inference.state import State, Tuning, acceptance_probability, choose
from svmc.models.posterior import Posterior

HELD = ("phi", "omega", "sigma")
MOST_LEAPFROGS = 32  # on average


class Info(NamedTuple):
    acceptance: Array
    leapfrogs: Array


def scalars(params: Params) -> Params:
    """The parameters that move, other than the fields."""
    return {name: value for name, value in params.items() if name not in (*HELD, "field")}


def update(
    key: Array, state: State, posterior: Posterior, single: Posterior, step: Array, tuning: Tuning
) -> tuple[State, Info]:
    """`single` is `posterior.for_gradients()`, which is worth keeping between sweeps."""
    params, metric, duration = state.params, tuning.metric, tuning.duration
    assert metric is not None
    w = params.get("field", jnp.zeros((0, 0, 0)))
    w = w if metric.rotation is None else w @ metric.rotation
    lead = w.shape[-1] - metric.tail.shape[-1]
    head, unravel = ravel_pytree((w[..., :lead], scalars(params)))
    start = (head, w[..., lead:])
    held = {name: params[name] for name in HELD if name in params}
    held_single = jax.tree.map(jnp.float32, held)

    def unpack(position: tuple[Array, Array]) -> Params:
        leading, rest = unravel(position[0])
        field = jnp.concatenate([leading, position[1]], axis=-1)
        if metric.rotation is not None:
            field = jnp.matmul(field, metric.rotation.mT.astype(field.dtype), precision="highest")
        return rest | {"field": field} if "field" in params else rest

    def force(position: tuple[Array, Array]) -> tuple[Array, Array]:
        head, tail = jax.grad(lambda at: single.log_density(unpack(at) | held_single))(
            jax.tree.map(jnp.float32, position)
        )
        return jnp.matmul(head, metric.head, precision="highest"), tail * metric.tail

    normal, uniform = jax.random.split(key)
    noise = jax.random.normal(normal, (head.size + start[1].size,))
    momentum = (noise[: head.size], noise[head.size :].reshape(start[1].shape))
    coins = jax.random.uniform(uniform, (4,))
    # A step that varies gets past tight spots, and a length that varies cannot resonate.
    leapfrogs = jnp.ceil(jnp.minimum(duration / step, MOST_LEAPFROGS) * (0.5 + coins[1])).astype(
        int
    )
    step = step * 1.3 * 8 ** -(coins[0] ** 2.5)
    kick, drift = kick_and_drift(step)
    # A longer step needs a wider soft core to stay stable, and pays for it in the accept step.
    single = single.softened(jnp.float32((0.4 + 1.2 * coins[3]) * step) * tuning.length)

    def leapfrog(i: Array, carry: tuple) -> tuple:
        """Kick, then drift. The first and last kicks are single, and the last has no drift."""
        position, momentum = carry
        push = jnp.where((i == 0) | (i == leapfrogs), kick, 2 * kick)
        momentum = jax.tree.map(lambda p, f: p + push * f, momentum, force(position))
        velocity = (
            jnp.matmul(metric.head, jnp.float32(momentum[0]), precision="highest"),
            metric.tail * momentum[1],
        )
        time = jnp.where(i == leapfrogs, 0, drift)
        return jax.tree.map(lambda x, v: x + time * v, position, velocity), momentum

    end, last = jax.lax.fori_loop(0, leapfrogs + 1, leapfrog, (start, momentum))
    moved = unpack(end)
    new = State(moved | held, posterior.values(moved | held), state.labels)
    log_ratio = (
        jnp.sum(
            posterior.pointwise(new.params, new.values) - posterior.pointwise(params, state.values)
        )
        + posterior.log_prior(moved)
        - posterior.log_prior(unpack(start))
        + sum(jnp.sum(p**2 - q**2) for p, q in zip(momentum, last, strict=True)) / 2
    )
    acceptance = acceptance_probability(log_ratio)
    return choose(coins[2] < acceptance, new, state), Info(acceptance, leapfrogs)
