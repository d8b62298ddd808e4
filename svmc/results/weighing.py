"""Several modes as one set of draws, and what they disagree on."""

from typing import NamedTuple

import numpy as np

from svmc.inference.matching import align, component_order, matched
from svmc.inference.modes.status import Mode
from svmc.inference.state import Trace

MOST_DRAWS = 1000  # in each row of the weighed draws, unless a number was asked for
NOTABLE_SHARE = 0.05
DISAGREEMENT = 0.25  # variance between the modes, over that within them


class Matched(NamedTuple):
    """A mode, with the sampler's label of each reported component: (chain, draw, K)."""

    mode: Mode
    order: np.ndarray


def match_modes(modes: list[Mode]) -> tuple[Matched, ...]:
    """Components are matched within each mode, and then numbered as in the heaviest."""
    orders = [component_order(mode.trace) for mode in modes]
    means = [
        {name: x.mean(axis=(0, 1)) for name, x in matched(mode.trace, order).items()}
        for mode, order in zip(modes, orders, strict=True)
    ]
    each = zip(modes, orders, means, strict=True)
    return tuple(Matched(mode, order[..., align(means[0], own)]) for mode, order, own in each)


def weighed(modes: tuple[Matched, ...], rows: int, length: int | None) -> tuple[Trace, np.ndarray]:
    """Evenly spaced draws of each mode, as many as its share, cut into rows of `length`.

    The rows are no chains, so only each mode by itself has a true R-hat and ESS.
    """
    if len(modes) == 1:
        return modes[0].mode.trace, modes[0].order
    length = length or min(MOST_DRAWS, sum(mode.trace.lp.size for mode, _ in modes) // rows)
    edges = np.round(rows * length * np.cumsum([0, *(mode.share for mode, _ in modes)]))
    traces, orders = [], []
    for (mode, order), count in zip(modes, np.diff(edges).astype(int), strict=True):
        spaced = np.linspace(0, mode.trace.lp.size, count, endpoint=False).astype(int)
        picks = np.unravel_index(spaced, mode.trace.lp.shape)
        traces.append(mode.trace.map(lambda x: x[picks]))  # noqa: B023
        orders.append(order[picks])
    in_rows = np.arange(rows * length).reshape(rows, length)
    return Trace.join(traces, axis=0).map(lambda x: x[in_rows]), np.concatenate(orders)[in_rows]


class Dispute(NamedTuple):
    """A quantity on which the modes disagree."""

    name: str
    component: int | None
    probe: int | None  # where it is worst, if they agree at most of the probes


def disputes(modes: tuple[Matched, ...]) -> list[Dispute]:
    """Return what the modes with a notable share disagree on, or else the two heaviest."""
    modes = modes[: max(2, sum(mode.share >= NOTABLE_SHARE for mode, _ in modes))]
    shares = np.array([mode.share for mode, _ in modes])
    draws, found = [matched(mode.trace, order) for mode, order in modes], []
    for name in draws[0]:
        means = np.array([each[name].mean(axis=(0, 1)) for each in draws])
        within = np.average([each[name].var(axis=(0, 1)) for each in draws], 0, shares)
        between = np.average((means - np.average(means, 0, shares)) ** 2, 0, shares)
        if name not in modes[0].mode.trace.watched.components:
            found += [Dispute(name, None, None)] * bool(np.any(between > DISAGREEMENT * within))
            continue
        between, within = (x.reshape(*x.shape[:2], -1).sum(axis=-1) for x in (between, within))
        for k, ratio in enumerate(between / (within + 1e-12)):
            if extent := np.mean(ratio > DISAGREEMENT):
                found.append(Dispute(name, k, int(ratio.argmax()) if extent < 0.5 else None))
    return found
