"""How users' names are spelt and looked up, and how messages show them."""

import difflib
import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from svmc.support.errors import InputError

log = logging.getLogger("svmc")

MAX_PARTS = 1_000


def label(cell: Any) -> str:
    """A typed cell as the text that a person sees: 1001.0 is "1001", and a gap is ""."""
    if isinstance(cell, str):
        if cell.isascii():
            return str(cell.strip())
        text = cell.encode(errors="backslashreplace").decode()  # spells out undecoded bytes
        return unicodedata.normalize("NFC", text.strip())
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    if isinstance(cell, datetime | np.datetime64):
        return pd.Timestamp(cell).isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(cell)


def quote(value: object) -> str:
    """A user's value, short enough for a message."""
    if not isinstance(value, str):
        return str(value)
    return repr(str(value) if len(value) <= 80 else value[:77] + "...")


def listing(values: Iterable[object], most: int = 20) -> str:
    items = list(values)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quote, items[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def fold(name: object) -> str:
    """A name without the differences of case and spacing that people do not intend."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def words(name: str) -> str:
    """A name as lower-case words: medianIncome and MEDIAN_INCOME are "median income"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|%", spaced.lower()))


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence offering the choice nearest to `name`, or nothing."""
    folded = {fold(choice): choice for choice in choices}
    nearest = difflib.get_close_matches(fold(name), folded, n=1)
    return f" Did you mean {quote(folded[nearest[0]])}?" if nearest else ""


def find(name: object, choices: Sequence[object], noun: str, owner: str) -> int:
    """The position of the one choice called `name`; an exact match beats a folded one."""
    matches = [i for i, choice in enumerate(choices) if str(choice) == str(name)]
    matches = matches or [i for i, choice in enumerate(choices) if fold(choice) == fold(name)]
    if len(matches) > 1:
        raise InputError(f"{owner} has {len(matches)} {noun}s called {quote(name)}; rename one.")
    if not matches:
        named = [choice for choice in choices if choice != ""]
        raise InputError(
            f"{owner} has no {noun} {quote(name)}.{suggestion(name, named)}"
            f" Its {noun}s are {listing(named)}."
        )
    return matches[0]


def select(names: Sequence[object], choices: Sequence[str], noun: str, owner: str) -> list[int]:
    """The positions of the choices named. A name that none has is a pattern, with * and ?."""
    folded = [fold(choice) for choice in choices]
    chosen: list[int] = []
    for name in names:
        pattern = fold(name).replace("[", "[[]")
        matches = [i for i, each in enumerate(folded) if each and fnmatchcase(each, pattern)]
        if matches and fold(name) not in folded:
            chosen += [i for i in matches if i not in chosen]
        elif (position := find(name, choices, noun, owner)) not in chosen:
            chosen.append(position)
        else:
            raise InputError(f"{noun.capitalize()} {quote(choices[position])} is given twice.")
    return chosen


def check_parts(parts: Sequence[str], advice: str = "") -> None:
    """Refuse too few parts to make a composition, or more than the limit."""
    if not 2 <= len(parts) <= MAX_PARTS:
        bound = "at least two" if len(parts) < 2 else f"at most {MAX_PARTS:,}"
        names = f" ({listing(parts, 5)})" if parts else ""
        raise InputError(
            f"A composition must have {bound} parts; found {len(parts):,}{names}. {advice}".strip()
        )
