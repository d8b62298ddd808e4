"""How a panel's table was laid out, so that later tables can be read in the same way."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self


class Form(NamedTuple):
    options: Mapping[str, Any] = {}  # those of `read_panel` that hold for a table of new rows
    headings: Sequence[str] = ()  # of the panel's tables, whether they were used or not
    members: Mapping[str, list[str]] = {}  # the table's parts that add up to each part

    def merged(self, groups: Mapping[str, Sequence[str]]) -> Self:
        """Return the form of a panel in which each new part is the sum of some old ones."""
        members = {
            new: [each for part in old for each in self.members.get(part, [part])]
            for new, old in groups.items()
        }
        return self._replace(members=members)
