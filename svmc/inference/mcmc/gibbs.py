"""The Gibbs sweep, and the one compiled chunk of sweeps that serves warm-up and sampling.

The blocks follow from what a model declares. Those of the paper come after a draw of the labels:

    weights        a `FlatDirichlet` prior
    means          a `UniformDirection` prior
    fields         a `field_likelihood`
    concentration  a `LogConcentration` prior

Beside the joint move they run only in some sweeps. Then come those with the labels summed out:

    scales         a kernel with a learned scale
    joint          any log density
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from jax import Array
from jax.custom_batching import sequential_vmap

from svmc.errors import InputError
from svmc.gp.process import Params
from svmc.inference.float32 import for_gradients
from svmc.inference.mcmc.blocks import concentration, fields, joint, labels, means, scales, weights
from svmc.inference.mcmc.generator import as_key
from svmc.inference.mcmc.integrator import LARGEST_STEP
from svmc.inference.metric import estimation as metric
from svmc.inference.metric.head import with_head
from svmc.inference.state import Chain, State, StepSearch, Trace, Tuning, choose
from svmc.inference.target import Target
from svmc.models.posterior import Posterior
from svmc.models.priors import FlatDirichlet, LogConcentration, Residual, UniformDirection

CHUNK = 25
TARGET_ACCEPTANCE = {"joint": 0.78, "concentration": 0.85}
COUNTS = {"joint": "leapfrogs", "concentration": "nuts_leapfrogs"}  # the names of their stats
# Of a chunk's trajectories. 1.57 suits a Gaussian, and real posteriors gain little beyond 3.
# Lengths that vary cannot resonate. All chains have the same ones, so none waits under vmap.
DURATIONS = np.linspace(1.5, 4.5, CHUNK)[9 * np.arange(CHUNK) % CHUNK]
Copies = tuple[Posterior, Posterior]  # for the joint move's accept step, and for its forces


class Plan(NamedTuple):
    """What all the chains do in one chunk."""

    adapt: np.ndarray
    every: Any  # so many sweeps, the labels are drawn
    head: Any  # the longest of any chain
    short_step: Any  # with a shorter one, a trajectory takes no more leapfrogs


class Carry(NamedTuple):
    state: State
    tuning: Tuning
    stats: dict[str, Array]  # each block's last acceptance, and its leapfrogs in this sweep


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


def needs_labels(posterior: Posterior) -> bool:
    return bool(posterior.having(FlatDirichlet, UniformDirection, LogConcentration)) or (
        _has_slice_block(posterior)
    )


def _has_slice_block(posterior: Posterior) -> bool:
    return bool(posterior.process and posterior.kind.field_likelihood)


def _learn(tuning: Tuning, block: str, acceptance: Array, adapt: Any) -> Tuning:
    learn = dual_averaging_adaptation(TARGET_ACCEPTANCE[block], gamma=0.1)[1]
    search = choose(adapt, learn(tuning.steps[block], acceptance), tuning.steps[block])
    return tuning._replace(steps=tuning.steps | {block: search})


def given_labels(key: Array, carry: Carry, target: Target, adapt: Any) -> Carry:
    """A draw of the labels, and the blocks that follow it."""
    (state, tuning, stats), keys = carry, iter(jax.random.split(key, 5))
    posterior = target.posterior.given_omega(state.params)
    state = labels.update(next(keys), state, posterior)
    if posterior.having(FlatDirichlet):
        state = weights.update(next(keys), state, posterior)
    if posterior.having(UniformDirection):
        state = means.update(next(keys), state, posterior)
    if _has_slice_block(posterior):
        state = fields.update(next(keys), state, posterior, tuning.head)
    if "concentration" in tuning.steps:
        step = step_size(tuning.steps["concentration"], adapt)
        state, info = concentration.update(next(keys), state, posterior, step)
        tuning = _learn(tuning, "concentration", info.acceptance_rate, adapt)
        stats = stats | {"concentration_acceptance": info.acceptance_rate}
        stats["nuts_leapfrogs"] = info.num_integration_steps.astype(int)
    return Carry(state._replace(labels=None), tuning, stats)


def _copies(posterior: Posterior, params: Params, plan: Plan) -> Copies:
    return with_head(posterior, params, plan.head), for_gradients(posterior, params, plan.head)


def sweep(
    key: Array, number: Array, carry: Carry, target: Target, copies: Copies | None, plan: Plan
) -> Carry:
    """`number` counts the chunk's sweeps. `copies` are given where omega cannot outdate them."""
    labels_key, scales_key, joint_key = jax.random.split(key, 3)

    def refresh(carry: Carry) -> Carry:
        if needs_labels(target.posterior):
            carry = given_labels(labels_key, carry, target, plan.adapt)
        pointwise = target.posterior.pointwise(carry.state.params, carry.state.fields)
        return carry._replace(state=carry.state._replace(pointwise=pointwise))

    idle = {COUNTS[block]: jnp.zeros((), int) for block in carry.tuning.steps}
    carry = carry._replace(stats=carry.stats | idle)
    due = number % (plan.every if needs_labels(target.posterior) else CHUNK) == 0
    state, tuning, stats = jax.lax.cond(due, refresh, lambda carry: carry, carry)
    current = tuning
    if tuning.scales is not None:
        # Vmapped chains take turns here, for the reason that `compiling.in_turn` gives.
        state, adapted, acceptance = sequential_vmap(scales.update)(
            scales_key, state, target, tuning.scales, plan.adapt
        )
        here = sequential_vmap(metric.at_scales)(state.params, target, adapted)
        tuning, current = tuning._replace(scales=adapted), tuning._replace(metric=here)
        stats = stats | {"scales_acceptance": acceptance}
    if "joint" in tuning.steps:
        head, quick = copies or _copies(target.posterior, state.params, plan)
        step, duration = step_size(tuning.steps["joint"], plan.adapt), jnp.array(DURATIONS)[number]
        leapfrogs = jnp.ceil(duration / jnp.maximum(step, plan.short_step)).astype(int)
        state, acceptance = joint.update(joint_key, state, head, quick, step, leapfrogs, current)
        tuning = _learn(tuning, "joint", acceptance, plan.adapt)
        stats = stats | {"joint_acceptance": acceptance, "leapfrogs": leapfrogs}
    return Carry(state, tuning, stats)


def _record(carry: Carry, target: Target) -> Trace:
    state, posterior = carry.state, target.posterior
    assert state.pointwise is not None
    params = posterior.without(state.params, Residual)
    lp = state.pointwise.sum() + posterior.log_prior(params)
    if "field" in params:
        params["field"] = jnp.float32(params["field"])
    return Trace(
        params, posterior.watch(state.params, state.fields, target.probes), lp, carry.stats
    )


def _blank_stats(tuning: Tuning) -> dict[str, Array]:
    blocks = [*tuning.steps, *["scales"] * (tuning.scales is not None)]
    stats = {f"{block}_acceptance": jnp.zeros(()) for block in blocks}
    return stats | {COUNTS[block]: jnp.zeros((), int) for block in tuning.steps}


@jax.default_matmul_precision("highest")  # on a GPU, float32 products would else be TF32
def run_chunk(chain: Chain, target: Target, plan: Plan) -> tuple[Chain, Trace]:
    """`CHUNK` sweeps."""
    posterior, keys = target.posterior, jax.random.split(as_key(chain.key), CHUNK + 1)
    copies = None if "omega" in chain.params else _copies(posterior, chain.params, plan)

    def one(carry: Carry, task: tuple[Array, Array]) -> tuple[Carry, Trace]:
        carry = sweep(*task, carry, target, copies, plan)
        return carry, _record(carry, target)

    # The first sweep fills in the log likelihood.
    state = State(chain.params, posterior.fields(chain.params), pointwise=jnp.zeros(posterior.size))
    start = Carry(state, chain.tuning, _blank_stats(chain.tuning))
    end, trace = jax.lax.scan(one, start, (keys[1:], jnp.arange(CHUNK)))
    return Chain(jax.random.key_data(keys[0]), end.state.params, end.tuning), trace
