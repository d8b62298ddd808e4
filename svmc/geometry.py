"""Compositions as points on a sphere, and moves between them as directions.

The square roots of P shares form a unit vector. Rotating neighbouring axes D = P - 1 times
carries that vector to the first axis and its tangent frame to the others, so every function
here but `frame` costs O(P) a row. Arguments broadcast over leading axes and are not checked.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def normalise(amounts: ArrayLike) -> Floats:
    """Scale non-negative rows to sum to 1."""
    values = np.asarray(amounts, dtype=np.float64)
    # Dividing by a power of two is exact, and keeps the sum from overflowing.
    values = np.ldexp(values, -np.frexp(values.max(axis=-1, keepdims=True))[1])
    return values / values.sum(axis=-1, keepdims=True)


def to_angles(vectors: ArrayLike) -> Floats:
    """Hyperspherical angles (..., D - 1) of vectors (..., D).

    The last angle lies in [0, 2 pi) and the others in [0, pi]. An undefined angle is 0.
    """
    values = np.asarray(vectors, dtype=np.float64) + 0.0  # -0.0 would select another branch
    opposite = _tail_lengths(values)[..., 1:]
    opposite[..., -1] = values[..., -1]
    angles = np.arctan2(opposite, values[..., :-1]) % (2 * np.pi)
    return np.where(angles == 2 * np.pi, 0.0, angles)


def from_angles(angles: ArrayLike) -> Floats:
    """Unit vectors (..., D) with the hyperspherical angles (..., D - 1)."""
    values = np.asarray(angles, dtype=np.float64)
    one = np.ones((*values.shape[:-1], 1))
    sines = np.concatenate([one, np.cumprod(np.sin(values), axis=-1)], axis=-1)
    return sines * np.concatenate([np.cos(values), one], axis=-1)


def frame(shares: ArrayLike) -> Floats:
    """Orthonormal tangent frames (..., D, P) at the square roots of shares (..., P).

    With three parts, the first vector leads away from part 3 and the second from part 1 to
    part 2. With more, vector j leads from part j to the parts after it.
    """
    roots = np.sqrt(normalise(shares))
    return _from_frame(roots[..., None, :], np.eye(roots.shape[-1] - 1))


def direction(start: ArrayLike, end: ArrayLike) -> Floats:
    """Unit vectors (..., D) from `start` to `end` in the frame at `start`; 0 for no move."""
    before, after = normalise(start), normalise(end)
    step = _to_frame(np.sqrt(before), _chord(before, after))
    return _ratio(step, np.linalg.norm(step, axis=-1, keepdims=True), 0.0)


def distance(start: ArrayLike, end: ArrayLike) -> Floats:
    """The arc between the square roots of two compositions, from 0 to pi / 2."""
    chord = _chord(normalise(start), normalise(end))
    return 2 * np.arcsin(np.linalg.norm(chord, axis=-1) / 2)


def travel(locations: ArrayLike, directions: ArrayLike, arc: ArrayLike) -> Floats:
    """The points on the sphere reached after `arc`; their squares are the shares there.

    A negative coordinate means that the path has crossed the boundary of the simplex.
    """
    roots = np.sqrt(normalise(locations))
    angle = np.asarray(arc, dtype=np.float64)[..., None]
    return np.cos(angle) * roots + np.sin(angle) * _from_frame(roots, directions)


def share_velocity(locations: ArrayLike, directions: ArrayLike) -> Floats:
    """The change of each share (..., P) per unit of arc along `directions`; rows sum to 0."""
    roots = np.sqrt(normalise(locations))
    return 2 * roots * _from_frame(roots, directions)


def _chord(before: Floats, after: Floats) -> Floats:
    """The difference of square roots, in a form that keeps the digits of a small move."""
    return _ratio(after - before, np.sqrt(after) + np.sqrt(before), 0.0)


def _to_frame(roots: Floats, vectors: Floats) -> Floats:
    """The coordinates (..., D) of vectors (..., P) in the frame at `roots`."""
    order, cos, sin = _rotations(roots)
    coordinates, radial = [], vectors[..., order[-1]]
    for j in reversed(range(len(order) - 1)):
        along = vectors[..., order[j]]
        coordinates.append(cos[..., j] * radial - sin[..., j] * along)
        radial = sin[..., j] * radial + cos[..., j] * along
    return np.stack(coordinates[::-1], axis=-1) + 0.0


def _from_frame(roots: Floats, coordinates: ArrayLike) -> Floats:
    """The tangent vectors (..., P) with the given coordinates in the frame at `roots`."""
    order, cos, sin = _rotations(roots)
    values = np.asarray(coordinates, dtype=np.float64)
    axes, radial = [], np.zeros(())
    for j in range(len(order) - 1):
        axes.append(cos[..., j] * radial - sin[..., j] * values[..., j])
        radial = sin[..., j] * radial + cos[..., j] * values[..., j]
    return np.stack([*axes, radial], axis=-1)[..., np.argsort(order)]


def _rotations(roots: Floats) -> tuple[list[int], Floats, Floats]:
    """The order in which axes are rotated, and the cosine and sine of each rotation."""
    parts = roots.shape[-1]
    # The three-part convention is the general one with part 3 taken first.
    order = [2, 0, 1] if parts == 3 else list(range(parts))
    ordered = roots[..., order]
    tails = _tail_lengths(ordered)
    cos = _ratio(ordered[..., :-1], tails[..., :-1], 1.0)
    sin = _ratio(tails[..., 1:], tails[..., :-1], 0.0)
    return order, cos, sin


def _tail_lengths(vectors: Floats) -> Floats:
    """Entry j is the length of `vectors[..., j:]`."""
    return np.hypot.accumulate(np.abs(vectors[..., ::-1]), axis=-1)[..., ::-1]


def _ratio(top: Floats, bottom: Floats, undefined: float) -> Floats:
    return np.divide(top, bottom, out=np.full(top.shape, undefined), where=bottom != 0)
