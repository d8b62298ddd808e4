"""Looking for a mode among the images of those already found, under other labels.

An image fits the data much as its original does, so the choice of starts takes it for a repeat.
What it costs under the prior shows only once EM has moved the fields where the data are silent.
"""

from collections.abc import Sequence

import numpy as np

from svmc.gp.process import Params
from svmc.inference.mcmc.relabelling import Relabelling
from svmc.inference.starting_fields import exchanges
from svmc.inference.starts import IN_REACH, ends_of_em, head_for_em
from svmc.inference.target import Target
from svmc.models.posterior import Posterior

MOST_RIVALS = 4  # that get a chain at one time


def rival_images(positions: Sequence[Params], target: Target) -> list[Params]:
    """Run EM from each position with each two components exchanged, and return the rival ends.

    A rival is in reach of the best position, and warm-up would not relabel it. Each pair of
    components gives one at most.
    """
    posterior = target.posterior
    originals = [_best_labelled(position, posterior) for position in positions]
    exchanged = [each for original in originals for each in exchanges(original, posterior).items()]
    if not exchanged:
        return []
    pairs, starts = zip(*exchanged, strict=True)
    ends = ends_of_em([*originals, *starts], target, head_for_em(target))
    bar = np.nanmax([end.objective for end in ends[: len(originals)]]) - IN_REACH
    images = ends[len(originals) :]

    rivals: dict[tuple[int, int], Params] = {}
    for i in np.argsort([-image.objective for image in images]):
        if images[i].objective > bar and not Relabelling.best([images[i].params], posterior):
            rivals.setdefault(pairs[i], images[i].params)
    return list(rivals.values())[:MOST_RIVALS]


def _best_labelled(params: Params, posterior: Posterior) -> Params:
    better = Relabelling.best([params], posterior)
    return better.apply(params, posterior) if better else params
