"""Warm-up: starting the chains, and what is tuned between its windows."""

import numpy as np

from svmc.gp.process import Params
from svmc.inference import em, metric
from svmc.inference.blocks import scales
from svmc.inference.diagnostics import diagnose, varying
from svmc.inference.runners import in_threads
from svmc.inference.state import Tuning
from svmc.inference.sweep import CHUNK, KEY_WORDS, Chain, Trace, initial_step
from svmc.models.posterior import Posterior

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


def blank_chain(posterior: Posterior, joint: bool) -> Chain:
    """A chain with the right shapes, at 0 and untuned."""
    params = {name: np.zeros(shape) for name, shape in posterior.shapes}
    steps = {"concentration": initial_step(0.7)}
    if joint:
        steps["joint"] = initial_step(0.25)
    tuning = Tuning(steps, duration=np.array(DURATIONS[0]), **metric.blank(posterior, params))
    if tuning.information is not None:
        tuning = tuning._replace(jumps=scales.initial_jumps(params))
    return Chain(np.zeros(KEY_WORDS, np.uint32), params, tuning)


def start_chains(
    posterior: Posterior, count: int, seed: int, joint: bool, omega: np.ndarray | float = 0.0
) -> list[Chain]:
    """Chains at the best ends of EM, each with the metric of its own end."""
    rng, blank = np.random.default_rng(seed), blank_chain(posterior, joint)
    chains = []
    for end in em.find_starts(rng, posterior, count, omega):
        end = {name: value.astype(float) for name, value in end.items()}
        params = {name: end.get(name, rng.normal(size=shape)) for name, shape in posterior.shapes}
        key = rng.integers(2**32, size=KEY_WORDS, dtype=np.uint32)
        chains.append(_with_metric(blank._replace(key=key, params=params), [end], posterior)[0])
    return chains


def restart_chain(chain: Chain, posterior: Posterior) -> Chain:
    """With a metric of its present point, for a posterior whose basis is new."""
    point = {name: value for name, value in chain.params.items() if name != "phi"}
    return _with_metric(chain, [point], posterior)[0]


def _with_metric(chain: Chain, draws: list[Params], posterior: Posterior) -> tuple[Chain, float]:
    """Also returns the log volume of the posterior about the chain, as the metric sees it."""
    tuning, log_volume = metric.estimate(draws, posterior, chain.tuning)
    return chain._replace(tuning=tuning), log_volume


def settled(window: Trace) -> bool:
    return not np.any(diagnose(varying(window)).rhat > SETTLED_RHAT)


def retune(chains: list[Chain], window: Trace, posterior: Posterior) -> list[Chain]:
    """New metrics and trajectory lengths from a window, with chains far behind replaced."""
    length = window["lp"].shape[1]
    picks = np.unique(np.linspace(length // 3, length - 1, METRIC_DRAWS).astype(int))
    names = [name for name, _ in posterior.shapes if name != "phi"]

    def refit(c: int) -> tuple[Chain, float]:
        draws = [{name: window[name][c, i].astype(float) for name in names} for i in picks]
        return _with_metric(chains[c], draws, posterior)

    refitted, log_volumes = zip(*in_threads(refit, range(len(chains))), strict=True)
    chains = list(refitted)
    if length > CHUNK:
        if "joint" in chains[0].tuning.steps:
            duration = _next_duration(chains, window)
            chains = [c._replace(tuning=c.tuning._replace(duration=duration)) for c in chains]
        chains = _replace_laggards(chains, window["lp"][:, length // 3 :], np.array(log_volumes))
    return chains


def _next_duration(chains: list[Chain], window: Trace) -> np.ndarray:
    """Longer if the slowest quantity is slow, which spreads the cost of the other blocks."""
    ess = np.nan_to_num(diagnose(varying(window)).ess.min(), nan=1)
    growth = np.clip(window["lp"].size / ess / SWEEPS_PER_DRAW, 0.7, 2.5)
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
