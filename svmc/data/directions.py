"""Unit vectors observed at locations: what every model is fitted to."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from svmc import geometry
from svmc.geometry import Floats
from svmc.support.errors import InputError, check_count, check_positive
from svmc.support.messages import counted

# Vectors printed to three decimals pass; vectors that carry a speed do not.
LENGTH_TOLERANCE = 2e-3
ROUNDING = 1e-14


def as_floats(name: str, values: Any) -> Floats:
    """A float64 copy of `values`, with NaN for what is masked or missing."""
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            values = values.to_numpy(na_value=np.nan)
        if np.iscomplexobj(values):
            raise TypeError("it holds complex numbers")
        return np.ma.array(values, dtype=np.float64, copy=True, order="C").filled(np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}.") from None


def refuse_cells(name: str, values: Floats, bad: np.ndarray, rule: str) -> None:
    """Name the first entry of `values` that is `bad`."""
    if bad.any():
        index = tuple(np.argwhere(bad)[0])
        place = ", column ".join(map(str, index))
        raise InputError(f"{name} has {values[index]:g} in row {place} (counted from 0); {rule}.")


def as_rows(name: str, values: Any) -> Floats:
    """A finite matrix; a 1-D array becomes its one column."""
    rows = as_floats(name, values)
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or rows.shape[1] == 0:
        raise InputError(f"{name} must have one row per observation, not shape {rows.shape}.")
    refuse_cells(name, rows, ~np.isfinite(rows), "every value must be finite")
    return rows


def as_unit_vectors(values: Any) -> Floats:
    vectors = as_rows("directions", values)
    if vectors.shape[1] < 2:
        raise InputError(
            "directions must be unit vectors of shape (n, D) with D at least 2. "
            "For angles, use Directions.from_angles."
        )
    length = np.hypot.reduce(vectors, axis=1)
    error = np.abs(length - 1)
    if (wrong := np.flatnonzero(error > LENGTH_TOLERANCE)).size:
        raise InputError(
            f"directions must be unit vectors, but row {wrong[0]} (counted from 0) has length "
            f"{length[wrong[0]]:g}. Divide each row by its length."
        )
    return vectors / np.where(error > ROUNDING, length, 1.0)[:, None]


def _check_turns(angles: Floats, degrees: bool) -> None:
    """Degrees taken as radians, or a code such as 999, would wrap round to any direction."""
    turns = np.abs(angles) / (360 if degrees else 2 * np.pi)
    advice = "Leave out the rows with a code for a missing angle"
    advice += "" if degrees else ", and give degrees=True for degrees"
    rule = f"that is over a full turn. {advice}. If it is meant, reduce it to one turn"
    # Adding noise to an angle can take it a little past a turn, but not onto a whole number.
    refuse_cells("angles", angles, (turns > 2) | ((turns > 1.001) & (angles % 1 == 0)), rule)


@dataclass(frozen=True, eq=False, repr=False)
class Directions:
    """Unit vectors `directions` (n, D) at `locations` (n, any), both read-only.

    `parts` names the columns of `locations` where these are compositions, and is else None.
    """

    locations: Floats
    directions: Floats
    parts: tuple[str, ...] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._store("directions", as_unit_vectors(self.directions))
        self._store("locations", as_rows("locations", self.locations))
        if self.parts is not None:
            object.__setattr__(self, "parts", tuple(map(str, self.parts)))
            if not len(self.parts) == self.locations.shape[1] == self.directions.shape[1] + 1:
                raise InputError(
                    f"{len(self.parts)} parts need as many columns of locations and one fewer of "
                    f"directions, not shapes {self.locations.shape} and {self.directions.shape}."
                )

    def _store(self, name: str, rows: np.ndarray) -> None:
        """Set a field that has a row per observation."""
        if len(rows) != len(self.directions):
            raise InputError(
                f"{name} has {counted(len(rows), 'row')}, but directions has {len(self):,}."
            )
        rows.setflags(write=False)
        object.__setattr__(self, name, rows)

    @staticmethod
    def from_angles(locations: ArrayLike, angles: ArrayLike, degrees: bool = False) -> "Directions":
        """Directions from hyperspherical angles (n, D - 1), or (n,) on the circle."""
        values = as_rows("angles", angles)
        _check_turns(values, degrees)
        vectors = geometry.from_angles(np.radians(values) if degrees else values)
        return Directions(as_rows("locations", locations), vectors)

    @property
    def angles(self) -> Floats:
        """Radians (n, D - 1): the last in [0, 2 pi), the others in [0, pi]."""
        return geometry.to_angles(self.directions)

    def take(self, index: np.ndarray) -> Self:
        """The rows at `index`. A subclass with more fields per row overrides this."""
        return replace(self, locations=self.locations[index], directions=self.directions[index])

    def split(self, fraction: float, seed: int = 0) -> tuple[Self, Self]:
        """Return (train, test), with `fraction` of the rows drawn at random for the test set.

        Both keep the order of the rows. The test set is empty only when `fraction` is 0.
        """
        share = check_positive("The held-out fraction", fraction, zero=True)
        if share >= 1:
            raise InputError(f"The held-out fraction must be below 1, not {fraction!r}.")
        size = max(1, round(share * len(self))) if share else 0
        if size >= len(self):
            raise InputError(
                f"Holding out {share:g} of {counted(len(self), 'row')} leaves none to fit."
            )
        order = np.random.default_rng(check_count("seed", seed, 0)).permutation(len(self))
        return self.take(np.sort(order[size:])), self.take(np.sort(order[:size]))

    def __len__(self) -> int:
        return len(self.directions)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, each.name), getattr(other, each.name))
            for each in fields(self)
            if each.compare
        )

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {counted(len(self), 'direction')} in "
            f"{self.directions.shape[1]} dimensions, at locations in {self.locations.shape[1]}>"
        )


def check_data(data: object) -> None:
    if not isinstance(data, Directions):
        raise InputError(
            f"The data must be Moves or Directions, not {type(data).__name__}. "
            "Panel.moves(start, end) and svmc.extract give them."
        )
    if not len(data):
        raise InputError("The data hold no directions.")
