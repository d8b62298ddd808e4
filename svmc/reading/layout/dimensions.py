"""The other columns of a table, which may show that its rows do not belong together."""

import re
from collections.abc import Iterator

import numpy as np

from svmc.errors import InputError
from svmc.messages import Notes, fold, listing, quote, words
from svmc.reading.labels import TOTAL, Labels
from svmc.reading.table import Table

_MEASURE_HEADING = re.compile(
    r"(.* )?(units?|uom|measures?|einheit|unité|unidad)( (of )?(measure|measurement|mult|name))?"
    r"|unit of .*|scalar factor|multiplier|power code"
)
_MEASURE = re.compile(
    r"(1[,. ]?000|thousands?|millions?)(( of)? ?[a-z]+2?)?"
    r"|%|percent|heads?|number|units|persons|t|kt|tonnes|tons|kg|mg|ha|hectares|acres|km2|[kmgt]wh"
)
_SAMPLE_ROWS = 20


def measures(table: Table, others: list[int], rows: np.ndarray) -> dict[str, Labels]:
    """The columns that give each row's unit of measure, known by heading or by content."""
    found = {}
    for j in others:
        heading = words(table.headings[j])
        sample = table.columns[j].iloc[rows[:_SAMPLE_ROWS]].tolist()
        measured = all(isinstance(cell, str) and _is_measure(cell) for cell in sample)
        if measured or _MEASURE_HEADING.fullmatch(heading):
            labels = table.labels(j).at(rows)
            spelt: dict[str, str] = {}
            found[table.headings[j]] = labels.renamed(
                [spelt.setdefault(fold(name), name) for name in labels.names]
            )
    return found


def refuse_mixed_measures(owner: str, found: dict[str, Labels], composition: np.ndarray) -> None:
    """The amounts of one composition must be in one unit of measure."""
    for heading, measure in found.items():
        given = ~measure.equal("")
        if _varies(measure.at(given), composition[given]):
            raise InputError(
                f"{owner} mixes units of measure: column {quote(heading)} holds "
                f"{listing(filter(None, measure.names))}. Convert the amounts, or keep one measure "
                "with the where or parts option. Measures listed together in where count as one."
            )


def warn_of_measures_in_names(parts: list[str], notes: Notes) -> None:
    """Point out names such as "wheat (t)" beside "hens (1000 head)"."""
    bracketed = [re.findall(r"[(\[]([^()\[\]]+)[)\]]$", part) for part in parts]
    warn_of_measures([each[0] for each in bracketed if each], notes)


def warn_of_measures(texts: list[str], notes: Notes) -> None:
    """`texts` describe the parts, and may be their units of measure."""
    named = {fold(text): text for text in texts if _is_measure(text)}
    if len(named) > 1:
        notes.warn(
            f"The parts are in different units of measure ({listing(named.values())}), and are "
            "added up as they stand. Convert them, or choose among them with the parts option."
        )


def differing(
    table: Table, others: list[int], rows: np.ndarray, groups: np.ndarray
) -> Iterator[tuple[str, list[str]]]:
    """The heading and values of each column that differs between rows of one group."""
    for j in others:
        if _varies(labels := table.labels(j).at(rows), groups):
            yield table.headings[j], labels.names.tolist()


def is_total(value: str) -> bool:
    return bool(TOTAL.fullmatch(value)) or fold(value) in ("t", "_t", "all", "both", "both sexes")


def _is_measure(text: str) -> bool:
    return bool(text.strip() and _MEASURE.fullmatch(fold(text))) and not text.isdigit()


def _varies(labels: Labels, groups: np.ndarray) -> bool:
    """Whether any group has rows with different labels."""
    one_of_each = np.zeros(groups.max(initial=0) + 1, int)
    one_of_each[groups] = labels.codes
    return bool((one_of_each[groups] != labels.codes).any())
