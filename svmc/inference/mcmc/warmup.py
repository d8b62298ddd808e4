"""Warm-up: starting the chains, and what is tuned between its windows."""

from collections import ChainMap
from functools import partial

import numpy as np

from svmc.gp.process import Params
from svmc.inference.diagnostics import diagnose, varying
from svmc.inference.mcmc import coreset, gibbs
from svmc.inference.mcmc.chunks import CHUNK
from svmc.inference.mcmc.relabelling import Relabelling
from svmc.inference.mcmc.steps import FIRST_STEPS, search_from
from svmc.inference.metric import estimation as metric
from svmc.inference.state import KEY_WORDS, Chain, Trace, Tuning, new_key
from svmc.inference.target import Target
from svmc.models.priors import LogConcentration, PeriodEffects, Residual
from svmc.support.errors import InputError

# Window lengths in sweeps. The last of any schedule adapts the step sizes alone.
WINDOWS, EXTRA_WINDOWS, LAST_WINDOW = (25, 25, 50, 125), (200, 400), 50
# The metric of period effects is costly, and with one mode to go to it is right after few sweeps.
FEW_WINDOWS = (25, 100, 25)
SETTLED_RHAT = 1.15  # above this, automatic warm-up goes on to the next extra window
KEPT_DRAWS = 200  # of each chain in a window, from which its metric and its mass are estimated
POOLED_DRAWS = 400  # of all chains together, where they share a metric
OWN_STEP = 1.5  # a step size this many times from the typical one suits its own mode


def windows(warmup: int | None, target: Target) -> list[int]:
    """The usual ones, or doubling windows that add up to `warmup`, rounded up to whole chunks."""
    if warmup is None:
        is_quick = target.shares_metric and target.posterior.having(PeriodEffects)
        return [*FEW_WINDOWS] if is_quick else [*WINDOWS, LAST_WINDOW]
    chunks = -(-warmup // CHUNK)
    last = -(-chunks // 5)
    left, sizes = chunks - last, [0]
    while left:
        size = max(1, sum(sizes))
        sizes.append(size if left >= 3 * size else left)
        left -= sizes[-1]
    return [CHUNK * size for size in (*sizes, last) if size]


def blank_chain(target: Target, joint_move: bool = True, steered: bool = False) -> Chain:
    """A chain with the right shapes, at 0 and untuned. One that is `steered` has a coreset."""
    posterior = target.posterior
    if not joint_move and not gibbs.has_paper_sweep(posterior):
        raise InputError(
            f"{posterior.kind.__name__} is not one of the paper's models, so it needs the default "
            "sampler."
        )
    params = {name: np.zeros(shape) for name, shape in posterior.shapes.items()}
    runs = {"joint": joint_move, "concentration": posterior.having(LogConcentration)}
    steps = {block: search_from(size) for block, size in FIRST_STEPS.items() if runs[block]}
    tuning = Tuning(steps, coreset=coreset.uncalibrated(target) if steered else None)
    return Chain(np.zeros(KEY_WORDS, np.uint32), params, metric.blank(target, params, tuning))


def start_chains(
    rng: np.random.Generator, ends: list[Params], target: Target, blank: Chain
) -> list[Chain]:
    """Chains at the ends of EM, each with the metric of its own end unless they can share one."""
    chains = []
    for end in ends:
        drawn = {name: rng.normal(size=shape) for name, shape in target.posterior.shapes.items()}
        params = drawn | {name: value.astype(float) for name, value in end.items()}
        chains.append(blank._replace(key=new_key(rng), params=params))
    if not target.shares_metric:
        return target.placement.each(partial(with_local_metric, target=target), chains)
    tuning = with_local_metric(chains[0], target).tuning
    return [chain._replace(tuning=tuning) for chain in chains]


def with_local_metric(chain: Chain, target: Target) -> Chain:
    point = target.posterior.without(chain.params, Residual)
    return chain._replace(tuning=metric.estimate([point], target, chain.tuning))


def recalibrated(
    chains: list[Chain], target: Target, draws: list[list[Params]] | None = None
) -> list[Chain]:
    """If the chains have a coreset, give them one for these draws, or else for where they are."""
    if not chains[0].tuning.coreset:
        return chains
    shared = coreset.calibrate(chains, draws or [[chain.params] for chain in chains], target)
    return [chain.tuned(coreset=shared) for chain in chains]


def rekeyed(chains: list[Chain]) -> list[Chain]:
    """Give the chains new keys, so that copies of one chain go their own ways."""
    rng = np.random.default_rng(chains[0].key)
    return [each._replace(key=new_key(rng)) for each in chains]


def settled(window: Trace) -> bool:
    return not np.any(diagnose(varying(window)).rhat > SETTLED_RHAT)


def adapt(
    chains: list[Chain], draws: list[list[Params]], teams: np.ndarray, target: Target, stretch: bool
) -> tuple[list[Chain], list[list[Params]]]:
    """Return the chains and their draws, relabelled, and with a new metric for each of the `teams`.

    A team's chains are in one mode under the same labels, so its metric is that of all their draws.
    """

    def of_team(team: int) -> dict[int, tuple[Chain, list[Params]]]:
        members = np.flatnonzero(teams == team).tolist()
        own_chains, own_draws = [chains[c] for c in members], [draws[c] for c in members]
        return dict(zip(members, _adapt_team(own_chains, own_draws, target, stretch), strict=True))

    adapted = ChainMap(*target.placement.each(of_team, np.unique(teams)))
    in_order = [adapted[c] for c in range(len(chains))]
    return [chain for chain, _ in in_order], [own for _, own in in_order]


def _adapt_team(
    chains: list[Chain], draws: list[list[Params]], target: Target, stretch: bool
) -> list[tuple[Chain, list[Params]]]:
    posterior, beyond_paper = target.posterior, "joint" in chains[0].tuning.steps
    if beyond_paper and (better := Relabelling.best(_pooled(draws), posterior)):
        chains = [chain._replace(params=better.apply(chain.params, posterior)) for chain in chains]
        draws = [[better.apply(draw, posterior) for draw in own] for own in draws]
    tuning = metric.estimate(_pooled(draws), target, chains[0].tuning)
    if beyond_paper and stretch and tuning.metric is not None:
        tuning = tuning._replace(metric=metric.stretched(tuning.metric, _pooled(draws), posterior))
    chains = [chain._replace(tuning=tuning._replace(steps=chain.tuning.steps)) for chain in chains]
    return list(zip(chains, draws, strict=True))


def _pooled(draws: list[list[Params]]) -> list[Params]:
    together = [draw for own in draws for draw in own]
    return together[:: -(-len(together) // POOLED_DRAWS)]


def pool_steps(chains: list[Chain]) -> list[Chain]:
    """Chains go on from their typical step sizes, which are steadier than their own."""
    steps: list[dict] = [{} for _ in chains]
    for name in chains[0].tuning.steps:
        logs = np.clip([c.tuning.steps[name].log_step_size_avg for c in chains], -7, 0.5)
        typical = np.median(logs)
        logs = np.where(np.abs(logs - typical) < np.log(OWN_STEP), typical, logs)
        for own, log_size in zip(steps, logs, strict=True):
            own[name] = search_from(float(np.exp(log_size)))
    pairs = zip(chains, steps, strict=True)
    return [chain._replace(tuning=chain.tuning._replace(steps=own)) for chain, own in pairs]
