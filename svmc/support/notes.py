"""What svmc says of a table as it reads it.

Whatever it has to work out for itself has one of three outcomes. If the evidence settles it, there
is a note. If nothing raises a question, it goes on. If the evidence points both ways, there is a
doubt. Doubts are collected and raised together, so that one more try is enough.
"""

import json
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from svmc.support.errors import InputError
from svmc.support.messages import counted, fold, log

Remedies = Mapping[str, Mapping[str, Any]]  # for each thing that may be so, the options to give
NO_REMEDIES: Remedies = {}


class Doubt(NamedTuple):
    """What was seen, and the options that settle it."""

    seen: str
    remedies: Remedies = NO_REMEDIES


def as_keyword(option: str, value: object) -> str:
    """Write an option as Python takes it."""
    text = repr(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)
    return f"{option}={text}"


class Doubts(InputError):
    """A table cannot be read until the user has settled these."""

    def __init__(self, doubts: list[Doubt]) -> None:
        super().__init__(doubts)
        self.doubts = doubts

    def in_words(self, spell: Callable[[str, Any], str] = as_keyword, between: str = ", ") -> str:
        """Write them out, with each option as `spell` gives it."""
        count = len(self.doubts)
        lines = [f"The table leaves {counted(count, 'doubt')}."] if count > 1 else []
        for seen, remedies in self.doubts:
            lines.append(seen)
            for case, options in remedies.items():
                lines.append(f"    {case}: {between.join(spell(*x) for x in options.items())}")
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.in_words()


class Notes(list[str]):
    """Sentences about how a table was read, each of which is logged unless `quiet`.

    `kept` is the user's `keep` option: names and values that are to raise no doubt.
    """

    def __init__(
        self, sentences: Iterable[str] = (), kept: Iterable[str] = (), quiet: bool = False
    ) -> None:
        super().__init__(sentences)
        self.kept, self.quiet, self.doubts = list(kept), quiet, list[Doubt]()

    def tell(self, sentence: str) -> None:
        if sentence not in self:
            self.append(sentence)
            log.log(logging.DEBUG if self.quiet else logging.INFO, "%s", sentence)

    def doubt(self, seen: str, remedies: Remedies | None = None) -> None:
        if (doubt := Doubt(seen, remedies or {})) not in self.doubts:
            self.doubts.append(doubt)

    def is_kept(self, name: object) -> bool:
        return fold(name) in map(fold, self.kept)

    def keeping(self, names: Iterable[object]) -> dict[str, list[str]]:
        """Return the option by which these too are taken as they stand."""
        return {"keep": [*self.kept, *map(str, names)]}

    @contextmanager
    def raising_doubts(self) -> Iterator[None]:
        """Raise the doubts at the end, together with any error that cut the reading short."""
        try:
            yield
        except InputError as error:
            if not self.doubts:
                raise
            self.doubt(str(error))
        if self.doubts:
            raise Doubts(self.doubts)
