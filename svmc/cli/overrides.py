"""The values of `key=value` words.

Hydra's grammar refuses accents and splits on commas, and people's paths and column names have
both. So keys that hold names are read as typed, and the others by that grammar.
"""

import json
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, QuotedString
from hydra.errors import HydraException

from svmc.support.errors import InputError
from svmc.support.notes import Doubts

_NAMED = (
    "path",
    "unit",
    "period",
    "category",
    "value",
    "remainder",
    "exclude",
    "missing",
    "zero",
    "keep",
    "calendar",
    "sheet",
    "encoding",
    "decimal",
)
_JOINED = ("place", "groups", "covariates", "known_ahead")
_LISTS = ("unit", "period", "parts", "exclude", "missing", "zero", "keep", "sheet", *_JOINED)
_TABLES = ("data", "data.join")
_OWN_LISTS = ("units", "counted", "exclude", "keep")
NAMES = {"output", "reported", "others", "seats", "worth", "data.start", "data.end", *_OWN_LISTS}
NAMES |= {f"{table}.{key}" for table in _TABLES for key in _NAMED}
NAMES |= {f"data.join.{key}" for key in ("name", "weight", *_JOINED)}
COLLECTIONS = {
    "data.path": ("{",),
    **dict.fromkeys(_OWN_LISTS, ("[",)),
    "data.merge": ("[", "{"),
    **{f"{table}.where": ("{",) for table in _TABLES},
    **{f"{table}.calendar": ("[", "{") for table in _TABLES},
    **{f"{table}.{key}": ("[",) for table in _TABLES for key in _LISTS},
}
_FOR_HYDRA = re.compile(r"null|['\"].*['\"]|(range|choice|sort)\(.*\)")
QUOTING = (
    "Put a name with a comma, colon or bracket in double quotes, and the whole word in single "
    """quotes: 'data.parts=[low,"$10,000 or more",other]'."""
)


def split(word: str) -> tuple[str, str]:
    """The key and the text of its value."""
    key, equals, text = word.partition("=")
    if not equals or not key:
        raise InputError(
            f"Expected key=value, not {word!r}. A value with spaces needs quotes around the "
            "whole word: 'data.path=my file.csv'."
        )
    return key.lstrip("+"), text


def values(key: str, text: str, sweep: bool) -> list[Any]:
    """Return the one value that the text gives, or in a sweep perhaps several."""
    if not text:
        raise InputError(f"{key}= needs a value; null leaves it to the default.")
    is_one_column = (
        key.endswith((".unit", ".period", ".sheet")) and "," not in text
    )  # such as [year]
    if text.startswith(COLLECTIONS.get(key, ())) and not is_one_column:
        found = _collections(key, text)
    elif key in ("reported", "counted") and re.fullmatch(r"[\d.,]+", text):  # no name, but a number
        found = _by_hydra(key, text)
    elif key in NAMES and not _FOR_HYDRA.fullmatch(text):
        whole = not sweep or key == "output" or os.path.exists(text) or re.search(",( |$)", text)
        found = [text] if whole else text.split(",")
    else:
        found = _by_hydra(key, text)
    if len(found) > 1 and (not sweep or key == "output"):
        raise InputError(
            f"{key}={text} gives several values. `svmc fit -m` sweeps over them; "
            f"a list needs brackets: '{key}=[{text}]'."
        )
    if not found:
        raise InputError(f"{key}={text} gives no values.")
    return [_whole(each) if key in NAMES else each for each in found]


@contextmanager
def doubts_as_keys(table: str) -> Iterator[None]:
    """Give the options that would settle any doubts as words to paste, such as `data.zero=[-]`."""

    def word(option: str, value: Any) -> str:
        return shlex.quote(f"{table}.{option}={value if isinstance(value, str) else _spelt(value)}")

    try:
        yield
    except Doubts as doubts:
        raise InputError(doubts.in_words(word, between=" ")) from None


def _spelt(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{_spelt(key)}:{_spelt(x)}" for key, x in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_spelt, value)) + "]"
    if isinstance(value, str) and not re.fullmatch(r"[^][{},:'\"]+", value):
        return f"'{value}'" if '"' in value else f'"{value}"'
    return json.dumps(value) if isinstance(value, bool) else str(value)


def _whole(value: Any) -> Any:
    """An int for text that is exactly one, so that 007 and 2018.10 keep their zeros."""
    plain = isinstance(value, str) and re.fullmatch("0|[1-9][0-9]{0,17}", value)
    return int(value) if plain else value


def _collections(key: str, text: str) -> list[Any]:
    """Lists or mappings of names, with commas between them."""
    marks = r"\[\]{},:" if text.startswith("{") else r"\[\],"
    token = rf"""\s*(?:"([^"]*)"|'([^']*)'|([^{marks}\s][^{marks}]*))"""

    def as_json(match: re.Match[str]) -> str:
        name = match[3].strip() if match[3] else match[1] or match[2] or ""
        size = key == "data.merge" and text.startswith("[")
        return json.dumps(_whole(name) if size else name)

    try:
        return json.loads(f"[{re.sub(token, as_json, text)}]")
    except ValueError:
        raise InputError(f"Cannot read {key}={text}. {QUOTING}") from None


def _by_hydra(key: str, text: str) -> list[Any]:
    try:
        override: Override = OverridesParser.create().parse_overrides([f"key={text}"])[0]
        sweep = override.is_sweep_override()
        return _plain(list(override.sweep_iterator()) if sweep else [override.value()])
    except HydraException:
        raise InputError(
            f"Cannot read {key}={text}. Give a number, a word or a [list]; text with other "
            f"""characters needs both kinds of quotes: '{key}="some text"'."""
        ) from None


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return value.text if isinstance(value, QuotedString) else value
