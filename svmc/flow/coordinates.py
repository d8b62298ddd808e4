"""A move as a tangent vector, in coordinates that put the boundary of the simplex out of reach.

From the root shares a to the root shares e, part j changes by

    u = e - a                       if e >= a / 2
    u = (log(2 e / a) - 1) a / 2    otherwise,

and the move is v = u - (u.a) a. Every tangent vector at a is the move to exactly one composition
with the same parts above 0. Parts run along the last axis but one, and units along the last.
"""

import numpy as np
from jaxtyping import Float

from svmc.gp.kernels import AnyArray

Parts = Float[np.ndarray, "... P n"]
Units = Float[np.ndarray, "... 1 n"]

LEAST_ROOT = 1e-30  # a fall ends here at the latest, so that nothing underflows to 0
PRECISION, MOST_STEPS = 1e-9, 60  # of Newton's method


def total(x: AnyArray) -> AnyArray:
    """The sum over the parts."""
    return x.sum(axis=-2, keepdims=True)


def length(x: Parts) -> Units:
    return np.sqrt(total(x**2))


def on_sphere(roots: Parts) -> Parts:
    return roots / length(roots)


def change(start: Parts, end: Parts) -> Parts:
    """u, which is 0 for a part that is 0 at either end."""
    with np.errstate(divide="ignore", invalid="ignore"):
        steep = (np.log(2 * end / start) - 1) * start / 2
    return np.where((start > 0) & (end > 0), np.where(2 * end >= start, end - start, steep), 0)


def move_between(start: Parts, end: Parts) -> Parts:
    u = change(start, end)
    return u - start * total(u * start)


def log_jacobian(start: Parts, end: Parts) -> Units:
    """Return the term that turns a log density of the move into one of its end on the sphere."""
    slope = np.maximum(start / np.where(end > 0, 2 * end, 1), 1)
    return total(np.log(slope)) + np.log(total(start * end / slope))


def arrive(start: Parts, move: Parts) -> Parts:
    """The end of a move. Any multiple of `start` may be added to `move` without changing it.

    Newton's method finds the multiple that leads to the sphere. The length of the end is convex
    in that multiple, so the method converges from the tangent move, whose end is too long.
    """
    half = np.maximum(start, LEAST_ROOT) / 2
    linear = start * (1 - total(move * start)) + np.where(start > 0, move, -1)
    for _ in range(MOST_STEPS):
        slope = np.exp(np.clip(linear / half - 1, np.log(LEAST_ROOT), 0))
        end = np.maximum(linear, half * slope)
        excess = length(end) - 1
        if np.all(excess < PRECISION):
            break
        linear = linear - start * excess * (1 + excess) / total(end * slope * start)
    return np.where(start > 0, np.maximum(end / (1 + excess), LEAST_ROOT), 0)


def arc_between(start: Parts, end: Parts) -> Parts:
    """The tangent vector at `start` with the direction and the length of the arc to `end`."""
    chord = length(end - start)
    toward, arc = end - start + start * chord**2 / 2, 2 * np.asin(chord / 2)
    return np.where(chord > 1e-12, toward * arc / np.sin(np.maximum(arc, LEAST_ROOT)), 0)
