"""What a fit says of the shares, in numbers and in words."""

from svmc.inference.modes.status import NOT_CONVERGED
from svmc.results.findings import components, kinds, periods, units
from svmc.results.findings.words import Finding
from svmc.results.fit import Fit
from svmc.results.flow import FlowFit
from svmc.results.verdict import place

LEAST_SHARE = 0.1  # of a mode that gets a finding of its own
RIVALS = ("Another explanation", "Yet another explanation")
WANDERING = (
    "Kinds of move cannot be told apart: the components keep shifting.",
    "A smaller K should give ones that can be named.",
)


def story(fit: Fit) -> list[Finding]:
    """The overall pattern, each kind of move, and the surprises.

    For Flow: what lasts, which periods were unusual, and which units moved least as expected.
    """
    if isinstance(fit, FlowFit):
        return _marked(fit, [Finding(words) for words in periods.paragraphs(fit)])
    return [*units.overall(fit.data), *_marked(fit, _kinds(fit) + units.surprising(fit))]


def paragraphs(fit: Fit) -> list[list[str]]:
    """For each component of the heaviest mode, its sentences, the main one first."""
    found = story(fit) if isinstance(fit, FlowFit) else _marked(fit, components.describe(fit))
    return [finding.words for finding in found]


def sentences(fit: Fit) -> list[str]:
    """For each component, which shares it raises and lowers, where, and how surely."""
    return [" ".join(paragraph) for paragraph in paragraphs(fit)]


def _marked(fit: Fit, found: list[Finding]) -> list[Finding]:
    if fit.status == NOT_CONVERGED:
        for finding in found:
            finding.words.append("This is provisional: the fit has not converged.")
    return found


def _kinds(fit: Fit) -> list[Finding]:
    """The heaviest mode speaks for all, but of what they dispute at most locations."""
    modes = fit._modes
    if modes[0].judged_by == "predictions":
        return [Finding(list(WANDERING))]
    found, divided = [], False
    for finding, group in kinds.describe(fit):
        probes = [dispute.probe for dispute in fit._disputes if dispute.component in group]
        if None in probes:
            divided = True
            finding.words.append(
                f"The modes disagree: this is mode 0, of weight {modes[0].share:.0%}."
            )
        elif probes:
            finding.words.append(f"The modes disagree on it near {place(fit._probes, probes[0])}.")
        found.append(finding)
    for i, (opening, mode) in enumerate(zip(RIVALS, modes[1:], strict=False), 1):
        if divided and mode.share >= LEAST_SHARE and mode.judged_by == "components":
            headlines = [finding.words[0] for finding, _ in kinds.describe(fit.mode(i))]
            found.append(
                Finding([f"{opening}, mode {i}, has weight {mode.share:.0%}.", *headlines])
            )
    return found
