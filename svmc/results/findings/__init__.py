"""What a fit says of the shares, in numbers and in words."""

from typing import NamedTuple

from svmc.inference.modes.status import NOT_CONVERGED


class Finding(NamedTuple):
    words: list[str]  # sentences, the main one first
    component: int | None = None  # if it is about one that has a direction


def provisional(found: list[Finding], status: str) -> list[Finding]:
    """The findings, each with a warning if the fit has not converged."""
    warning = ["This is provisional: the fit has not converged."] * (status == NOT_CONVERGED)
    return [finding._replace(words=finding.words + warning) for finding in found]
