"""Kinds of move, and what sets each apart. Components that lead the same way are one kind."""

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from svmc.results.findings import Finding, units, words
from svmc.results.findings.flows import Flows
from svmc.results.findings.subsample import Subsample, subsample
from svmc.results.findings.words import joined
from svmc.results.rows import RowFit

SAME_WAY = 20.0  # degrees between two components' means, or half the wider one's scatter
ORDINALS = ("The commonest kind of move", "A second kind", "A third kind", "A fourth kind")


def kinds(seen: Subsample) -> list[list[int]]:
    """The components that have a direction, grouped, and the commonest first."""
    weight = seen.weight.mean(axis=1, dtype=float)
    alike = np.eye(len(weight), dtype=bool)
    directed = [k for k in np.argsort(-weight.mean(axis=1)).tolist() if not seen.doubt(k)]
    for j, k in combinations(directed, 2):
        limit = max(SAME_WAY, seen.scatter(j)[0] / 2, seen.scatter(k)[0] / 2)
        alike[j, k] = np.average(seen.angle(j, k), weights=weight[j] * weight[k] + 1e-12) < limit
    label = connected_components(alike, directed=False)[1]
    groups = [[k for k in directed if label[k] == own] for own in np.unique(label[directed])]
    return sorted(groups, key=lambda group: -weight[group].sum())


def describe(fit: RowFit) -> list[tuple[Finding, list[int]]]:
    """The heaviest mode's findings, each with its components."""
    seen, found = subsample(fit), []
    groups = kinds(seen)
    for i, group in enumerate(groups):
        flows, weight = Flows.of(seen, group), seen.weight[group].sum(axis=0)
        said = [_headline(seen, groups[: i + 1]), *words.regions(flows)]
        said += (
            words.where_common(flows, weight) + _tightness(seen, group) + units.typical(fit, group)
        )
        found.append((Finding(said, group[0]), group))
    if vague := [k for k in range(fit.model.K) if seen.doubt(k) == "nearly uniform"]:
        share = seen.weight[vague].sum(axis=0).mean()
        said = [f"No direction fits {share:.0%} of the moves ({_named(vague)}): they go every way."]
        found.append((Finding(said), vague))
    return found


def _headline(seen: Subsample, so_far: list[list[int]]) -> str:
    """Announce the last kind.

    If an earlier one's direction has the same words, say what differs.
    """
    *earlier, flows = (Flows.of(seen, group) for group in so_far)
    way, share = words.direction(flows, flows.course()), flows.weight.mean()
    if share > 0.995:
        return f"One pattern is fitted to the moves: it {way}."
    subject = (*ORDINALS, f"Kind {len(so_far)}")[min(len(earlier), len(ORDINALS))]
    subject += f" ({share:.0%}, {_named(so_far[-1])})"
    twins = [other for other in earlier if words.direction(other, other.course()) == way]
    if twins and flows.sites.parts:
        return f"{subject} also {way}, but {words.gainer(flows, twins[0])} in it."
    return f"{subject} {way}."


def _tightness(seen: Subsample, group: list[int]) -> list[str]:
    if len(group) == 1:
        return words.tightness(seen, group[0])
    angles = {k: max(1, round(seen.scatter(k)[0])) for k in group}
    tightest = min(group, key=angles.__getitem__)
    each = [f"{angles[k]}° in component {k} ({seen.weight[k].mean():.0%} of all)" for k in group]
    return [
        "Its components differ only in how tightly they hold to that direction: half of the moves "
        f"lie within {joined(each)}.",
        *words.where_common(Flows.of(seen, group), seen.weight[tightest], "The tightest"),
    ]


def _named(group: list[int]) -> str:
    return f"component{'s' * (len(group) > 1)} {joined(map(str, sorted(group)))}"
