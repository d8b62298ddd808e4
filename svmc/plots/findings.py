"""What each component does to the shares, as a table and in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from svmc.geometry import Floats
from svmc.plots.survey import Survey, axis_names, location_names, survey
from svmc.results.fit import Fit

__all__ = ["sentences", "table"]

SURE = 0.95  # the probability of a sign, for a part to be named
NOTABLE = 0.25  # its change, relative to the largest change of that sign
SLIGHT = 0.1  # an average flow below this has mostly cancelled out
TURN = 30  # degrees between two regions' flows, for the regions to be told apart
UNEVEN = 0.15  # the same for a difference of weights
MOST_NAMED = 4


def table(fit: Fit) -> pd.DataFrame:
    """A row for each component and part.

    `change` is the part's net gain for each unit of share that changes hands, from -1 to 1 and
    averaged over the component's starting points; `low` and `high` bound its 95% interval.
    `rises` and `falls` are the fractions of those points at which the sign is 95% sure. `finding`
    is "raises", "lowers" or "unclear"; or "spare" or "nearly uniform", with no numbers.
    """
    seen, frames = survey(fit), []
    for k in range(fit.model.K):
        flow, weight = _flow(seen, k)
        net = np.average(flow, axis=1, weights=weight)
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


def sentences(fit: Fit) -> list[str]:
    """For each component, which shares it raises and lowers, where, and how surely."""
    seen = survey(fit)
    warning = "" if fit.converged else " This is provisional: the fit has not converged."
    return [_component(seen, k) + warning for k in range(fit.model.K)]


def _component(seen: Survey, k: int) -> str:
    subject = f"Component {k} ({_size(seen.weight[k].mean(axis=1))})"
    if seen.doubt(k) == "spare":
        return f"{subject} is spare: it may hold almost nothing, so its direction is no finding."
    if seen.doubt(k):
        return f"{subject} is nearly uniform: its moves go every way, so it is no finding."
    flow, weight = _flow(seen, k)
    overall = _course(seen, flow, weight)
    said = [f"{subject} {overall.words}."]
    if overall.extent:
        said.append(
            f"On average over its starting points that has {_chance(overall.probability)}, "
            f"and it is the likely direction at {overall.extent:.0%} of them."
        )
    said += _regions(seen, flow, weight) + _haunt(seen, weight)
    angle = max(1, round(seen.scatter(k)[0]))
    return " ".join([*said, f"Half of its moves lie within {angle}° of its local direction."])


def _flow(seen: Survey, k: int) -> tuple[Floats, Floats]:
    """Changes (draw, site, part), whose gains add up to 1 for shares, and each site's weight."""
    flow = seen.velocity[k]
    if seen.sites.parts:
        flow = 2 * flow / np.maximum(np.abs(flow).sum(axis=-1, keepdims=True), 1e-300)
    return flow, seen.weight[k].mean(axis=0, dtype=float) + 1e-12


class _Course(NamedTuple):
    words: str
    probability: float = 0.0  # that every part named changes as is said
    extent: float = 0.0  # the share of sites at which the words more likely hold than not


def _course(seen: Survey, flow: Floats, weight: Floats) -> _Course:
    net = np.average(flow, axis=1, weights=weight)
    mean = net.mean(axis=0)
    sure = (net * mean > 0).mean(axis=0) >= SURE
    down, up = (
        [j for j in np.argsort(-side) if sure[j] and side[j] > NOTABLE * side.max()]
        for side in (-mean, mean)
    )
    if not down + up or np.abs(mean).sum() / 2 < SLIGHT:
        return _Course("has no clear direction")
    probability = (net * mean > 0)[:, down + up].all(axis=1).mean()
    if names := seen.sites.parts:
        source, target = (_listed([f"“{names[j]}”" for j in side]) for side in (down, up))
        words = f"moves from {source} toward {target}"
        sides = [(sign, side) for sign, side in ((-1, down), (1, up)) if side]
        holds = np.all([sign * flow[..., side].sum(axis=-1) > 0 for sign, side in sides], axis=0)
    else:
        unit = mean / np.linalg.norm(mean)
        words = f"points along ({', '.join(f'{x:z.2f}' for x in unit)})"
        holds = flow @ unit > np.cos(np.pi / 4)
    return _Course(words, probability, np.average(holds.mean(axis=0) > 0.5, weights=weight))


def _regions(seen: Survey, flow: Floats, weight: Floats) -> list[str]:
    """The two sides of the cut that best separates the flows, if they really differ."""
    if (cut := _cut(seen, flow.mean(axis=0), weight)) is None:
        return []
    below, where = cut
    a, b = (np.average(flow[:, side], axis=1, weights=weight[side]) for side in (below, ~below))
    turned = (a * b).sum(axis=1) < np.cos(np.radians(TURN)) * np.prod(
        np.linalg.norm([a, b], axis=-1), axis=0
    )
    if turned.mean() < SURE:
        return []
    here, there = (_course(seen, flow[:, side], weight[side]).words for side in (below, ~below))
    if sorted(here.split()) == sorted(there.split()) and here.split(" toward ")[0] in there:
        return [f"The balance among these differs between {where} and elsewhere."]
    return [f"The direction differs by region: {where}, it {here}; elsewhere it {there}."]


def _haunt(seen: Survey, weight: Floats) -> list[str]:
    """Where a component is common, if its weight varies."""
    if (cut := _cut(seen, weight[:, None], np.ones_like(weight))) is None:
        return []
    below, where = cut
    here, there = weight[below].mean(), weight[~below].mean()
    if abs(here - there) < UNEVEN:
        return []
    return [f"It makes about {here:.0%} of the moves {where}, and {there:.0%} elsewhere."]


def _cut(seen: Survey, values: Floats, weight: Floats) -> tuple[np.ndarray, str] | None:
    """The sites below the threshold on one coordinate that explains most of `values` (site, any)."""
    centred = weight[:, None] * (values - np.average(values, axis=0, weights=weight))
    best, cut = 0.0, None
    for name, x in zip(location_names(seen.sites), seen.sites.locations.T, strict=True):
        for exact in np.quantile(x, np.linspace(0.15, 0.85, 15)):
            # Rounded to what the spread of the coordinate warrants, so that the words are exact.
            level = round(exact, 1 - int(np.floor(np.log10(np.ptp(x) or 1))))
            share = np.average(x < level, weights=weight)
            if not 0.1 < share < 0.9:
                continue
            gain = np.sum(((x < level) @ centred) ** 2) / (share * (1 - share))
            if gain > best:
                bound = f"{100 * level:g}%" if seen.sites.parts else f"{level:.10g}"
                best, cut = gain, (x < level, f"where “{name}” starts below {bound}")
    return cut


def _size(weight: Floats) -> str:
    low, high = np.quantile(weight, [0.025, 0.975])
    if low > 0.9999:
        return "all moves"
    return f"{weight.mean():.0%} of moves, 95% interval {100 * low:.0f} to {high:.0%}"


def _chance(probability: float) -> str:
    return (
        "a probability above 99%" if probability > 0.99 else f"a probability of {probability:.0%}"
    )


def _listed(names: Sequence[str]) -> str:
    if len(names) > MOST_NAMED:
        names = [*names[: MOST_NAMED - 1], f"{len(names) - MOST_NAMED + 1} other parts"]
    *first, last = names or ["the other parts"]
    return f"{', '.join(first)} and {last}" if first else last
