"""What a fit says of the shares, in numbers and in words."""

from svmc.inference.modes import NOT_CONVERGED
from svmc.results.findings import components, periods
from svmc.results.findings.components import Finding
from svmc.results.fit import Fit
from svmc.results.flow import FlowFit
from svmc.results.verdict import place

LEAST_SHARE, MOST_MODES = 0.1, 3  # of the modes that get findings of their own


def sentences(fit: Fit) -> list[str]:
    """For each component, which shares it raises and lowers, where, and how surely.

    For Flow: what lasts, which periods were unusual, and which units moved least as expected.
    """
    return [" ".join(paragraph) for paragraph in paragraphs(fit)]


def paragraphs(fit: Fit) -> list[list[str]]:
    """The same, as separate sentences with the main one first."""
    return [finding.words for finding in every_finding(fit)]


def every_finding(fit: Fit) -> list[Finding]:
    if isinstance(fit, FlowFit):
        found = [Finding(words) for words in periods.paragraphs(fit)]
    else:
        found = _by_mode(fit)
    if fit.status == NOT_CONVERGED:
        for finding in found:
            finding.words.append("This is provisional: the fit has not converged.")
    return found


def _by_mode(fit: Fit) -> list[Finding]:
    """The heaviest mode speaks for all, but of a component that they dispute at most locations."""
    found = components.describe(fit)
    disputes = [d for d in fit._disputes if d.component is not None]
    wholly = sorted({d.component for d in disputes if d.probe is None and d.component is not None})
    for k, finding in enumerate(found):
        if k not in wholly and (probes := [d.probe for d in disputes if d.component == k]):
            finding.words.append(f"The modes disagree on it near {place(fit._probes, probes[0])}.")
    agreed = [finding for k, finding in enumerate(found) if k not in wholly]
    for i, share in enumerate(fit.modes["share"][:MOST_MODES]):
        if wholly and (i == 0 or share >= LEAST_SHARE):
            own = components.describe(fit.mode(i), f"In mode {i} (weight {share:.0%}), component")
            agreed += [own[k] for k in wholly]
    return agreed
