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
from svmc.models.posterior import Posterior

STARTS, STEPS = 32, 150
# The likelihood ignores the length of z, and left alone EM shrinks z to buy a rougher field.
LENGTH_PENALTY = 20.0
MOST_RHO = 10.0  # for each dimension
RUNGS = (0, 1 / 3, 2 / 3)  # shares of the way from a learned sigma's median to where EM takes it


def random_start(rng: np.random.Generator, posterior: Posterior) -> Params:
    """Fields drawn from a narrowed prior, means at observations, and broad, even components."""
    shapes = dict(posterior.shapes)
    params = {name: np.zeros(shape) for name, shape in shapes.items() if name != "phi"}
    params["nu"] = np.log(len(posterior.y)) + rng.normal(0, 0.5, shapes["nu"])
    if "field" in shapes:
        params["field"] = rng.normal(0, rng.uniform(0.3, 1), shapes["field"])
    if "mean" in shapes:
        y = np.asarray(posterior.y)
        params["mean"] = y.T[rng.integers(y.shape[1], size=shapes["nu"])]
        params["mean"] += rng.normal(0, 0.01, shapes["mean"])
    return params


def aim(rng: np.random.Generator, starts: list[Params], posterior: Posterior) -> None:
    """Shift each field of directions from its mu to an observation.

    From a mu that points away from the data, EM would sooner make the component uniform.
    """
    y, process = np.asarray(posterior.y), posterior.process
    if process is None or process.shape[1] != len(y):
        return
    design, mu = np.asarray(process.design, float), np.asarray(process.offset)
    gram = design @ design.mT + np.eye(design.shape[1])
    constant = np.linalg.solve(gram, design.sum(axis=-1, keepdims=True)).mT
    for start in starts:
        sigma = np.asarray(process.sigma.at(start.get("sigma")))[:, None, None]
        target = y.T[rng.integers(y.shape[1], size=len(mu))] * np.linalg.norm(mu, axis=1)[:, None]
        start["field"] += (target - mu)[:, :, None] * (constant / sigma)


def _highest_nu(posterior: Posterior) -> float:
    """Lower as the rank nears n, where a field can pass through every observation.

    That sends rho up with it, and chains find their way up from a low rho much faster than down.
    """
    D, n = posterior.y.shape
    rank = 1 if posterior.process is None else posterior.process.shape[-1]
    return float(np.log(D * np.clip((n / rank) ** 2, 1, MOST_RHO)))


@compiled
def climb(start: Params, posterior: Posterior, free_sigma: AnyArray) -> tuple[Params, Array]:
    """The end point and its objective. The kernel's scales stay put, unless sigma is set free."""
    free = {"omega": False, "sigma": free_sigma}
    scales = [name for name in free if name in start]
    sharpest = _highest_nu(posterior)

    def log_length(params: Params, values: Array | None) -> Array:
        return jnp.log(jnp.sum(posterior.form.link(params, values).z ** 2, axis=1)) / 2

    reference = log_length(start, posterior.values(start)).mean(axis=1, keepdims=True)

    def loss(params: Params) -> Array:
        params = params | {s: jnp.where(free[s], params[s], start[s]) for s in scales}
        values = posterior.values(params)
        shrunk = jnp.minimum(log_length(params, values) - reference, 0)
        penalty = LENGTH_PENALTY * jnp.sum(jnp.mean(shrunk**2, axis=1))
        return penalty - posterior.log_prior(params) - posterior.pointwise(params, values).sum()

    adam = optax.chain(
        optax.zero_nans(), optax.adam(optax.cosine_decay_schedule(0.2, STEPS), b2=0.9)
    )

    def step(carry: tuple, _: None) -> tuple[tuple, Array]:
        params, moments = carry
        value, gradient = jax.value_and_grad(loss)(params)
        change, moments = adam.update(gradient, moments)
        params = optax.apply_updates(params, change)
        return (params | {"nu": jnp.minimum(params["nu"], sharpest)}, moments), value

    (end, _), losses = jax.lax.scan(step, (start, adam.init(start)), length=STEPS)
    return end, -losses[-1]


@compiled
def single_precision(posterior: Posterior, params: Params) -> Posterior:
    return posterior.hold_omega(params).for_gradients()


def find_starts(
    rng: np.random.Generator, posterior: Posterior, count: int, omega: np.ndarray | float = 0.0
) -> list[Params]:
    """The `count` best of many runs from random starts. A learned omega stays at `omega`.

    Which modes EM finds depends on sigma. So one group of runs lets a learned sigma go as far as
    the data pull it, the others hold it at `RUNGS`, and the best of each group take turns.
    A lone chain starts at the median, since a free sigma can overfit and none could replace it.
    """
    starts = [random_start(rng, posterior) for _ in range(max(STARTS, 2 * count))]
    if "omega" in starts[0]:
        starts = [start | {"omega": start["omega"] + omega} for start in starts]
    single = single_precision(posterior, starts[0])

    def best_first(group: list[Params], free_sigma: bool = False) -> list[Params]:
        aim(rng, group[::4], single)
        runs = (climb(jax.tree.map(np.float32, s), single, np.array(free_sigma)) for s in group)
        ends, objectives = zip(*map(jax.device_get, runs), strict=True)
        return [ends[i] for i in np.argsort(-np.array(objectives), kind="stable")]  # NaN is last

    if "sigma" not in starts[0] or count == 1:
        return best_first(starts)[:count]
    stride = len(RUNGS) + 1
    groups = [best_first(starts[::stride], free_sigma=True)]
    for first, share in enumerate(RUNGS, 1):
        rung = {"sigma": share * groups[0][0]["sigma"]}
        groups.append(best_first([start | rung for start in starts[first::stride]]))
    return [end for ends in zip(*groups, strict=False) for end in ends][:count]
