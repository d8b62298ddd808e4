"""Whether the direction of a move depends on its start, and by more than noise would make it.

Noise in the first period makes every unit seem to return toward the centre, and any model of
directions fits that. So two resampling tests must both reject. Each has the statistic |F'U|^2, of
centred smooth features F and the moves' unit vectors U.

1. The direction ignores the start. F is of the starts, and the directions are permuted.
2. All units shift alike in log ratios, and the rest is noise that looks the same run backward. F is
   of the midpoints, once half of the shift is applied to each end, and each move's sign is flipped.
   A large shift changes the size of count noise, so counts are also drawn from multinomials.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from svmc import geometry
from svmc.data import Directions, Moves
from svmc.geometry import Floats
from svmc.models.defaults import spread_of
from svmc.results.findings.subsample import sample

MATTERS, NOISE, UNCLEAR = "matters", "noise", "unclear"
IN_WORDS = {
    MATTERS: ["The starting point matters."],
    NOISE: [
        "Noise could explain how the directions depend on the starting point, so that is no flow.",
        "Units that were measured far out seem to return, and two periods cannot tell that from a "
        "true return that leaves the spread as it was.",
    ],
    UNCLEAR: ["There is no clear sign that the starting point matters."],
}
LEVEL, RESAMPLES = 0.02, 199
FEATURES, MOST_MOVES = 60, 3000
SHIFT_STEPS = 20
TINY = 1e-300


def role_of_the_start(data: Directions) -> str:
    """Return `MATTERS`, `NOISE` or `UNCLEAR`. Directions without distances get the first test."""
    data, rng = sample(data, MOST_MOVES), np.random.default_rng(0)
    starts = np.sqrt(data.locations) if data.parts else data.locations
    waves = Waves.of(starts, rng)
    features, directions = waves.at(starts), data.directions
    permuted = (_statistic(features, rng.permutation(directions)) for _ in range(RESAMPLES))
    if not _rejects(_statistic(features, directions), permuted):
        return UNCLEAR
    return NOISE if isinstance(data, Moves) and _could_be_noise(data, waves, rng) else MATTERS


class Waves(NamedTuple):
    """Random Fourier features, whose length scale is the points' spread."""

    frequencies: Floats
    phases: Floats

    @classmethod
    def of(cls, points: Floats, rng: np.random.Generator) -> "Waves":
        frequencies = rng.normal(size=(points.shape[1], FEATURES)) / (spread_of(points) or np.inf)
        return cls(frequencies, rng.uniform(0, 2 * np.pi, FEATURES))

    def at(self, points: Floats) -> Floats:
        features = np.cos(points @ self.frequencies + self.phases)
        return features - features.mean(axis=0)


def _statistic(features: Floats, vectors: Floats) -> float:
    return float(np.sum((features.T @ vectors) ** 2).round(9))


def _rejects(observed: float, resampled: Iterable[float]) -> bool:
    return 1 + sum(each >= observed for each in resampled) <= LEVEL * (RESAMPLES + 1)


def _could_be_noise(moves: Moves, waves: Waves, rng: np.random.Generator) -> bool:
    def features_and_vectors(before: Floats, after: Floats) -> tuple[Floats, Floats]:
        chords = np.sqrt(after) - np.sqrt(before)
        lengths = np.linalg.norm(chords, axis=1, keepdims=True)
        return waves.at(np.sqrt((before + after) / 2)), chords / (lengths + TINY)

    ends = geometry.travel(moves.locations, moves.directions, moves.distance) ** 2
    before, after, half_shift = _without_shift(moves.locations, ends)
    features, vectors = features_and_vectors(before, after)
    observed, signs = _statistic(features, vectors), rng.choice([-1, 1], (RESAMPLES, len(ends), 1))
    if not _rejects(observed, (_statistic(features, sign * vectors) for sign in signs)):
        return True
    if (totals := moves.totals) is None:
        return False
    middle = totals[:, :1] * before + totals[:, 1:] * after
    true = geometry.normalise([middle / half_shift, middle * half_shift])

    def of_counts() -> float:
        counts = rng.multinomial(totals.T.astype(int), true)
        return _statistic(
            *features_and_vectors(*_without_shift(*(counts / totals.T[..., None]))[:2])
        )

    return not _rejects(observed, (of_counts() for _ in range(RESAMPLES)))


def _without_shift(starts: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
    """Return both, carried to the same mean shares by a factor on each part; and the factors."""
    half_shift = np.ones(starts.shape[1])
    for _ in range(SHIFT_STEPS):
        to_before, to_after = 1 / (starts @ half_shift), 1 / (ends @ (1 / half_shift))
        half_shift = np.sqrt((to_after @ ends + TINY) / (to_before @ starts + TINY)).clip(1e-6, 1e6)
    before, after = geometry.normalise([starts * half_shift, ends / half_shift])
    return before, after, half_shift
