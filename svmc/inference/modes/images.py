"""Looking for a mode among the images of the chains' positions, under other labels.

An image fits the data much as its original does, so the choice of starts takes it for a repeat.
What it costs under the prior shows only once EM has moved the fields where the data are silent.
"""

from collections.abc import Sequence

import numpy as np

from svmc.gp.process import Params
from svmc.inference.mcmc import warmup
from svmc.inference.mcmc.relabelling import Relabelling
from svmc.inference.starting_fields import exchanges
from svmc.inference.starts import IN_REACH, ends_of_em, head_for_em
from svmc.inference.state import Chain
from svmc.inference.target import Target

MOST_RIVALS = 4  # that get a chain at one time


def with_rival_images(chains: list[Chain], target: Target) -> list[Chain]:
    """Return a new chain in each rival image, and then these. Warm-up keeps the heavy ones."""
    if not (ends := rival_images([chain.params for chain in chains], target)):
        return chains
    added = warmup.start_chains(np.random.default_rng(chains[0].key), ends, target, chains[0])
    return warmup.recalibrated(added + chains, target)


def rival_images(positions: Sequence[Params], target: Target) -> list[Params]:
    """Run EM from each position with each two components exchanged, and return the rival ends.

    A rival is in reach of the best position, and warm-up would not relabel it. Each pair of
    components gives one at most.
    """
    posterior = target.posterior
    exchanged = [each for params in positions for each in exchanges(params, posterior).items()]
    if not exchanged:
        return []
    pairs, starts = zip(*exchanged, strict=True)
    reached_nu = max(params["nu"].max() for params in positions)
    ends = ends_of_em([*positions, *starts], target, head_for_em(target), reached_nu=reached_nu)
    originals, images = ends[: len(positions)], ends[len(positions) :]
    bar = np.nanmax([end.objective for end in originals]) - IN_REACH

    rivals: dict[tuple[int, int], Params] = {}
    for i in np.argsort([-image.objective for image in images]):
        if images[i].objective > bar and not Relabelling.best([images[i].params], posterior):
            rivals.setdefault(pairs[i], images[i].params)
    return list(rivals.values())[:MOST_RIVALS]
