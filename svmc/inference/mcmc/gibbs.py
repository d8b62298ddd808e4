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

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from jax import Array
from jax.custom_batching import sequential_vmap

from svmc.devices import on_cpu
from svmc.errors import InputError
from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference.float32 import lowered
from svmc.inference.mcmc.blocks import (
    Block,
    Context,
    concentration,
    fields,
    joint,
    labels,
    means,
    scales,
    weights,
)
from svmc.inference.mcmc.integrator import LARGEST_STEP
from svmc.inference.metric import estimation as metric
from svmc.inference.metric.head import with_head
from svmc.inference.sharding import replicated
from svmc.inference.state import (
    Chain,
    Coreset,
    Metric,
    State,
    StepSearch,
    Trace,
    Tuning,
    as_key,
    choose,
)
from svmc.inference.target import Target
from svmc.models.posterior import Posterior
from svmc.models.priors import FlatDirichlet, LogConcentration, Residual, UniformDirection

CHUNK = 25
# A coreset makes leapfrogs cheap beside the accept step, so its steps are shorter.
TARGET_ACCEPTANCE = {"joint": 0.78, "coreset": 0.88, "concentration": 0.85}
COUNTS = {"joint": "leapfrogs", "concentration": "nuts_leapfrogs"}  # the names of their stats
# Of a chunk's trajectories. 1.57 suits a Gaussian, and real posteriors gain little beyond 3.
# Lengths that vary cannot resonate. All chains have the same ones, so none waits under vmap.
DURATIONS = np.linspace(1.5, 4.5, CHUNK)[9 * np.arange(CHUNK) % CHUNK]
Copies = tuple[Posterior, Posterior]  # for the joint move's accept step, and for its forces


class Plan(NamedTuple):
    """What all the chains do in one chunk."""

    adapt: np.ndarray
    label_interval: np.int32  # iterations between draws of the labels
    head: AnyArray | None  # the longest head of the basis that any chain has
    short_step: np.float64  # a chain with a shorter step takes no more leapfrogs than with this
    coreset: Coreset | None = None
    metric: Metric | None = None  # where the chains share one


class Carry(NamedTuple):
    state: State
    tuning: Tuning
    stats: dict[str, Array]  # each block's last acceptance; this sweep's leapfrogs and divergence


def initial_step(size: float) -> StepSearch:
    """A step-size search that starts at `size`, and that gives `size` if it is never updated."""
    log_size = np.log(size)
    return StepSearch(log_size, log_size, np.int32(1), np.float64(0), log_size)


def initial_steps(posterior: Posterior, joint_move: bool) -> dict[str, StepSearch]:
    """For the blocks that have a step size. Such a block runs if it is named here."""
    if not joint_move and not given_labels(posterior):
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


def given_labels(posterior: Posterior) -> dict[str, Block]:
    """The blocks that need labels, after the one that draws them."""
    declared = [
        ("weights", weights.update, posterior.having(FlatDirichlet)),
        ("means", means.update, posterior.having(UniformDirection)),
        ("fields", fields.update, posterior.process and posterior.kind.field_likelihood),
        ("concentration", concentration.update, posterior.having(LogConcentration)),
    ]
    blocks: dict[str, Block] = {name: block for name, block, applies in declared if applies}
    return {"labels": labels.update, **blocks} if blocks else {}


def _apply(name: str, block: Block, key: Array, carry: Carry, context: Context) -> Carry:
    """One block, whose Info goes into the statistics and, during warm-up, the tuning."""
    state, info = block(key, _unsplit(carry.state, context.posterior), context)
    tuning, stats = (
        carry.tuning,
        carry.stats | {"diverging": carry.stats["diverging"] | info.diverging},
    )
    if info.acceptance is not None:
        stats[f"{name}_acceptance"] = info.acceptance
    if info.leapfrogs is not None:
        stats[COUNTS[name]] = info.leapfrogs
        acceptance, aim = info.acceptance, TARGET_ACCEPTANCE[name]
        if info.step_acceptance is not None:
            acceptance, aim = info.step_acceptance, TARGET_ACCEPTANCE["coreset"]
        learn = dual_averaging_adaptation(aim, gamma=0.1)[1]
        search = choose(context.adapt, learn(tuning.steps[name], acceptance), tuning.steps[name])
        tuning = tuning._replace(steps=tuning.steps | {name: search})
    if tuning.scales is not None and info.jumps is not None:
        tuning = tuning._replace(scales=tuning.scales._replace(jumps=info.jumps))
    return Carry(_unsplit(state, context.posterior), tuning, stats)


def _unsplit(state: State, posterior: Posterior) -> State:
    """XLA would else split any parameter that a block joins to an array of split rows."""
    return state.with_params(
        **replicated(posterior.without(state.params, Residual), posterior.real)
    )


def _copies(target: Target, params: Params, plan: Plan) -> Copies:
    coreset = plan.coreset
    steering = target.map_rows(lambda x: x[..., coreset.rows]) if coreset else target
    return with_head(target.posterior, params, plan.head), steering.for_gradients(params, plan.head)


def sweep(
    key: Array,
    number: Array,
    carry: Carry,
    target: Target,
    copies: Copies | None,
    plan: Plan,
    fixed: Metric | None,
) -> Carry:
    """`number` counts the chunk's sweeps. `copies` are given where omega cannot outdate them.

    A metric that is `fixed` is kept out of the carry, which each chain would copy.
    """
    labels_key, scales_key, joint_key = jax.random.split(key, 3)
    labelled = given_labels(target.posterior)
    steps = {name: step_size(search, plan.adapt) for name, search in carry.tuning.steps.items()}
    context = Context(
        target, carry.tuning._replace(metric=fixed, coreset=plan.coreset), adapt=plan.adapt
    )

    def with_labels(carry: Carry) -> Carry:
        here = target._replace(posterior=target.posterior.given_omega(carry.state.params))
        for name, key in zip(labelled, jax.random.split(labels_key, len(labelled)), strict=True):
            own = context._replace(target=here, step=steps.get(name))
            carry = _apply(name, labelled[name], key, carry, own)
        state, centre = carry.state, carry.tuning.centre
        if state.tilt and centre:
            state = state._replace(tilt=joint.tilt(state.params, centre, target.posterior))
        pointwise = target.posterior.pointwise(state.params, state.fields)
        return carry._replace(state=state._replace(labels=None, pointwise=pointwise))

    carry = carry._replace(stats=carry.stats | _idle_stats(carry.tuning))
    due = number % (plan.label_interval if labelled else CHUNK) == 0
    carry = jax.lax.cond(due, with_labels, lambda carry: carry, carry)
    if carry.tuning.scales is not None:
        # On a CPU, vmapped chains take turns here, for the reason that `each_matrix` gives.
        in_turn: Callable = sequential_vmap if on_cpu() else lambda function: function
        carry = _apply("scales", in_turn(scales.update), scales_key, carry, context)
        here = in_turn(metric.at_scales)(carry.state.params, target, carry.tuning.scales)
        context = context._replace(tuning=carry.tuning._replace(metric=here))
    if "joint" in steps:
        duration, step = jnp.array(DURATIONS)[number], steps["joint"]
        context = context._replace(
            step=step,
            leapfrogs=jnp.ceil(duration / jnp.maximum(step, plan.short_step)).astype(int),
            copies=copies or _copies(target, carry.state.params, plan),
        )
        carry = _apply("joint", joint.update, joint_key, carry, context)
    return carry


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


def _idle_stats(tuning: Tuning) -> dict[str, Array]:
    """The statistics that begin again with each sweep."""
    counts = {COUNTS[block]: jnp.zeros((), int) for block in tuning.steps}
    return counts | {"diverging": jnp.array(False)}


def _blank_stats(tuning: Tuning) -> dict[str, Array]:
    blocks = [*tuning.steps, *["scales"] * (tuning.scales is not None)]
    return {f"{block}_acceptance": jnp.zeros(()) for block in blocks} | _idle_stats(tuning)


def run_chunk(chain: Chain, target: Target, plan: Plan) -> tuple[Chain, Trace]:
    """`CHUNK` sweeps. The chain comes back without its metric."""
    posterior, keys = target.posterior, jax.random.split(as_key(chain.key), CHUNK + 1)
    copies = None if "omega" in chain.params else _copies(target, chain.params, plan)

    def one(carry: Carry, task: tuple[Array, Array]) -> tuple[Carry, Trace]:
        carry = sweep(*task, carry, target, copies, plan, plan.metric or chain.tuning.metric)
        return carry, _record(carry, target)

    # The first sweep fills in the log likelihood, and any tilt.
    state = State(chain.params, posterior.fields(chain.params), pointwise=jnp.zeros(posterior.size))
    state = state._replace(tilt=lowered(chain.tuning.centre) if plan.coreset else None)
    start = Carry(state, chain.tuning._replace(metric=None), _blank_stats(chain.tuning))
    end, trace = jax.lax.scan(one, start, (keys[1:], jnp.arange(CHUNK)))
    return Chain(jax.random.key_data(keys[0]), end.state.params, end.tuning), trace
