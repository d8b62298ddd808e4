"""Coordinates that cannot be right."""

import numpy as np

from svmc.data.side import ON_A_PLANE, ON_THE_GLOBE, Column
from svmc.geometry import Floats
from svmc.support.messages import counted, listing
from svmc.support.notes import Notes

FEWEST_PLACES = 5  # beside which one can be far
FAR = 4  # times the distance from the centre within which most places lie
SLIPS = {  # how a place (longitude, latitude) may have been mistyped
    "latitude and longitude were exchanged": lambda x: x[:, ::-1],
    "the longitude had the other sign": lambda x: x * [-1, 1],
    "the latitude had the other sign": lambda x: x * [1, -1],
}


def with_checked_places(columns: list[Column], units: np.ndarray, notes: Notes) -> list[Column]:
    """Return the columns without any place at (0, 0) that stands for none, and doubt others."""
    pair = [x for role in (*ON_THE_GLOBE, *ON_A_PLANE) for x in columns if x.role == role]
    if not pair:
        return columns
    places, on_globe = np.stack([x.values for x in pair], axis=-1), pair[0].role in ON_THE_GLOBE
    at_origin = (places == 0).all(axis=-1)
    others = places[~at_origin & np.isfinite(places).all(axis=-1)]
    if at_origin.any() and len(others) and _origin_is_far(others, on_globe):
        notes.tell(f"Took {counted(at_origin.any(axis=0).sum(), 'place')} at (0, 0) as blank.")
        places[at_origin] = np.nan
    if on_globe:
        _doubt_slips(places[-1], units, notes)
    checked = {x.role: x._replace(values=places[..., i]) for i, x in enumerate(pair)}
    return [checked.get(column.role, column) for column in columns]


def _origin_is_far(others: Floats, on_globe: bool) -> bool:
    """On the globe it lies in the ocean, so only a grid has a true place there."""
    if on_globe and not (others == 0).any():
        return True
    return bool(np.linalg.norm(others, axis=1).min() > np.sqrt(others.var(axis=0).sum()))


def _doubt_slips(places: Floats, units: np.ndarray, notes: Notes) -> None:
    known = np.isfinite(places).all(axis=1)
    if known.sum() < FEWEST_PLACES:
        return
    centre = np.median(places[known], axis=0)

    def distance(points: Floats) -> Floats:
        return np.linalg.norm((points - centre + 180) % 360 - 180, axis=1)

    reach = np.quantile(distance(places)[known], 0.75)
    is_far = distance(places) > FAR * reach
    near = distance(places)[known & ~is_far].max()
    for slip, corrected in SLIPS.items():
        comes_home = is_far & (distance(corrected(places)) <= min(1.25 * near, 2 * reach))
        if names := [name for name in units[comes_home] if not notes.is_kept(name)]:
            notes.doubt(
                f"The units {listing(names)} lie far from the rest, and would lie among them if "
                f"{slip}. If so, correct the table.",
                {"If they are where they should be": notes.keeping(names)},
            )
