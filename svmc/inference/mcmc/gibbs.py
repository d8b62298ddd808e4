"""One sweep of the sampler: first Lei and Nguyen's, and then what svmc adds to it.

docs/sampler.md has the equations of both. Each step runs if the model declares what it updates.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap

from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference.mcmc import steps
from svmc.inference.mcmc.blocks import Copies, Info
from svmc.inference.mcmc.blocks.concentration import nuts_concentration
from svmc.inference.mcmc.blocks.conjugate import draw_labels, draw_means, draw_weights
from svmc.inference.mcmc.blocks.fields import elliptical_slice_fields
from svmc.inference.mcmc.blocks.joint import joint_move, tilt
from svmc.inference.mcmc.blocks.scales import metropolis_scales
from svmc.inference.metric.estimation import at_scales
from svmc.inference.metric.head import with_head
from svmc.inference.sharding import replicated
from svmc.inference.state import Coreset, Metric, State, Tuning
from svmc.inference.target import Target
from svmc.models.posterior import Posterior
from svmc.models.priors import FlatDirichlet, LogConcentration, Residual, UniformDirection
from svmc.support.devices import on_cpu


def paper_sweep(
    key: Array, state: State, posterior: Posterior, step: Array | None, head: AnyArray | None = None
) -> tuple[State, Info | None]:
    """One pass of Lei and Nguyen's Gibbs sampler.

    `step` is the step size of NUTS. The first `head` coefficients of each field are left to the
    joint move.
    """
    keys, info = iter(jax.random.split(key, 5)), None
    state = draw_labels(next(keys), state, posterior)
    if posterior.having(FlatDirichlet):
        state = draw_weights(next(keys), state, posterior)
    if posterior.having(UniformDirection):
        state = draw_means(next(keys), state, posterior)
    if _has_sliced_fields(posterior):
        state = elliptical_slice_fields(next(keys), state, posterior, head)
    if posterior.having(LogConcentration):
        state, info = nuts_concentration(next(keys), _unsplit(state, posterior), posterior, step)
    return _unsplit(state, posterior), info


def has_paper_sweep(posterior: Posterior) -> bool:
    conjugate = posterior.having(FlatDirichlet, UniformDirection, LogConcentration)
    return bool(conjugate) or _has_sliced_fields(posterior)


def _has_sliced_fields(posterior: Posterior) -> bool:
    return bool(posterior.process and posterior.kind.field_likelihood)


# Given the labels, the paper's steps can move only a little. So the default sampler follows them
# with moves that have the labels summed out, and then needs them only in some sweeps.


class Plan(NamedTuple):
    """What all the chains do in one chunk of sweeps."""

    adapt: np.ndarray
    paper_interval: np.int32  # the paper's steps run in one sweep of so many
    head: AnyArray | None  # the longest head of the basis that any chain has
    short_step: np.float64  # a chain with a shorter step takes no more leapfrogs than with this
    coreset: Coreset | None = None
    metric: Metric | None = None  # kept out of the carry, in which each chain would copy it


class Carry(NamedTuple):
    state: State
    tuning: Tuning
    stats: dict[str, Array]  # each block's last acceptance; this sweep's leapfrogs and divergence


def sweep(
    key: Array,
    carry: Carry,
    target: Target,
    plan: Plan,
    is_papers_turn: Array,
    duration: Array,
    copies: Copies | None,
) -> Carry:
    """The paper's sweep in its turn, then any learned scales, and then the joint move.

    That move's trajectory has this `duration`. It makes its own `copies` where omega is learned.
    """
    paper_key, scales_key, joint_key = jax.random.split(key, 3)
    carry = jax.lax.cond(
        is_papers_turn, lambda x: _papers_turn(paper_key, x, target, plan), lambda x: x, carry
    )
    if carry.tuning.scales is not None:
        carry, plan = _scales_turn(scales_key, carry, target, plan)
    if "joint" not in carry.tuning.steps:
        return carry
    step = steps.step_size(carry.tuning.steps["joint"], plan.adapt)
    leapfrogs = jnp.ceil(duration / jnp.maximum(step, plan.short_step)).astype(int)
    tuning = carry.tuning._replace(metric=plan.metric, coreset=plan.coreset)
    copies = copies or copies_for_joint_move(target, carry.state.params, plan)
    state = _unsplit(carry.state, target.posterior)
    state, info = joint_move(joint_key, state, copies, tuning, step, leapfrogs)
    return _noted(carry._replace(state=_unsplit(state, target.posterior)), "joint", info, plan)


def _papers_turn(key: Array, carry: Carry, target: Target, plan: Plan) -> Carry:
    """Run the paper's sweep, and bring up to date what the other moves keep in the state."""
    (state, tuning, _), posterior = carry, target.posterior
    if has_paper_sweep(posterior):
        search = tuning.steps.get("concentration")
        step = search and steps.step_size(search, plan.adapt)
        state, info = paper_sweep(
            key, state, posterior.given_omega(state.params), step, tuning.head
        )
        carry = _noted(carry, "concentration", info, plan) if info else carry
    if state.tilt and tuning.centre:
        state = state._replace(tilt=tilt(state.params, tuning.centre, posterior))
    pointwise = posterior.pointwise(state.params, state.fields)
    return carry._replace(state=state._replace(labels=None, pointwise=pointwise))


def _scales_turn(key: Array, carry: Carry, target: Target, plan: Plan) -> tuple[Carry, Plan]:
    """Move the kernel's scales, and give the plan the metric that suits their new values."""
    # On a CPU, vmapped chains take turns here, for the reason that `each_matrix` gives.
    in_turn: Callable = sequential_vmap if on_cpu() else lambda function: function
    state, tuning, stats = carry
    state, scales, acceptance = in_turn(metropolis_scales)(
        key, _unsplit(state, target.posterior), target, tuning.scales, plan.adapt
    )
    state, stats = _unsplit(state, target.posterior), stats | {"scales_acceptance": acceptance}
    metric = in_turn(at_scales)(state.params, target, scales)
    return Carry(state, tuning._replace(scales=scales), stats), plan._replace(metric=metric)


LEAPFROG_STATS = {"joint": "leapfrogs", "concentration": "nuts_leapfrogs"}


def _noted(carry: Carry, block: str, info: Info, plan: Plan) -> Carry:
    """Enter what a Hamiltonian block reports in the statistics, and in its step size's search."""
    state, tuning, stats = carry
    stats = stats | {
        f"{block}_acceptance": info.acceptance,
        LEAPFROG_STATS[block]: info.leapfrogs,
        "diverging": stats["diverging"] | info.diverging,
        **(info.for_arviz or {}),
    }
    acceptance, aim = info.acceptance, steps.TARGET_ACCEPTANCE[block]
    if info.step_acceptance is not None:
        acceptance, aim = info.step_acceptance, steps.TARGET_ACCEPTANCE["coreset"]
    search = steps.adapted(tuning.steps[block], acceptance, aim, plan.adapt)
    return Carry(state, tuning._replace(steps=tuning.steps | {block: search}), stats)


def copies_for_joint_move(target: Target, params: Params, plan: Plan) -> Copies:
    coreset = plan.coreset
    steering = target.map_rows(lambda x: x[..., coreset.rows]) if coreset else target
    exact = with_head(target.posterior, params, plan.head)
    return Copies(exact, steering.for_gradients(params, plan.head))


def _unsplit(state: State, posterior: Posterior) -> State:
    """XLA would else split any parameter that a block joins to an array of split rows."""
    whole = replicated(posterior.without(state.params, Residual), posterior.real)
    return state.with_params(**whole)
