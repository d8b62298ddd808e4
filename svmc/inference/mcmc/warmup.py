"""Warm-up: starting the chains, and what is tuned between its windows."""

from functools import partial

import numpy as np

from svmc.compiling import numbers_in
from svmc.gp.process import Params
from svmc.inference.diagnostics import diagnose, varying
from svmc.inference.mcmc import gibbs
from svmc.inference.mcmc.generator import KEY_WORDS
from svmc.inference.mcmc.gibbs import CHUNK, Plan, initial_step
from svmc.inference.metric import estimation as metric
from svmc.inference.parallel import in_threads
from svmc.inference.state import Chain, Trace, Tuning
from svmc.inference.target import Target
from svmc.models.priors import Residual

# Window lengths in sweeps. The last of any schedule adapts the step sizes alone.
WINDOWS, EXTRA_WINDOWS, LAST_WINDOW = (25, 25, 50, 100), (200, 400), 75
SETTLED_RHAT = 1.15  # above this, automatic warm-up goes on to the next extra window
METRIC_DRAWS = (3, 24)  # for one metric: fewer where each tells more
METRIC_NUMBERS = 3_000_000  # those draws times the numbers in the data
SHORT_STEP = 0.1  # holds a trajectory to about 30 leapfrogs
OWN_STEP = 1.5  # a step size this many times from the typical one suits its own mode
LEAPFROGS_PER_LABELS, RAREST = 60, 5  # between two draws of the labels; and the most sweeps


def fixed_windows(warmup: int) -> list[int]:
    """Doubling windows that add up to `warmup`, rounded up to whole chunks."""
    chunks = -(-warmup // CHUNK)
    last = -(-chunks // 5)
    left, windows = chunks - last, [0]
    while left:
        size = max(1, sum(windows))
        windows.append(size if left >= 3 * size else left)
        left -= windows[-1]
    return [CHUNK * size for size in (*windows, last) if size]


def plan(chains: list[Chain], adapt: bool) -> Plan:
    """The blocks that need labels run seldom enough to take a small share of the time."""
    tunings, every = [chain.tuning for chain in chains], 1
    if "joint" in tunings[0].steps:
        step = max(np.exp(tunings[0].steps["joint"].log_step_size_avg), SHORT_STEP)
        every = min(np.ceil(LEAPFROGS_PER_LABELS * step / gibbs.DURATIONS.mean()), RAREST)
    head = None if tunings[0].head is None else np.int32(max(each.head for each in tunings))
    return Plan(np.array(adapt), np.int32(every), head, np.float64(SHORT_STEP))


def blank_chain(target: Target, joint_move: bool = True) -> Chain:
    """A chain with the right shapes, at 0 and untuned."""
    params = {name: np.zeros(shape) for name, shape in target.posterior.shapes.items()}
    tuning = Tuning(gibbs.initial_steps(target.posterior, joint_move))
    return Chain(np.zeros(KEY_WORDS, np.uint32), params, metric.blank(target, params, tuning))


def start_chains(
    rng: np.random.Generator, ends: list[Params], target: Target, joint_move: bool
) -> list[Chain]:
    """Chains at the ends of EM, each with the metric of its own end."""
    blank, chains = blank_chain(target, joint_move), []
    for end in ends:
        drawn = {name: rng.normal(size=shape) for name, shape in target.posterior.shapes.items()}
        params = drawn | {name: value.astype(float) for name, value in end.items()}
        key = rng.integers(2**32, size=KEY_WORDS, dtype=np.uint32)
        chains.append(blank._replace(key=key, params=params))
    return in_threads(partial(with_local_metric, target=target), chains)


def with_local_metric(chain: Chain, target: Target) -> Chain:
    point = target.posterior.without(chain.params, Residual)
    return chain._replace(tuning=metric.estimate([point], target, chain.tuning)[0])


def metric_draws(target: Target) -> int:
    return int(np.clip(METRIC_NUMBERS // numbers_in(target.posterior.observed), *METRIC_DRAWS))


def settled(window: Trace) -> bool:
    return not np.any(diagnose(varying(window)).rhat > SETTLED_RHAT)


def refit(chains: list[Chain], window: Trace, target: Target) -> tuple[list[Chain], np.ndarray]:
    """The chains with new metrics from a window, and the log volume that each metric sees."""
    length = window.lp.shape[1]
    picks = np.unique(np.linspace(length // 3, length - 1, metric_draws(target)).astype(int))

    def one(c: int) -> tuple[Chain, float]:
        draws = [{name: x[c, i].astype(float) for name, x in window.params.items()} for i in picks]
        tuning, log_volume = metric.estimate(draws, target, chains[c].tuning)
        return chains[c]._replace(tuning=tuning), log_volume

    refitted, log_volumes = zip(*in_threads(one, range(len(chains))), strict=True)
    return list(refitted), np.array(log_volumes)


def pool_steps(chains: list[Chain]) -> list[Chain]:
    """Chains go on from their typical step sizes, which are steadier than their own."""
    steps: list[dict] = [{} for _ in chains]
    for name in chains[0].tuning.steps:
        logs = np.clip([c.tuning.steps[name].log_step_size_avg for c in chains], -7, 0.5)
        typical = np.median(logs)
        logs = np.where(np.abs(logs - typical) < np.log(OWN_STEP), typical, logs)
        for own, log_size in zip(steps, logs, strict=True):
            own[name] = initial_step(float(np.exp(log_size)))
    pairs = zip(chains, steps, strict=True)
    return [chain._replace(tuning=chain.tuning._replace(steps=own)) for chain, own in pairs]
