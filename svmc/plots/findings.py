"""The findings, under the names by which figures and users know them."""

from svmc.results.findings.components import paragraphs, sentences, table

__all__ = ["paragraphs", "sentences", "table"]
