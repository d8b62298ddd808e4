"""A chunk of sweeps: the one compiled program that serves both warm-up and sampling."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svmc.inference.float32 import lowered
from svmc.inference.mcmc import gibbs
from svmc.inference.mcmc.gibbs import Carry, Plan
from svmc.inference.mcmc.integrator import LARGEST_STEP
from svmc.inference.metric.coordinates import Coordinates
from svmc.inference.placement import stack
from svmc.inference.state import Chain, State, Trace, Tuning, as_key
from svmc.inference.target import Target
from svmc.models.priors import Residual

CHUNK = 25
# Of a chunk's trajectories. 1.57 suits a Gaussian, and real posteriors gain little beyond 3.
# Lengths that vary cannot resonate. All chains have the same ones, so none waits under vmap.
DURATIONS = np.linspace(1.5, 4.5, CHUNK)[9 * np.arange(CHUNK) % CHUNK]
# This holds a trajectory to about 30 leapfrogs. Each restart halves it, since chains whose
# trajectories are cut short can only diffuse.
SHORT_STEP = 0.1
# The paper's steps run once in so many leapfrogs, which keeps them to a small share of the time.
LEAPFROGS_PER_PAPER_SWEEP = 60
LONGEST_PAPER_INTERVAL = 5  # in sweeps


def run_chunk(chain: Chain, target: Target, plan: Plan) -> tuple[Chain, Trace]:
    """Run `CHUNK` sweeps. The chain comes back without its metric."""
    posterior, keys = target.posterior, jax.random.split(as_key(chain.key), CHUNK + 1)
    plan = plan._replace(metric=plan.metric or chain.tuning.metric)
    interval = plan.paper_interval if gibbs.has_paper_sweep(posterior) else CHUNK
    copies = None
    if "omega" not in chain.params:
        copies = gibbs.copies_for_joint_move(target, chain.params, plan)

    def one(carry: Carry, task: tuple[Array, Array]) -> tuple[Carry, Trace]:
        key, number = task
        carry = carry._replace(stats=carry.stats | _idle_stats(carry.tuning))
        duration = jnp.asarray(DURATIONS, float)[number]  # else JAX reuses its first precision
        carry = gibbs.sweep(key, carry, target, plan, number % interval == 0, duration, copies)
        return carry, _record(carry, target)

    # The first sweep fills in the log likelihood, and any tilt.
    state = State(chain.params, posterior.fields(chain.params), pointwise=jnp.zeros(posterior.size))
    state = state._replace(tilt=lowered(chain.tuning.centre) if plan.coreset else None)
    if plan.metric and plan.metric.cascade and not gibbs.has_paper_sweep(posterior):
        # These coordinates are costly to compute, and no other step moves the parameters.
        state = state._replace(position=Coordinates(posterior, plan.metric).position(chain.params))
    start = Carry(state, chain.tuning._replace(metric=None), _blank_stats(chain.tuning))
    end, trace = jax.lax.scan(one, start, (keys[1:], jnp.arange(CHUNK)))
    return Chain(jax.random.key_data(keys[0]), end.state.params, end.tuning), trace


def _record(carry: Carry, target: Target) -> Trace:
    state, posterior = carry.state, target.posterior
    assert state.pointwise is not None
    params = posterior.without(state.params, Residual)
    lp = state.pointwise.sum() + posterior.log_prior(params)
    if "field" in params:
        params["field"] = jnp.float32(params["field"])
    watched = posterior.watch(state.params, state.fields, target.probes)
    return Trace(params, watched, lp, carry.stats)


def _idle_stats(tuning: Tuning) -> dict[str, Array]:
    """Return the statistics that begin again with each sweep."""
    counts = {gibbs.LEAPFROG_STATS[block]: jnp.zeros((), int) for block in tuning.steps}
    return counts | {"diverging": jnp.array(False)}


def _blank_stats(tuning: Tuning) -> dict[str, Array]:
    blocks = [*tuning.steps, *["scales"] * (tuning.scales is not None)]
    names = [f"{block}_acceptance" for block in blocks] + ["energy", "step_size"] * (
        "joint" in blocks
    )
    return {name: jnp.zeros(()) for name in names} | _idle_stats(tuning)


def advance(
    chains: list[Chain], target: Target, adapt: bool, restarts: int = 0
) -> tuple[list[Chain], Trace]:
    """Return all the chains after a chunk, and their trace."""
    results = target.placement.map(run_chunk, *arguments(chains, target, adapt, restarts))
    pairs = zip(results, chains, strict=True)
    moved = [new.tuned(**_left_out(old)) for (new, _), old in pairs]
    return moved, stack([trace for _, trace in results])


def arguments(
    chains: list[Chain], target: Target, adapt: bool, restarts: int = 0
) -> tuple[list[Chain], Target, Plan]:
    """Return those of `run_chunk`. What the chains share goes once, in the plan."""
    tunings, interval = [chain.tuning for chain in chains], 1
    short_step = SHORT_STEP / 2**restarts
    if "joint" in tunings[0].steps:
        steps = np.exp([each.steps["joint"].log_step_size_avg for each in tunings])
        leapfrogs = DURATIONS.mean() / max(steps[0], short_step)
        interval = min(np.ceil(LEAPFROGS_PER_PAPER_SWEEP / leapfrogs), LONGEST_PAPER_INTERVAL)
        if tunings[0].coreset:
            interval = CHUNK
        if target.placement.batched:
            short_step = _common_step(steps, short_step)
    head = max((each.head for each in tunings if each.head is not None), default=None)
    shared = _left_out(chains[0]) if target.shares_metric else {"coreset": tunings[0].coreset}
    plan = Plan(np.array(adapt), np.int32(interval), head, np.float64(short_step), **shared)
    return [chain.tuned(**dict.fromkeys(shared)) for chain in chains], target, plan


def _left_out(chain: Chain) -> dict[str, Any]:
    """Return what a chunk reads, but does not give back."""
    return {"metric": chain.tuning.metric, "coreset": chain.tuning.coreset}


def _common_step(steps: np.ndarray, shortest: float) -> float:
    """A batch waits for its longest trajectory, so no chain takes more leapfrogs than most do."""
    return float(np.clip(np.median(steps), shortest, LARGEST_STEP))
