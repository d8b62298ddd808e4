"""The findings, under the names by which figures and users know them."""

from svmc.results.findings.components import table
from svmc.results.fit import Fit, checked

__all__ = ["paragraphs", "sentences", "table"]


def paragraphs(fit: Fit) -> list[list[str]]:
    """For each component of the heaviest mode, its sentences, the main one first."""
    return [finding.words for finding in checked(fit).paragraphs()]


def sentences(fit: Fit) -> list[str]:
    """For each component, which shares it raises and lowers, where, and how surely."""
    return [" ".join(paragraph) for paragraph in paragraphs(fit)]
