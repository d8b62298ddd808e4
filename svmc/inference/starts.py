"""Starting points, by regularised EM from many starts.

The gradient of the log density with the labels summed out equals that of EM's expected complete
log density, so each Adam step is an E step followed by a partial M step.
"""

from collections.abc import Callable, Sequence
from itertools import cycle, islice
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree
from scipy.spatial.distance import cdist

from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference import projected
from svmc.inference.float32 import lowered
from svmc.inference.metric.head import possible_heads, shortest_head
from svmc.inference.metric.information import FieldFunctions
from svmc.inference.starting_fields import aim, short_starts
from svmc.inference.target import Target
from svmc.models.posterior import Posterior
from svmc.models.priors import (
    Amplitude,
    KernelScale,
    LogConcentration,
    Normal,
    PeriodEffects,
    Residual,
    UniformDirection,
    Unoptimised,
)
from svmc.support.compiling import compiled, numbers_in
from svmc.support.processes import to_host

STARTS, STEPS = 32, 150
BATCHES, LEAST_BATCH = 8, 2000  # on large data, each step reads one of so many batches of rows
SMALL = 3000  # numbers in the data, below which even a model with one mode gets all the starts
ROWS_PER_EFFECT = 25
ROUGH_INFORMATION = 0.2  # of an observation on a field's value, before any has been measured
TIGHTER = 2.0  # in log rho
IN_REACH = 30.0  # of the best objective. A broad mode can make up this much by its volume.
SHORT_LEAD = 2.0  # in the objective, that an end with a short field needs to start a chain
SAME = 10.0  # two ends are one optimum if the squared changes in log likelihood add up to less
SAME_OBJECTIVE = 1.0  # and their objectives differ by less
SIGMA_SHARES = (0, 1 / 3, 2 / 3)  # of the way from a learned sigma's median to where EM takes it


class End(NamedTuple):
    """Where one run of EM ended."""

    params: Params
    objective: AnyArray
    pointwise: AnyArray  # the log likelihood, which tells optima apart whatever their labels


def random_start(rng: np.random.Generator, posterior: Posterior) -> Params:
    """Draw a start from narrowed priors, with means at observations, and even weights.

    Components start broad or tight. Broad ones alone can all settle on the data's overall spread.
    """
    shapes = posterior.without(posterior.shapes, Residual)
    params: Params = {name: np.zeros(shape) for name, shape in shapes.items()}
    for name in posterior.having(LogConcentration):
        params[name] = np.log(len(posterior.observed.y)) + rng.normal(0, 0.5, shapes[name])
        params[name] += TIGHTER * (rng.random(shapes[name]) < 0.5)
    for name in posterior.having(Normal):
        params[name] = rng.normal(0, rng.uniform(0.3, 1), shapes[name])
    for name in posterior.having(UniformDirection):
        directions = to_host(posterior.observed.y).T
        params[name] = directions[rng.integers(len(directions), size=shapes[name][0])]
        params[name] += rng.normal(0, 0.01, shapes[name])
    return params


def _free(posterior: Posterior, free_sigma: AnyArray) -> Params:
    """Which entries EM moves. Scales and amplitudes stay put, unless sigma is set free.

    So do all but the first few of a period's effects. With nearly as many as it has observations,
    they would fit those exactly, and the chain would start where the noise is all but 0.
    """
    free: Params = dict.fromkeys(posterior.having(KernelScale, Amplitude, Unoptimised), False)
    for name in posterior.having(PeriodEffects):
        periods, *_, count = posterior.shapes[name]
        free[name] = np.arange(count) <= posterior.size // (periods * ROWS_PER_EFFECT)
    return free | {"sigma": free_sigma}


@compiled
def _squared_lengths(functions: Array) -> Array:
    return jnp.sum(functions**2, axis=-1)


def head_for_em(target: Target) -> np.ndarray | None:
    """Return how much of the basis a start needs, if the sampler may leave some of it out."""
    if len(possible_heads(target.posterior)) == 1:
        return None
    functions, scale, *_ = FieldFunctions.of(target)
    variances = scale[:, None] ** 2 * to_host(_squared_lengths(functions))
    return np.array(shortest_head(ROUGH_INFORMATION * variances[:, None], target.posterior))


def _batches(target: Target, start: Params, head: AnyArray | None) -> Callable[[Array], Posterior]:
    """Return a function that gives each step its rows: all of them, or every eighth in turn."""
    n = target.posterior.size
    if n < BATCHES * LEAST_BATCH or n % BATCHES or target.posterior.linear:
        whole = target.for_gradients(start, head)
        return lambda _: whole

    def batch(first: Array) -> Posterior:
        def every_eighth(x: Array) -> Array:
            return x.reshape(*x.shape[:-1], -1, BATCHES)[..., first]

        return target.map_rows(every_eighth).for_gradients(start, head)

    stacked = jax.vmap(batch)(jnp.arange(BATCHES))
    return lambda step: jax.tree.map(lambda x: x[step % BATCHES], stacked)


def run_em(
    start: Params, target: Target, free_sigma: AnyArray, reached_nu: AnyArray, head: AnyArray | None
) -> End:
    """Run EM from one start. Its ceiling on nu is no lower than one that chains have reached."""
    posterior, (first, unravel) = target.for_gradients(start, head), ravel_pytree(start)
    batch = _batches(target, start, head)

    def flat(values: Params, default: float) -> Array:
        each = {k: jnp.full_like(x, values.get(k, default)) for k, x in start.items()}
        return ravel_pytree(each)[0]

    free = flat(_free(posterior, free_sigma), True)
    highest = {
        k: jnp.maximum(projected.highest_starting_nu(posterior), reached_nu)
        for k in posterior.having(LogConcentration)
    }
    ceiling = flat(highest, np.inf)

    def loss(point: Array, rows: Posterior) -> tuple[Array, Array]:
        params = unravel(point)
        pointwise = rows.pointwise(params, rows.fields(params))
        log_likelihood = posterior.size / rows.size * pointwise.sum()
        penalty = projected.shrinking_penalty(params, start, rows)
        return penalty - rows.log_prior(params) - log_likelihood, pointwise

    adam = optax.adam(optax.cosine_decay_schedule(0.2, STEPS), b2=0.9)

    def step(number: Array, carry: tuple) -> tuple:
        point, moments = carry
        gradient, _ = jax.grad(loss, has_aux=True)(point, batch(number))
        change, moments = adam.update(jnp.where(jnp.isnan(gradient), 0, free * gradient), moments)
        return jnp.minimum(point + change, ceiling), moments

    last, _ = jax.lax.fori_loop(0, STEPS, step, (first, adam.init(first)))
    value, pointwise = lowered(loss(last, posterior))
    return End(unravel(last), -value, pointwise)


def ends_of_em(
    starts: Sequence[Params],
    target: Target,
    head: AnyArray | None,
    free_sigma: bool = False,
    reached_nu: float = -np.inf,
) -> list[End]:
    names = target.posterior.without(target.posterior.shapes, Residual)
    moving = [{name: np.float32(start[name]) for name in names} for start in starts]
    return target.placement.map(
        run_em, moving, target, np.array(free_sigma), np.float32(reached_nu), head
    )


def contenders(ends: list[End], known: list[End]) -> list[Params]:
    """The ends within reach of the best: first those that differ most, and of those the best.

    They differ from each other, and from the ends that are already `known`.
    """
    ends = [ends[i] for i in np.argsort([-end.objective for end in ends], kind="stable")]
    ends = ends[:1] + [end for end in ends[1:] if end.objective > ends[0].objective - IN_REACH]
    pointwise = np.nan_to_num([end.pointwise for end in ends + known])
    apart = cdist(pointwise, pointwise, "sqeuclidean")
    chosen, least = list(range(len(ends), len(pointwise))) or [0], apart.max()
    while least > SAME:
        least = max(least / 4, SAME)
        for i in range(len(ends)):
            if apart[i, chosen].min() > least:
                chosen.append(i)
    objectives = np.array([end.objective for end in ends + known])
    for i in range(len(ends)):  # optima with one likelihood may still differ in their prior
        if np.abs(objectives[i] - objectives[chosen]).min() > SAME_OBJECTIVE:
            chosen.append(i)
    return [ends[i].params for i in dict.fromkeys([*chosen, *range(len(ends))]) if i < len(ends)]


def find_starts(
    rng: np.random.Generator,
    target: Target,
    count: int,
    omega: np.ndarray | float = 0.0,
    known: Sequence[Params] = (),
) -> list[Params]:
    """Return the `count` best distinct ends of many runs of EM. A learned omega stays at `omega`.

    Given the `known` positions of chains in rival modes, twice as many runs look for others.
    Up to half of the places go to ends with a short field, if those are better than the rest.

    Which modes EM finds depends on sigma. So one group of runs lets a learned sigma go as far as
    the data pull it, the others hold it part of the way there, and the best of each take turns.
    A lone chain starts at the median, since a free sigma can overfit and none could replace it.
    """
    posterior, head = target.posterior, head_for_em(target)
    thorough = numbers_in(posterior.observed) < SMALL or target.may_have_modes
    runs = 2 * STARTS if known else STARTS if thorough else 0
    starts = [random_start(rng, posterior) for _ in range(max(runs, count))]
    if "omega" in starts[0]:
        starts = [start | {"omega": start["omega"] + omega} for start in starts]

    def best_first(group: list[Params], free_sigma: bool = False) -> list[Params]:
        aim(rng, group[::4], posterior)
        ends = ends_of_em(group, target, head, free_sigma)
        found = list(islice(cycle(contenders(ends, ends_of_em(known, target, head))), count))
        bar = np.nanmax([end.objective for end in ends]) + SHORT_LEAD
        short = ends_of_em(short_starts(rng.spawn(1)[0], group[0], posterior), target, head)
        leading = sorted(
            (end for end in short if end.objective > bar), key=lambda end: end.objective
        )
        leading = leading[len(leading) - min(len(leading), count // 2) :]
        return found[: count - len(leading)] + [end.params for end in leading]

    if "sigma" not in starts[0] or count == 1:
        return best_first(starts)
    stride = len(SIGMA_SHARES) + 1
    groups = [best_first(starts[::stride], free_sigma=True)]
    for first, share in enumerate(SIGMA_SHARES, 1):
        held = {"sigma": share * groups[0][0]["sigma"]}
        groups.append(best_first([start | held for start in starts[first::stride]]))
    return [end for ends in zip(*groups, strict=False) for end in ends][:count]
