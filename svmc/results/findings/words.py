"""The phrases that findings are made of."""

from collections.abc import Iterable, Sequence

import numpy as np

from svmc.geometry import Floats
from svmc.results.findings.flows import SURE, Course, Cut, Flows, best_cut, differ
from svmc.results.findings.subsample import Subsample
from svmc.support.digits import two_digits

UNEVEN = 0.15  # a difference between two regions' weights that is worth a sentence
VAGUER = 1.4  # and a ratio between their scatters
MOST_NAMED = 4


def joined(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def against_expectation(part: str, points: float, expected: float) -> str:
    actual, foreseen = two_digits(points, sign=True), two_digits(expected, sign=True)
    return f"“{part}” changed by {actual} points, where {foreseen} was expected"


def listed(names: Sequence[str], chosen: list[int]) -> str:
    """Parts in their own order. Of too many, a run is given by its ends, or the first few stay."""
    items = [f"“{names[j]}”" for j in sorted(chosen)]
    if len(items) > MOST_NAMED:
        if np.ptp(chosen) + 1 == len(chosen):
            return f"the {len(items)} parts {items[0]} through {items[-1]}"
        kept = [f"“{names[j]}”" for j in sorted(chosen[: MOST_NAMED - 1])]
        items = [*kept, f"{len(items) - len(kept)} other parts"]
    return joined(items or ["the other parts"])


def direction(flows: Flows, course: Course | None, source: bool = True) -> str:
    if course is None:
        return "has no clear direction"
    if not (names := flows.sites.parts):
        return f"points along ({', '.join(f'{x:z.2f}' for x in course.unit)})"
    origin = f"from {listed(names, course.down)} " if source else ""
    return f"moves {origin}toward {listed(names, course.up)}"


def gainer(flows: Flows, other: Flows) -> str:
    """The part that fares best in one flow, beside another."""
    assert flows.sites.parts
    return f"“{flows.sites.parts[np.argmax((flows.net - other.net).mean(axis=0))]}” fares better"


def regions(flows: Flows) -> list[str]:
    """The two sides of the cut that best separates the flows, if they really differ."""
    cut = best_cut(flows.sites, flows.change.mean(axis=0), flows.weight)
    if cut is None or not differ(a := flows.within(cut.below), b := flows.within(~cut.below)):
        return []
    opening = f"The direction differs by region: {_where(flows, cut)}"
    here, there = a.course(), b.course()
    if flows.sites.parts and here and there and direction(a, here) == direction(b, there):
        return [f"{opening}, {gainer(a, b)} than elsewhere."]
    # The source goes unsaid if it is that of the whole flow on both sides.
    sources = {frozenset(each.down) if each else None for each in (here, there, flows.course())}
    inside, outside = direction(a, here, len(sources) > 1), direction(b, there, len(sources) > 1)
    return [f"{opening}, it {inside}; elsewhere it {outside}."]


def where_common(flows: Flows, weight: Floats, subject: str = "It") -> list[str]:
    """Say where moves are common, if their `weight` (draw, site) surely varies."""
    if (found := _contrast(flows, weight, np.ones_like(flows.weight), UNEVEN)) is None:
        return []
    where, here, there = found
    return [f"{subject} makes about {here:.0%} of the moves {where}, {there:.0%} elsewhere."]


def tightness(seen: Subsample, k: int) -> list[str]:
    """How closely a component's moves keep to its direction, and where, if that surely varies."""
    flows, angle = Flows.of(seen, [k]), max(1, round(seen.scatter(k)[0]))
    said = [f"Half of its moves lie within {angle}° of its local direction."]
    if found := _contrast(flows, np.log(seen.spread_draws(k)), flows.weight, np.log(VAGUER)):
        where, here, there = found[0], np.exp(found[1]), np.exp(found[2])
        mood = "surer" if here < there else "vaguer"
        said.append(f"It is {mood} {where}: {here:.0f}° there, and {there:.0f}° elsewhere.")
    return said


def _contrast(
    flows: Flows, values: Floats, weight: Floats, least: float
) -> tuple[str, float, float] | None:
    """A region and the means in and out of it, if they differ by `least`, and surely by half."""
    if (cut := best_cut(flows.sites, values.mean(axis=0)[:, None], weight)) is None:
        return None
    here, there = (np.average(values[:, at], 1, weight[at]) for at in (cut.below, ~cut.below))
    gap = (here - there) * np.sign(np.mean(here - there))
    if gap.mean() < least or np.mean(gap > least / 2) < SURE:
        return None
    return _where(flows, cut), here.mean(), there.mean()


def _where(flows: Flows, cut: Cut) -> str:
    if flows.sites.parts:
        return f"where “{cut.name}” starts below {100 * cut.level:g}%"
    return f"where {cut.name} is below {cut.level:.10g}"
