"""The Gibbs sweep, and the one compiled chunk of sweeps that serves warm-up and sampling.

The blocks follow from what a model declares. Those with the labels summed out come first:

    scales         a kernel with a learned scale
    joint          any log density

and then, after a draw of the labels, those of the paper:

    weights        a `FlatDirichlet` prior
    means          a `UniformDirection` prior
    fields         a `field_likelihood`
    concentration  a `LogConcentration` prior
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from jax import Array
from jax.custom_batching import sequential_vmap

from svmc.errors import InputError
from svmc.inference import metric
from svmc.inference.blocks import concentration, fields, joint, labels, means, scales, weights
from svmc.inference.float32 import for_gradients
from svmc.inference.integrator import LARGEST_STEP
from svmc.inference.state import Chain, State, StepSearch, Trace, Tuning, choose
from svmc.inference.target import Target
from svmc.models.posterior import Posterior
from svmc.models.priors import FlatDirichlet, LogConcentration, Residual, UniformDirection

CHUNK = 25
GENERATOR = "philox4x32"  # compiles faster on CPU than JAX's default, but cannot be sharded
KEY_WORDS = 2  # for this generator and for the default
TARGET_ACCEPTANCE = {"joint": 0.72, "concentration": 0.85}


def initial_step(size: float) -> StepSearch:
    """A step-size search that starts at `size`, and that gives `size` if it is never updated."""
    log_size = np.log(size)
    return StepSearch(log_size, log_size, np.int32(1), np.float64(0), log_size)


def initial_steps(posterior: Posterior, joint_move: bool) -> dict[str, StepSearch]:
    """For the blocks that have a step size. Such a block runs if it is named here."""
    if not joint_move and not needs_labels(posterior):
        raise InputError(
            f"{posterior.kind.__name__} is not one of the paper's models, so it needs the default "
            "sampler."
        )
    steps = {"joint": initial_step(0.25)} if joint_move else {}
    if posterior.having(LogConcentration):
        steps["concentration"] = initial_step(0.7)
    return steps


def step_size(search: StepSearch, adapt: Any) -> Array:
    log_size = jnp.where(adapt, search.log_step_size, search.log_step_size_avg)
    return jnp.minimum(jnp.exp(log_size), LARGEST_STEP)


def untuned_blocks(posterior: Posterior) -> list[Callable[[Array, State, Posterior], State]]:
    """The blocks that the model calls for, of those that need the labels and no step size."""
    called_for = {
        weights.update: posterior.having(FlatDirichlet),
        means.update: posterior.having(UniformDirection),
        fields.update: posterior.process and posterior.kind.field_likelihood,
    }
    return [block for block, needed in called_for.items() if needed]


def needs_labels(posterior: Posterior) -> bool:
    return bool(untuned_blocks(posterior) or posterior.having(LogConcentration))


def sweep(
    key: Array, state: State, target: Target, quick: Posterior | None, tuning: Tuning, adapt: Any
) -> tuple[State, Tuning, Trace]:
    """Also returns the tuning as adapted. `quick` is given where omega cannot outdate it."""
    keys = iter(jax.random.split(key, 7))
    steps = {name: step_size(search, adapt) for name, search in tuning.steps.items()}
    rates, stats, current = {}, {}, tuning
    if tuning.scales is not None:
        # Vmapped chains take turns here, for the reason that `compiling.in_turn` gives.
        state, adapted, rates["scales"] = sequential_vmap(scales.update)(
            next(keys), state, target, tuning.scales, adapt
        )
        here = sequential_vmap(metric.at_scales)(state.params, target, adapted)
        tuning, current = tuning._replace(scales=adapted), tuning._replace(metric=here)
    posterior = target.posterior.given_omega(state.params)
    if "joint" in steps:
        quick = quick or for_gradients(posterior, state.params)
        state, info = joint.update(next(keys), state, posterior, quick, steps["joint"], current)
        rates["joint"], stats["leapfrogs"] = info.acceptance, info.leapfrogs

    if needs_labels(posterior):
        state, log_likelihood = labels.update(next(keys), state, posterior)
    else:
        log_likelihood = info.log_likelihood
    lp = log_likelihood + posterior.log_prior(posterior.without(state.params, Residual))
    for block in untuned_blocks(posterior):
        state = block(next(keys), state, posterior)
    if "concentration" in steps:
        state, rates["concentration"] = concentration.update(
            next(keys), state, posterior, steps["concentration"]
        )

    searches = {}
    for name, search in tuning.steps.items():
        learn = dual_averaging_adaptation(TARGET_ACCEPTANCE[name], gamma=0.1)[1]
        searches[name] = choose(adapt, learn(search, rates[name]), search)
    stats |= {f"{name}_acceptance": rate for name, rate in rates.items()}
    trace = _record(state, target, lp, stats)
    return state._replace(labels=None), tuning._replace(steps=searches), trace


def _record(state: State, target: Target, lp: Array, stats: dict[str, Array]) -> Trace:
    params = target.posterior.without(state.params, Residual)
    if "field" in params:
        params["field"] = jnp.float32(params["field"])
    watched = target.posterior.watch(state.params, state.fields, target.probes)
    return Trace(params, watched, lp, stats)


def run_chunk(
    chain: Chain, target: Target, adapt: Array, generator: str = GENERATOR
) -> tuple[Chain, Trace]:
    """`CHUNK` sweeps."""
    posterior = target.posterior
    quick = None if "omega" in chain.params else for_gradients(posterior, chain.params)

    def one(carry: tuple[State, Tuning], key: Array) -> tuple[tuple[State, Tuning], Trace]:
        state, tuning, trace = sweep(key, carry[0], target, quick, carry[1], adapt)
        return (state, tuning), trace

    keys = jax.random.split(jax.random.wrap_key_data(chain.key, impl=generator), CHUNK + 1)
    start = State(chain.params, posterior.fields(chain.params))
    if chain.tuning.scales is None and not needs_labels(posterior):
        start = start._replace(pointwise=posterior.pointwise(start.params, start.fields))
    (state, tuning), trace = jax.lax.scan(one, (start, chain.tuning), keys[1:])
    return Chain(jax.random.key_data(keys[0]), state.params, tuning), trace
