"""Advancing all the chains by one chunk of sweeps."""

from typing import Any

import numpy as np

from svmc.inference.mcmc.gibbs import CHUNK, DURATIONS, Plan, run_chunk
from svmc.inference.mcmc.integrator import LARGEST_STEP
from svmc.inference.placement import stack
from svmc.inference.state import Chain, Trace
from svmc.inference.target import Target

SHORT_STEP = 0.1  # holds a trajectory to about 30 leapfrogs
LEAPFROGS_PER_LABELS, RAREST = 60, 5  # between two draws of the labels; and the most sweeps


def advance(chains: list[Chain], target: Target, adapt: bool) -> tuple[list[Chain], Trace]:
    """Return the chains after a chunk, and their trace."""
    results = target.placement.map(run_chunk, *arguments(chains, target, adapt))
    pairs = zip(results, chains, strict=True)
    moved = [new.tuned(**_left_out(old)) for (new, _), old in pairs]
    return moved, stack([trace for _, trace in results])


def arguments(chains: list[Chain], target: Target, adapt: bool) -> tuple[list[Chain], Target, Plan]:
    """Return those of `run_chunk`. What the chains share goes once, in the plan."""
    tunings, interval, short_step = [chain.tuning for chain in chains], 1, SHORT_STEP
    if "joint" in tunings[0].steps:
        steps = np.exp([each.steps["joint"].log_step_size_avg for each in tunings])
        # The blocks that need labels run seldom enough to take a small share of the time.
        leapfrogs = DURATIONS.mean() / max(steps[0], SHORT_STEP)
        interval = min(np.ceil(LEAPFROGS_PER_LABELS / leapfrogs), RAREST)
        if tunings[0].coreset:
            interval = CHUNK
        if target.placement.batched:
            short_step = _common_step(steps)
    head = None if tunings[0].head is None else np.int32(max(each.head for each in tunings))
    shared = _left_out(chains[0]) if target.shares_metric else {"coreset": tunings[0].coreset}
    plan = Plan(np.array(adapt), np.int32(interval), head, np.float64(short_step), **shared)
    return [chain.tuned(**dict.fromkeys(shared)) for chain in chains], target, plan


def _left_out(chain: Chain) -> dict[str, Any]:
    """Return what a chunk reads, but does not give back."""
    return {"metric": chain.tuning.metric, "coreset": chain.tuning.coreset}


def _common_step(steps: np.ndarray) -> float:
    """A batch waits for its longest trajectory, so no chain takes more leapfrogs than most do."""
    return float(np.clip(np.median(steps), SHORT_STEP, LARGEST_STEP))
