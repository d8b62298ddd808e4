"""Looking for a mode among the images of a chain's position, under other labels.

An image fits the data much as its original does, so the choice of starts takes it for a repeat.
What it costs under the prior shows only once EM has moved the fields where the data are silent.
"""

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
    """Return a new chain in each rival image of the first, and then these.

    If the first is in a mode of negligible mass, a search follows, in which the first is not.
    """
    if not (ends := rival_images(chains[0].params, target)):
        return chains
    added = warmup.start_chains(np.random.default_rng(chains[0].key), ends, target, chains[0])
    return warmup.recalibrated(added + chains, target)


def rival_images(position: Params, target: Target) -> list[Params]:
    """Run EM with each two components exchanged, and return the best of the ends that are rivals.

    A rival is in reach of its original, and warm-up would not relabel it.
    """
    if not (starts := exchanges(position, target.posterior)):
        return []
    head, reached_nu = head_for_em(target), position["nu"].max()
    original, *images = ends_of_em([position, *starts], target, head, reached_nu=reached_nu)
    rivals = [
        image
        for image in images
        if image.objective > original.objective - IN_REACH
        and not Relabelling.best([image.params], target.posterior)
    ]
    return [end.params for end in sorted(rivals, key=lambda end: -end.objective)[:MOST_RIVALS]]
