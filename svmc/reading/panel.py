"""The panel that users hold: compositions, to which further tables can be joined."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from svmc.data.compositions import Compositions
from svmc.reading.formats.files import Source
from svmc.reading.side.outcomes import doubt_outcomes_known_ahead, without_joined_parts
from svmc.reading.side.read import join_options, read_side_table
from svmc.support.notes import Notes


class Panel(Compositions):
    """A table of compositions, as `read_panel` returns it."""

    def join(
        self,
        source: Source,
        *,
        unit: str | Sequence[str] | None = None,
        period: str | Sequence[str] | None = None,
        name: str | None = None,
        place: Sequence[str] | None = None,
        groups: Sequence[str] = (),
        covariates: Sequence[str] = (),
        known_ahead: Sequence[str] = (),
        weight: str | None = None,
        **reading: Any,
    ) -> "Panel":
        """Return this panel with what a file or DataFrame says of its units.

        Args:
            unit, period: The table's key columns. `unit` is by default the panel's. Give `period`
                if something varies in time. A table with no column of units then holds for all.
            name: Shown beside each unit's code.
            place: Two columns: latitude and longitude if they are named so, and else coordinates
                on a plane.
            groups: Columns of categories, which may nest, or change with time.
            covariates: Numbers or categories. A move sees them as they stood at its start.
            known_ahead: Covariates that are known before their period. A move sees those of its
                end too, and a forecast takes them from the table's later rows.
            weight: For totals, in place of the units' own amounts.
            reading: Options of `read_panel`, such as `sheet`, `where`, `missing` and `keep`; and
                `align`, "previous" or "next", for dates that lie between the panel's.
        """
        roles = {"name": name, "place": place, "groups": groups, "covariates": covariates}
        roles |= {"known_ahead": known_ahead, "weight": weight}
        unit = self.form.options.get("unit") if unit is None else unit
        named, options = join_options(roles, reading | {"unit": unit, "period": period})
        notes = Notes(self.notes, options.keep)
        with notes.raising_doubts():
            side = read_side_table(self, source, named, options, notes)
            panel = without_joined_parts(self, side, notes)
            doubt_outcomes_known_ahead(panel, side, notes)
        return replace(panel, notes=tuple(notes), side=self.side.joined(side))
