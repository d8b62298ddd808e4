"""Made-up moves for which it is known whether the start matters, and when the flow changes."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import softmax

import svmc
from svmc import geometry

SHIFT, NOISE = np.array([-0.5, 0.2, 0.8]), 0.15  # in log ratios
RETURN = 0.3  # of the way to the centre, where shares converge
STEP, RHO = 0.015, 8.0  # of the moves in a flow
A_THIRD = 1 - 3**-0.5  # of the simplex has more of the first part than this

Generator = np.random.Generator


def _counted(rng: Generator, totals: np.ndarray, *logits: np.ndarray) -> svmc.Moves:
    return svmc.extract(*(rng.multinomial(totals, softmax(each, axis=1)) for each in logits))


def _with_like_noise(rng: Generator, _: np.ndarray, logits: np.ndarray) -> svmc.Moves:
    ends = rng.normal([logits, logits + SHIFT], NOISE)
    return svmc.extract(*softmax(ends, axis=-1))


def _in_clusters(rng: Generator, _: np.ndarray, logits: np.ndarray) -> svmc.Moves:
    angles = rng.vonmises(np.radians(120) * rng.integers(3, size=len(logits)), 30)
    starts = softmax(logits, axis=1)
    return svmc.extract(starts, svmc.move(starts, geometry.from_angles(angles[:, None]), STEP))


# Each takes a generator, and the units' totals and log shares. The start matters only in the last.
TRUTHS: dict[str, Callable[[Generator, np.ndarray, np.ndarray], svmc.Moves]] = {
    "Count noise alone": lambda rng, totals, x: _counted(rng, totals, x, x),
    "A common shift, with like noise at both ends": _with_like_noise,
    "Three clusters of directions that ignore the start": _in_clusters,
    "A common shift, with count noise": lambda rng, totals, x: _counted(rng, totals, x, x + SHIFT),
    "Shares that converge, with count noise": lambda rng, totals, x: _counted(
        rng, totals, x, x + RETURN * (x.mean(axis=0) - x)
    ),
}


def moved(rng: Generator, starts: np.ndarray, turn: np.ndarray | float = 0.0) -> np.ndarray:
    """Return the ends of moves in one smooth flow, which is turned by so many degrees."""
    angles = rng.vonmises(1 + 2 * starts[:, 1] + np.radians(turn), RHO)
    roots = geometry.travel(starts, geometry.from_angles(angles[:, None]), STEP)
    return roots**2


def sample_of_the_flow(seed: int, turn: float = 0.0, count: int = 500) -> svmc.Moves:
    """The flow is turned in a third of the simplex."""
    rng = np.random.default_rng(seed)
    starts = rng.dirichlet([1, 1, 1], count)
    return svmc.extract(starts, moved(rng, starts, turn * (starts[:, 0] > A_THIRD)))


def phased_panel(seed: int, turns: Sequence[float], units: int = 280) -> pd.DataFrame:
    """In each pair of years, the whole flow is turned by one of the `turns`."""
    rng = np.random.default_rng(seed)
    shares = [rng.dirichlet([4, 4, 4], units)]
    for turn in turns:
        shares.append(moved(rng, shares[-1], turn))
    table = pd.DataFrame(np.vstack(shares), columns=[*"abc"])
    return table.assign(unit=np.resize(range(units), len(table)), year=2000 + table.index // units)
