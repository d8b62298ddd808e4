"""A panel's season, in words."""

import numpy as np

from svmc.flow.findings import NAMED, NOTABLE
from svmc.flow.profile import Profile
from svmc.support.digits import two_digits


def paragraph(parts: tuple[str, ...], profile: Profile) -> list[str]:
    def peak_and_trough(departures: np.ndarray, measure: str) -> str:
        peak, trough = (profile.periods[t] for t in (departures.argmax(), departures.argmin()))
        return (
            f"is {two_digits(departures.max())}{measure} above its mean in {peak}, and "
            f"{two_digits(-departures.min())}{measure} below it in {trough}."
        )

    ranges = np.ptp(profile.points, axis=0)
    named = [j for j in np.argsort(-ranges)[:NAMED] if ranges[j] > NOTABLE * ranges.max()]
    said = [f"“{parts[j]}” {peak_and_trough(profile.points[:, j], ' points')}" for j in named]
    if profile.percent.any():
        said.append(f"Its total {peak_and_trough(profile.percent, '%')}")
    return [
        f"A season recurs every {len(profile.periods)} periods, and is no part of the trend.",
        "By the season alone, in the average unit over the next cycle:",
        *said,
    ]
