"""Starting points, by regularised EM from many starts.

The gradient of the log density with the labels summed out equals that of EM's expected complete
log density, so each Adam step is an E step followed by a partial M step.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from svmc.compiling import compiled
from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference import projected
from svmc.inference.float32 import for_gradients
from svmc.models.posterior import Posterior
from svmc.models.priors import (
    Amplitude,
    KernelScale,
    LogConcentration,
    Normal,
    Residual,
    UniformDirection,
)

STARTS, STEPS = 32, 150
SIGMA_SHARES = (0, 1 / 3, 2 / 3)  # of the way from a learned sigma's median to where EM takes it


def random_start(rng: np.random.Generator, posterior: Posterior) -> Params:
    """Draws from narrowed priors, with means at observations, and broad, even components."""
    shapes = posterior.without(posterior.shapes, Residual)
    params: Params = {name: np.zeros(shape) for name, shape in shapes.items()}
    for name in posterior.having(LogConcentration):
        params[name] = np.log(len(posterior.observed.y)) + rng.normal(0, 0.5, shapes[name])
    for name in posterior.having(Normal):
        params[name] = rng.normal(0, rng.uniform(0.3, 1), shapes[name])
    for name in posterior.having(UniformDirection):
        directions = np.asarray(posterior.observed.y).T
        params[name] = directions[rng.integers(len(directions), size=shapes[name][0])]
        params[name] += rng.normal(0, 0.01, shapes[name])
    return params


@compiled
def climb(start: Params, posterior: Posterior, free_sigma: AnyArray) -> tuple[Params, Array]:
    """The end point and its objective. Scales and amplitudes stay put, unless sigma is set free."""

    def loss(params: Params) -> Array:
        for name in posterior.having(KernelScale, Amplitude):
            free = free_sigma if name == "sigma" else False
            params = params | {name: jnp.where(free, params[name], start[name])}
        return projected.shrinking_penalty(params, start, posterior) - posterior.log_density(params)

    adam = optax.chain(
        optax.zero_nans(), optax.adam(optax.cosine_decay_schedule(0.2, STEPS), b2=0.9)
    )

    def step(carry: tuple, _: None) -> tuple[tuple, Array]:
        params, moments = carry
        value, gradient = jax.value_and_grad(loss)(params)
        change, moments = adam.update(gradient, moments)
        params = optax.apply_updates(params, change)
        for name in posterior.having(LogConcentration):
            params[name] = jnp.minimum(params[name], projected.highest_starting_nu(posterior))
        return (params, moments), value

    (end, _), losses = jax.lax.scan(step, (start, adam.init(start)), length=STEPS)
    return end, -losses[-1]


def find_starts(
    rng: np.random.Generator, posterior: Posterior, count: int, omega: np.ndarray | float = 0.0
) -> list[Params]:
    """The `count` best of many runs from random starts. A learned omega stays at `omega`.

    Which modes EM finds depends on sigma. So one group of runs lets a learned sigma go as far as
    the data pull it, the others hold it part of the way there, and the best of each take turns.
    A lone chain starts at the median, since a free sigma can overfit and none could replace it.
    """
    starts = [random_start(rng, posterior) for _ in range(max(STARTS, 2 * count))]
    if "omega" in starts[0]:
        starts = [start | {"omega": start["omega"] + omega} for start in starts]
    quick = compiled(for_gradients)(posterior, starts[0])

    def best_first(group: list[Params], free_sigma: bool = False) -> list[Params]:
        projected.aim(rng, group[::4], quick)
        runs = (climb(jax.tree.map(np.float32, s), quick, np.array(free_sigma)) for s in group)
        ends, objectives = zip(*map(jax.device_get, runs), strict=True)
        return [ends[i] for i in np.argsort(-np.array(objectives), kind="stable")]  # NaN is last

    if "sigma" not in starts[0] or count == 1:
        return best_first(starts)[:count]
    stride = len(SIGMA_SHARES) + 1
    groups = [best_first(starts[::stride], free_sigma=True)]
    for first, share in enumerate(SIGMA_SHARES, 1):
        held = {"sigma": share * groups[0][0]["sigma"]}
        groups.append(best_first([start | held for start in starts[first::stride]]))
    return [end for ends in zip(*groups, strict=False) for end in ends][:count]
