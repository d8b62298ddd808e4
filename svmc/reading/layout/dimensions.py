"""The other columns of a table, which may show that its rows do not belong together."""

import re
from collections import Counter

import numpy as np

from svmc.reading.labels import TOTAL, Labels
from svmc.reading.table import Table
from svmc.support.errors import InputError
from svmc.support.messages import fold, listing, quote, words
from svmc.support.notes import Notes

_MEASURE_HEADING = re.compile(
    r"(.* )?(units?|uom|measures?|einheit|unité|unidad)( (of )?(measure|measurement|mult|name))?"
    r"|unit of .*|scalar factor|multiplier|power code"
)
_PHYSICAL = (
    r"[kmgt]wh?|[kmgtp]j|[km]?toe|[km]t|tonnes|tons|[km]g|lbs?|ha|hectares|acres|km2|m[23]|litres"
)
_MEASURE = re.compile(
    r"(in )?((1[,. ]?000|'000|thousands?|millions?|billions?)s?(( of)? ?[a-z]+2?)?"
    rf"|%|percent|heads?|number|units|persons|[tg]|{_PHYSICAL}|(usd|eur|gbp|[$€£]) ?(k|m|bn)?)"
)
_ALL = re.compile(r"_?t|both( sexes)?|all( \w+s)?|total \w+")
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
        if varies(measure.at(given), composition[given]):
            raise InputError(
                f"{owner} mixes units of measure: column {quote(heading)} holds "
                f"{listing(filter(None, measure.names))}. Convert the amounts, or keep one measure "
                "with the where or parts option. Measures listed together in where count as one."
            )


def doubt_measures(parts: list[str], labels: dict[str, str], notes: Notes) -> None:
    """Parts such as "coal (TWh)" and "solar_gwh" cannot be added up.

    `labels` has what stands below each one's heading, which may be its measure too.
    """
    found = {part: _measure_of(part, labels.get(part, "")) for part in parts}
    counts = Counter(measure for measure in found.values() if measure)
    if len(counts) < 2:
        return
    usual = counts.most_common(1)[0][0]
    odd = [part for part in parts if found[part] not in ("", usual) and not notes.is_kept(part)]
    if odd:
        notes.doubt(
            f"The parts are in different units of measure ({listing(counts)}), and amounts are "
            f"never converted. Convert {listing(odd)} in the table.",
            {
                "Or leave them out": {"parts": [part for part in parts if part not in odd]},
                "If they can be added as they stand": notes.keeping(odd),
            },
        )


def _measure_of(part: str, below: str) -> str:
    in_brackets = re.findall(r"[(\[]([^()\[\]]+)[)\]]$", part)
    last_word = re.findall(rf"[\W_]({_PHYSICAL})$", fold(part))
    measures = filter(_is_measure, [*in_brackets, *last_word, below.strip("()[]")])
    return fold(next(measures, "")).removeprefix("in ")


def differing(
    table: Table, others: list[int], rows: np.ndarray, groups: np.ndarray
) -> dict[int, list[str]]:
    """Return the values of each column that differs between rows of one group."""
    columns = {j: table.labels(j).at(rows) for j in others}
    return {j: labels.names.tolist() for j, labels in columns.items() if varies(labels, groups)}


def is_total(value: str) -> bool:
    return bool(TOTAL.fullmatch(value)) or bool(_ALL.fullmatch(fold(value)))


def _is_measure(text: str) -> bool:
    return bool(text.strip() and _MEASURE.fullmatch(fold(text))) and not text.isdigit()


def varies(labels: Labels, groups: np.ndarray) -> bool:
    """Whether any group has rows with different labels."""
    one_of_each = np.zeros(groups.max(initial=0) + 1, int)
    one_of_each[groups] = labels.codes
    return bool((one_of_each[groups] != labels.codes).any())
