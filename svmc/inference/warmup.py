"""Warm-up: starting the chains, and what is tuned between its windows."""

import numpy as np

from svmc.inference import gibbs, metric, starts
from svmc.inference.diagnostics import diagnose, varying
from svmc.inference.gibbs import CHUNK, KEY_WORDS, initial_step
from svmc.inference.parallel import in_threads
from svmc.inference.settings import Settings
from svmc.inference.state import Chain, Trace, Tuning
from svmc.inference.target import Target
from svmc.models.priors import Residual

# Window lengths in sweeps. The last of any schedule adapts the step sizes alone.
WINDOWS, EXTRA_WINDOWS, LAST_WINDOW = (25, 25, 50, 100), (200, 400, 800), 75
SETTLED_RHAT = 1.15  # above this, automatic warm-up goes on to the next extra window
METRIC_DRAWS = 24
FAR_BEHIND = 8.0  # in log posterior mass, beyond three standard errors
SWEEPS_PER_DRAW = 4.0  # for an effective draw of the slowest quantity: the aim
DURATIONS = (3.0, 12.0)  # the range of the average trajectory, where 1.57 suits a Gaussian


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


def blank_chain(target: Target, joint_move: bool = True) -> Chain:
    """A chain with the right shapes, at 0 and untuned."""
    params = {name: np.zeros(shape) for name, shape in target.posterior.shapes.items()}
    tuning = Tuning(gibbs.initial_steps(target.posterior, joint_move), np.array(DURATIONS[0]))
    return Chain(np.zeros(KEY_WORDS, np.uint32), params, metric.blank(target, params, tuning))


def start_chains(target: Target, settings: Settings, omega: np.ndarray) -> list[Chain]:
    """Chains at the best ends of EM, each with the metric of its own end."""
    rng, blank = np.random.default_rng(settings.seed), blank_chain(target, settings.joint_move)
    chains = []
    for end in starts.find_starts(rng, target.posterior, settings.chains, omega):
        drawn = {name: rng.normal(size=shape) for name, shape in target.posterior.shapes.items()}
        params = drawn | {name: value.astype(float) for name, value in end.items()}
        key = rng.integers(2**32, size=KEY_WORDS, dtype=np.uint32)
        chains.append(with_local_metric(blank._replace(key=key, params=params), target))
    return chains


def with_local_metric(chain: Chain, target: Target) -> Chain:
    point = target.posterior.without(chain.params, Residual)
    return chain._replace(tuning=metric.estimate([point], target, chain.tuning)[0])


def settled(window: Trace) -> bool:
    return not np.any(diagnose(varying(window)).rhat > SETTLED_RHAT)


def retune(chains: list[Chain], window: Trace, target: Target) -> list[Chain]:
    """New metrics and trajectory lengths from a window, with chains far behind replaced."""
    length = window.lp.shape[1]
    picks = np.unique(np.linspace(length // 3, length - 1, METRIC_DRAWS).astype(int))

    def refit(c: int) -> tuple[Chain, float]:
        draws = [{name: x[c, i].astype(float) for name, x in window.params.items()} for i in picks]
        tuning, log_volume = metric.estimate(draws, target, chains[c].tuning)
        return chains[c]._replace(tuning=tuning), log_volume

    refitted, log_volumes = zip(*in_threads(refit, range(len(chains))), strict=True)
    chains = list(refitted)
    if length > CHUNK:
        if "joint" in chains[0].tuning.steps:
            duration = _next_duration(chains, window)
            chains = [c._replace(tuning=c.tuning._replace(duration=duration)) for c in chains]
        chains = _replace_laggards(chains, window.lp[:, length // 3 :], np.array(log_volumes))
    return chains


def _next_duration(chains: list[Chain], window: Trace) -> np.ndarray:
    """Longer if the slowest quantity is slow, which spreads the cost of the other blocks."""
    ess = np.nan_to_num(diagnose(varying(window)).ess.min(), nan=1)
    growth = np.clip(window.lp.size / ess / SWEEPS_PER_DRAW, 0.7, 2.5)
    return np.array(np.clip(growth * float(chains[0].tuning.duration), *DURATIONS))


def _replace_laggards(chains: list[Chain], lp: np.ndarray, log_volumes: np.ndarray) -> list[Chain]:
    """Chains in modes of negligible mass become copies of the others, with their own keys."""
    batches = np.array([batch.mean(axis=1) for batch in np.array_split(lp, 6, axis=1)])
    mass, error = batches.mean(axis=0) + log_volumes, batches.std(axis=0, ddof=1) / np.sqrt(6)
    best = np.argmax(mass)
    behind = mass[best] - mass > FAR_BEHIND + 3 * np.hypot(error, error[best])
    ahead = [i for i in np.argsort(-mass) if not behind[i]]
    sources = np.where(behind, np.take(ahead, np.cumsum(behind) - 1, mode="wrap"), range(len(lp)))
    return [chains[i]._replace(key=chain.key) for i, chain in zip(sources, chains, strict=True)]


def pool_steps(chains: list[Chain]) -> list[Chain]:
    """Every chain goes on from the chains' typical step sizes, which are steadier than its own."""
    steps = {}
    for name in chains[0].tuning.steps:
        logs = np.clip([c.tuning.steps[name].log_step_size_avg for c in chains], -7, 0.5)
        steps[name] = initial_step(float(np.exp(np.median(logs))))
    return [chain._replace(tuning=chain.tuning._replace(steps=steps)) for chain in chains]
