"""Draws of the parameters, a few at a time."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import numpy as np
from threadpoolctl import threadpool_limits

from svmc.gp.process import Params
from svmc.support.devices import usable_cores

BATCH = 60_000  # draws times parts times units at a time, which keeps the arrays in the cache


def batches(draws: Params, size: int) -> Iterator[Params]:
    """Split the draws into batches, where each draw needs arrays of this `size`."""
    count = max(BATCH // size, 1)
    for first in range(0, len(draws["field"]), count):
        yield {name: x[first : first + count] for name, x in draws.items()}


def in_batches(
    simulate: Callable[[Params, np.random.Generator], np.ndarray],
    draws: Params,
    size: int,
    seed: int | np.random.SeedSequence,
) -> np.ndarray:
    """What `simulate` gives for all the draws. Each batch has its own generator and thread."""
    each = list(batches(draws, size))
    generators = np.random.default_rng(seed).spawn(len(each))
    with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(usable_cores()) as pool:
        rows = chain.from_iterable(pool.map(simulate, each, generators))
        first = next(rows)  # stacking the batches instead would hold every path twice
        return np.fromiter(chain([first], rows), (float, first.shape), len(draws["field"]))
