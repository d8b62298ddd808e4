"""The findings, under the names by which figures and users know them."""

from svmc.results.findings import paragraphs, sentences
from svmc.results.findings.components import table

__all__ = ["paragraphs", "sentences", "table"]
