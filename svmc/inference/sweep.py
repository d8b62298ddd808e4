"""The Gibbs sweep, and the one compiled chunk of sweeps that serves warm-up and sampling."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from jax import Array
from jax.custom_batching import sequential_vmap

from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference import metric
from svmc.inference.blocks import concentration, fields, joint, labels, means, scales, weights
from svmc.inference.integrator import LARGEST_STEP
from svmc.inference.state import State, Tuning, choose
from svmc.models.posterior import Posterior

CHUNK = 25
GENERATOR = "philox4x32"  # compiles faster on CPU than JAX's default, but cannot be sharded
KEY_WORDS = 2  # for this generator and for the default
TARGET_ACCEPTANCE = {"joint": 0.72, "concentration": 0.85}

Trace = dict[str, Any]  # a row for each sweep: the parameters but phi, and what is monitored


class Chain(NamedTuple):
    """All that a chain needs to go on."""

    key: AnyArray  # raw key data
    params: Params
    tuning: Tuning


def initial_step(size: float) -> DualAveragingAdaptationState:
    """A step-size search that starts at `size`, and that gives `size` if it is never updated."""
    log_size = np.log(size)
    return DualAveragingAdaptationState(log_size, log_size, np.int32(1), np.float64(0), log_size)


def step_size(search: DualAveragingAdaptationState, adapt: Any) -> Array:
    log_size = jnp.where(adapt, search.log_step_size, search.log_step_size_avg)
    return jnp.minimum(jnp.exp(log_size), LARGEST_STEP)


def sweep(
    key: Array,
    state: State,
    posterior: Posterior,
    single: Posterior | None,
    tuning: Tuning,
    adapt: Any,
) -> tuple[State, Tuning, Trace]:
    """Run each block that the parameters call for; the joint move runs if it has a step size.

    Also returns the tuning as adapted, and what is monitored.
    """
    keys = iter(jax.random.split(key, 7))
    steps = {name: step_size(search, adapt) for name, search in tuning.steps.items()}
    rates, stats, suited = {}, {}, tuning
    if tuning.information is not None:
        # Vmapped chains take turns here, for the reason that `compiling.in_turn` gives.
        state, jumps, rates["scales"] = sequential_vmap(scales.update)(
            next(keys), state, posterior, tuning, adapt
        )
        here = sequential_vmap(metric.at_scales)(state.params, posterior, tuning.information)
        tuning, suited = tuning._replace(jumps=jumps), tuning._replace(metric=here)
    posterior = posterior.hold_omega(state.params)
    if "joint" in steps:
        state, (rates["joint"], stats["leapfrogs"]) = joint.update(
            next(keys),
            state,
            posterior,
            single or posterior.for_gradients(),
            steps["joint"],
            suited,
        )
    state, log_likelihood = labels.update(next(keys), state, posterior)
    without_phi = {name: value for name, value in state.params.items() if name != "phi"}
    stats["lp"] = log_likelihood + posterior.log_prior(without_phi)
    if "logit" in state.params:
        state = weights.update(next(keys), state)
    if "mean" in state.params:
        state = means.update(next(keys), state, posterior)
    if "field" in state.params:
        state = fields.update(next(keys), state, posterior)
    state, rates["concentration"] = concentration.update(
        next(keys), state, posterior, steps["concentration"]
    )

    searches = {}
    for name, search in tuning.steps.items():
        learn = dual_averaging_adaptation(TARGET_ACCEPTANCE[name], gamma=0.1)[1]
        searches[name] = choose(adapt, learn(search, rates[name]), search)
    stats |= {f"{name}_acceptance": rate for name, rate in rates.items()}
    return state, tuning._replace(steps=searches), stats


def run_chunk(
    chain: Chain, posterior: Posterior, probes: Array, adapt: Array, generator: str = GENERATOR
) -> tuple[Chain, Trace]:
    """`CHUNK` sweeps. The mixture is recorded at the observations numbered `probes`."""
    single = None if "omega" in chain.params else posterior.for_gradients()

    def one(carry: tuple[State, Tuning], key: Array) -> tuple[tuple[State, Tuning], Trace]:
        state, tuning, stats = sweep(key, carry[0], posterior, single, carry[1], adapt)
        at_probes = None if state.values is None else state.values[..., probes]
        log_weight, z = posterior.form.link(state.params, at_probes)
        trace = stats | {name: value for name, value in state.params.items() if name != "phi"}
        if "field" in trace:
            trace["field"] = jnp.float32(trace["field"])
        return (state, tuning), trace | {"probe_log_weight": log_weight, "probe_z": z}

    keys = jax.random.split(jax.random.wrap_key_data(chain.key, impl=generator), CHUNK + 1)
    unlabelled = jnp.zeros(posterior.y.shape[1], jnp.int32)  # a sweep draws them before any use
    start = State(chain.params, posterior.values(chain.params), unlabelled)
    (state, tuning), trace = jax.lax.scan(one, (start, chain.tuning), keys[1:])
    return Chain(jax.random.key_data(keys[0]), state.params, tuning), trace
