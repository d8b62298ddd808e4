"""Finding the headings, and giving each column one of its own."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from svmc.periods.names import are_times
from svmc.reading.limits import check_size
from svmc.reading.numbers import MISSING
from svmc.reading.options import Options
from svmc.reading.table import JOINT, Table, by_place
from svmc.support.errors import InputError
from svmc.support.messages import counted, fold, label, listing, quote
from svmc.support.notes import Notes

HEADER_SEARCH_ROWS = 200
MOST_LEVELS = 4

# Eurostat's first heading: the keys in the column, and then what the other headings are.
_PACKED = re.compile(r"([\w,]+)\\\w+")


class Header(NamedTuple):
    """A row that may be the headings: how many keys it names, and how many cells it fills.

    It is `plausible` if it names a key, or has no number but periods.
    """

    row: int
    matched: int
    plausible: bool
    width: int

    @property
    def fit(self) -> tuple[int, bool, int]:
        return self.matched, self.plausible, self.width


def find_header(rows: Any, options: Options) -> Header:
    """Return the first of the rows of cells that names the most keys, and then is widest."""
    wanted, headers = set(map(fold, [*options.keys, *options.joined])), []
    for i, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        names = [fold(name) for cell in row if (name := label(cell))]
        packed = _packed_keys(names[0]) if names else []
        matched = len(wanted.intersection(names + packed))
        plausible = bool(matched) or (options.header and _are_headings(names))
        if plausible:  # a key such as "column 3" names an empty cell
            matched += len(wanted & {by_place(j) for j, cell in enumerate(row) if cell == ""})
        headers.append(Header(i, matched, plausible, len(names)))
    return max(headers, key=lambda header: header.fit, default=Header(0, 0, False, 0))


def split_off_headings(rows: Any, options: Options) -> tuple[list[list[str]], list[str], int]:
    """Return the rows above the headings, the headings, and the position of the row after them."""
    row = find_header(rows, options).row
    *above, headings = ([label(cell) for cell in each] for each in rows[: row + 1])
    return (above, headings, row + 1) if options.header else ([], [""] * len(headings), 0)


def named_columns(table: Table, options: Options) -> int:
    """Count the columns that the options name."""
    parts = [name for name in options.parts or () if table.has(name)]
    return find_header([table.headings], options).matched + len(parts)


def with_headings(table: Table, options: Options, notes: Notes) -> Table:
    """Give each column one heading, and each key a column."""
    if not options.header:
        return replace(table, headings=[by_place(j) for j in range(len(table.headings))])
    if not any(table.headings):
        raise InputError(f"{table.name} has no headings in its first {HEADER_SEARCH_ROWS} rows.")
    if table.above:
        notes.tell(f"{table.name}: skipped {counted(len(table.above), 'row')} above the headings.")
    keys = options.keys
    table = _join_stacked(_unpack_keys(table, keys, notes).with_titles(keys), keys, notes)
    lacking = [fold(key) for key in keys if not table.has(key)]
    is_asked_by_place = any(by_place(j) in lacking for j in range(len(table.headings)))
    if is_asked_by_place or ((lacking or not keys) and _has_amounts(table.headings)):
        notes.doubt(
            f"The headings of {table.name} may be a row of data: {listing(table.headings, 8)}.",
            {"If they are, name its columns 'column 1' and so on": {"header": False}},
        )
    return table


def _unpack_keys(table: Table, keys: Sequence[str], notes: Notes) -> Table:
    """Give a column to each key that is packed into the first one."""
    first, heading = next(((j, each) for j, each in enumerate(table.headings) if each), (0, ""))
    if fold(heading) in map(fold, keys) or not (names := _packed_keys(heading)):
        return table
    check_size(table.name, len(table.numbers), len(names) + len(table.headings) - 1)
    packed, blanks = table.labels(first), [""] * len(names)
    pieces = pd.DataFrame(
        [(text.split(",", len(names) - 1) + blanks)[: len(names)] for text in packed.names],
        columns=range(len(names)),
    )
    columns = [pieces[j].take(packed.codes) for j in pieces]
    notes.tell(f"{table.name}: split the first column into {listing(names)}.")
    rest = slice(first + 1, None)
    headings, columns = names + table.headings[rest], columns + table.columns[rest]
    return replace(table, headings=headings, columns=columns)


def _join_stacked(table: Table, keys: Sequence[str], notes: Notes) -> Table:
    """Join rows of headings, for as long as that tells more columns apart."""
    wanted = set(map(fold, keys))
    named = [j for j, heading in enumerate(table.headings) if fold(heading) in wanted]
    if not named:
        return table
    own, width = table.headings, len(table.headings)

    def gain(joined: list[str]) -> int:
        return _distinct(joined[named[0] :]) - _distinct(table.headings[named[0] :])

    def join(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
        return [own[j] if j in named else each for j, each in enumerate(_join(upper, lower))]

    for _ in range(MOST_LEVELS - 1):
        if _distinct(table.headings) == width or not len(table.numbers):
            break
        lower = [label(column.iloc[0]) for column in table.columns]
        keyless = all(lower[j] in ("", own[j]) for j in named)
        if not (keyless and _are_headings(lower) and gain(joined := join(table.headings, lower))):
            break
        table = replace(table.without_first_row(), headings=joined, stacked=True)

    for row in table.above[:-MOST_LEVELS:-1]:
        upper = [*row, *[""] * width][:width]
        if gain(joined := join(upper, table.headings)) < 2:
            break
        table = replace(table, headings=joined, stacked=True)
    if table.headings != own:
        example = max(table.headings, key=lambda heading: heading.count(JOINT))
        notes.tell(f"{table.name}: joined its rows of headings, as in {quote(example)}.")
    return table


def _packed_keys(heading: str) -> list[str]:
    return packed[1].split(",") if (packed := _PACKED.fullmatch(heading)) else []


def _distinct(headings: Sequence[str]) -> int:
    return len(set(headings) - {""})


def _are_headings(row: Sequence[str]) -> bool:
    """Whether a row has several cells, and no number among them but years."""
    gaps = MISSING - {"n"}  # N may head a column of counts
    cells = [cell for cell in row if cell and fold(cell) not in gaps]
    return len(cells) > 1 and not _has_amounts(cells)


def _has_amounts(row: Sequence[str]) -> bool:
    numbers = (cell for cell in row if re.fullmatch(r"[-+.,\s]*\d[-+\d.,\s%]*", cell))
    return not all(map(_is_period, numbers))


def _is_period(number: str) -> bool:
    """A year, or a period with a year in it. Packed forms such as 20191 are more often amounts."""
    return bool(re.search(r"(?<!\d)\d{4}(?!\d)", number)) and are_times([number])[0]


def _join(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """An upper heading spans the empty cells to its right, wherever a heading is below them."""
    joined, spanning = [], ""
    for above, below in zip(upper, lower, strict=True):
        spanning = above or spanning
        joined.append(JOINT.join(filter(None, [spanning, below])) if below else above)
    return joined
