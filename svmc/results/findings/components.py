"""What each component does to the shares, as a table and in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from svmc.geometry import Floats
from svmc.results.findings.flows import SURE, Course, Cut, Flows, best_cut, differ
from svmc.results.findings.subsample import Subsample, axis_names, subsample
from svmc.results.fit import Fit

UNEVEN = 0.15  # a difference between two regions' weights that is worth a sentence
VAGUER = 1.4  # and a ratio between their scatters
MOST_NAMED = 4


def table(fit: Fit) -> pd.DataFrame:
    """A row for each component and part.

    `change` is the part's net gain for each unit of share that changes hands, from -1 to 1 and
    averaged over the component's starting points; `low` and `high` bound its 95% interval.
    `rises` and `falls` are the fractions of those points at which the sign is 95% sure. `finding`
    is "raises", "lowers" or "unclear"; or "spare" or "nearly uniform", with no numbers.
    """
    seen, frames = subsample(fit), []
    for k in range(fit.model.K):
        flows = Flows.of(seen, k)
        flow, weight, net = flows.change, flows.weight, flows.net
        low, high = np.quantile(net, [0.025, 0.975], axis=0)
        rises, falls = (
            np.average((sign * flow > 0).mean(axis=0) >= SURE, axis=0, weights=weight)
            for sign in (1, -1)
        )
        numbers = {"change": net.mean(0), "low": low, "high": high, "rises": rises, "falls": falls}
        frame = pd.DataFrame({"component": k, "part": axis_names(fit.data)})
        doubt = seen.doubt(k)
        frame["finding"] = doubt or np.select([low > 0, high < 0], ["raises", "lowers"], "unclear")
        frames.append(frame.assign(**dict.fromkeys(numbers, np.nan) if doubt else numbers))
    return pd.concat(frames, ignore_index=True)


class Finding(NamedTuple):
    words: list[str]  # sentences, the main one first
    component: int | None = None  # if it is about one that has a direction


def describe(fit: Fit, opening: str = "Component") -> list[Finding]:
    """Each component, as it is in the heaviest mode."""
    seen, every = subsample(fit), range(fit.model.K)
    return [Finding(_component(seen, k, opening), None if seen.doubt(k) else k) for k in every]


def _component(seen: Subsample, k: int, opening: str) -> list[str]:
    subject = f"{opening} {k} ({_size(seen.weight[k].mean(axis=1))})"
    if doubt := seen.doubt(k):
        reason = "It may hold almost no moves" if seen.spare[k] else "Its moves go every way"
        return [f"{subject} is {doubt}.", f"{reason}, so its direction is no finding."]
    flows = Flows.of(seen, k)
    overall = flows.course()
    said = [f"{subject} {_words(flows, overall)}."]
    if overall is not None:
        chance = "over 99%" if overall.probability > 0.99 else f"{overall.probability:.0%}"
        said.append(
            f"As an average over its starting points this is {chance} sure, "
            f"and it is the likely direction at {overall.extent:.0%} of them."
        )
    angle = max(1, round(seen.scatter(k)[0]))
    scatter = f"Half of its moves lie within {angle}° of its local direction."
    return [*said, *_regions(flows), *_haunt(flows), scatter, *_sureness(flows, seen.spread[k])]


def _words(flows: Flows, course: Course | None, source: bool = True) -> str:
    if course is None:
        return "has no clear direction"
    if not (names := flows.sites.parts):
        return f"points along ({', '.join(f'{x:z.2f}' for x in course.unit)})"
    origin = f"from {_listed(names, course.down)} " if source else ""
    return f"moves {origin}toward {_listed(names, course.up)}"


def _regions(flows: Flows) -> list[str]:
    """The two sides of the cut that best separates the flows, if they really differ."""
    cut = best_cut(flows.sites, flows.change.mean(axis=0), flows.weight)
    if cut is None or not differ(a := flows.within(cut.below), b := flows.within(~cut.below)):
        return []
    opening, parts = f"The direction differs by region: {_where(flows, cut)}", flows.sites.parts
    here, there = a.course(), b.course()
    if parts and here and there and _words(a, here) == _words(b, there):
        gainer = parts[np.argmax((a.net - b.net).mean(axis=0))]
        return [f"{opening}, “{gainer}” fares better than elsewhere."]
    # The source goes unsaid if it is that of the whole component on both sides.
    sources = {frozenset(each.down) if each else None for each in (here, there, flows.course())}
    source = len(sources) > 1
    return [f"{opening}, it {_words(a, here, source)}; elsewhere it {_words(b, there, source)}."]


def _haunt(flows: Flows) -> list[str]:
    """Where a component is common, if its weight varies."""
    weight = flows.weight
    if (cut := best_cut(flows.sites, weight[:, None], np.ones_like(weight))) is None:
        return []
    here, there = weight[cut.below].mean(), weight[~cut.below].mean()
    if abs(here - there) < UNEVEN:
        return []
    return [f"It makes about {here:.0%} of the moves {_where(flows, cut)}, {there:.0%} elsewhere."]


def _sureness(flows: Flows, spread: Floats) -> list[str]:
    """Where a component holds tightly to its direction, if its concentration varies."""
    logs, weight = np.log(spread), flows.weight
    if (
        np.ptp(logs) < np.log(VAGUER)
        or (cut := best_cut(flows.sites, logs[:, None], weight)) is None
    ):
        return []
    here, there = (
        np.exp(np.average(logs[at], weights=weight[at])) for at in (cut.below, ~cut.below)
    )
    if max(here, there) < VAGUER * min(here, there):
        return []
    mood = "surer" if here < there else "vaguer"
    return [f"It is {mood} {_where(flows, cut)}: {here:.0f}° there, and {there:.0f}° elsewhere."]


def _where(flows: Flows, cut: Cut) -> str:
    if flows.sites.parts:
        return f"where “{cut.name}” starts below {100 * cut.level:g}%"
    return f"where {cut.name} is below {cut.level:.10g}"


def _size(weight: Floats) -> str:
    low, high = np.quantile(weight, [0.025, 0.975])
    if low > 0.9999:
        return "all moves"
    return f"{weight.mean():.0%} of moves, 95% interval {100 * low:.0f} to {high:.0%}"


def _listed(names: Sequence[str], chosen: list[int]) -> str:
    """Parts in their own order. Of too many, a run is given by its ends, or the first few stay."""
    items = [f"“{names[j]}”" for j in sorted(chosen)]
    if len(items) > MOST_NAMED:
        if np.ptp(chosen) + 1 == len(chosen):
            return f"the {len(items)} parts {items[0]} through {items[-1]}"
        kept = [f"“{names[j]}”" for j in sorted(chosen[: MOST_NAMED - 1])]
        items = [*kept, f"{len(items) - len(kept)} other parts"]
    *first, last = items or ["the other parts"]
    return f"{', '.join(first)} and {last}" if first else last
