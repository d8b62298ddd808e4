"""What a fit of directions says: the overall pattern, each kind of move, and the surprises."""

from typing import Any

from svmc.results.findings import Finding, kinds, provisional, start, units
from svmc.results.rows import RowFit
from svmc.results.verdict import place

LEAST_SHARE = 0.1  # of a mode that gets a finding of its own
RIVALS = ("Another explanation", "Yet another explanation")
WANDERING = (
    "Kinds of move cannot be told apart: the components keep shifting.",
    "A smaller K should give ones that can be named.",
)


def of_directions(fit: Any) -> list[Finding]:
    """Where noise could explain the rest, only a change that the units share is told as a flow."""
    overall, noise = units.overall(fit.data), []
    if start.role_of_the_start(fit.data) != start.NOISE:
        described = _kinds(fit)
    else:
        noise, has_flow = (
            [Finding(list(start.IN_WORDS[start.NOISE]))],
            units.has_overall_change(fit.data),
        )
        described = [x._replace(words=x.words[:1]) for x in _kinds(fit)] if has_flow else []
    return [*overall, *noise, *provisional(described + units.surprising(fit), fit.status)]


def _kinds(fit: RowFit) -> list[Finding]:
    """The heaviest mode speaks for all, but of what they dispute at most locations."""
    modes = fit.each_mode
    if modes[0].judged_by == "predictions":
        return [Finding(list(WANDERING))]
    found, divided = [], False
    for finding, group in kinds.describe(fit):
        probes = [dispute.probe for dispute in fit.disputes if dispute.component in group]
        if None in probes:
            divided = True
            finding.words.append(
                f"The modes disagree: this is mode 0, of weight {modes[0].share:.0%}."
            )
        elif probes:
            finding.words.append(f"The modes disagree on it near {place(fit.probes, probes[0])}.")
        found.append(finding)
    for i, (opening, mode) in enumerate(zip(RIVALS, modes[1:], strict=False), 1):
        if divided and mode.share >= LEAST_SHARE and mode.judged_by == "components":
            headlines = [finding.words[0] for finding, _ in kinds.describe(fit.mode(i))]
            found.append(
                Finding([f"{opening}, mode {i}, has weight {mode.share:.0%}.", *headlines])
            )
    return found
