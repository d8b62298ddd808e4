"""Which of the numeric columns are parts of one whole."""

from dataclasses import dataclass

import numpy as np

from svmc.errors import InputError
from svmc.geometry import Floats
from svmc.messages import Notes, check_parts, find, fold, listing, quote
from svmc.reading.combine import Rows
from svmc.reading.guesses.gaps import gaps_as_zero
from svmc.reading.guesses.statistics import find_codes, find_statistics
from svmc.reading.guesses.sums import agree, rounding, sample_rows, steps
from svmc.reading.guesses.totals import Finding, find_overlap, find_totals
from svmc.reading.labels import TOTAL
from svmc.reading.layout.dimensions import warn_of_measures_in_names
from svmc.reading.layout.options import Layout

REMAINDER = "other"
_SMALL = 20


@dataclass
class _Review:
    """The columns that may yet be parts. Those `asked` for by name always stay."""

    rows: Rows
    keep: list[int]
    asked: set[str]
    notes: Notes

    def __post_init__(self) -> None:
        self.sample = sample_rows(self.rows.amounts)

    @property
    def names(self) -> list[str]:
        return [self.rows.parts[j] for j in self.keep]

    def act_on(self, finding: Finding | None) -> bool:
        """Leave out the columns of a finding, and say whether any went."""
        if finding is None:
            return False
        names = [self.names[i] for i in finding.positions]
        staying = [name for name in names if finding.doubtful or fold(name) in self.asked]
        going = [name for name in names if name not in staying]
        if staying:
            self.notes.warn(
                f"{listing(staying)} is used as a part, but {finding.why}. Check the parts option."
            )
        if going:
            self.notes.warn(
                f"Left out {listing(going)}: {finding.why}. The parts option overrides this."
            )
        self.keep = [j for j in self.keep if self.rows.parts[j] not in going]
        return bool(going)

    def leave_out_totals(self) -> None:
        while len(self.sample) and len(self.keep) > 1:
            if not self.act_on(find_totals(self.names, self.sample[:, self.keep])):
                break

    def leave_out_totals_of_full_rows(self) -> None:
        """Absent rows count as 0, which hides a total that is given without its terms."""
        given = self.rows.given[:, self.keep].sum(axis=1)
        if (given == len(self.keep)).all():
            return
        full = given == len(self.keep)
        sample = sample_rows(self.rows.amounts[full if full.sum() >= 3 else given > 1])
        while len(sample) and len(self.keep) > 2:
            found = find_totals(self.names, sample[:, self.keep])
            # In a few rows of small counts, sums match by chance.
            is_small = sample[:, self.keep].mean() < _SMALL * steps(sample).min()
            if found and is_small and len(sample) < _SMALL:
                return
            if not self.act_on(found):
                return

    def whole(self) -> Floats | None:
        """What the kept columns add up to in each row: 1, 100 or a column that was left out."""
        if not len(self.sample) or not self.keep:
            return None
        kept = self.sample[:, self.keep]
        total, slack = kept.sum(axis=1, keepdims=True), rounding(kept)
        for j in set(range(len(self.rows.parts))) - set(self.keep):
            if agree(total, self.sample[:, [j]], slack).all():
                return self.rows.amounts[:, j]
        wholes = [whole for whole in (1.0, 100.0) if agree(total, whole, slack).all()]
        return np.full(len(self.rows.amounts), wholes[0]) if wholes else None


@np.errstate(all="ignore")
def choose_parts(rows: Rows, faults: dict[str, InputError], layout: Layout, notes: Notes) -> Rows:
    """The rows without totals, codes and statistics, and with any remainder.

    `faults` has an error, by folded name, for each column that must not be used.
    """
    source = "columns" if layout.category is None else f"values of {quote(layout.category)}"
    advice = f"They are the {source} that hold amounts."
    if len(rows.parts) == 1:
        advice += " If each part has its own file, give a mapping of parts to files."
    check_parts(rows.parts, advice)
    review = _Review(rows, list(range(len(rows.parts))), set(map(fold, layout.parts or ())), notes)
    if layout.remainder is not None:
        total = find(layout.remainder, rows.parts, "numeric column", "The table")
        review.keep.remove(total)

    review.leave_out_totals()
    if review.whole() is None:
        review.leave_out_totals_of_full_rows()
    # Columns that add up to a known whole are parts, whatever else they look like.
    if review.whole() is None and not review.asked.issuperset(map(fold, review.names)):
        count = len(review.keep)
        if layout.category is None:
            for doubtful in (False, True):
                amounts = rows.amounts[:, review.keep]
                review.act_on(find_codes(review.names, amounts, rows.unit.codes, doubtful))
        while review.act_on(find_statistics(review.names, review.sample[:, review.keep])):
            pass
        if len(review.keep) < count:
            review.leave_out_totals()
        review.act_on(find_overlap(review.names, review.sample[:, review.keep]))

    used = set(map(fold, [*review.names, layout.remainder or ""]))
    for name, error in faults.items():
        if name in used:
            raise error
    chosen = rows._replace(parts=review.names, amounts=rows.amounts[:, review.keep])
    if layout.remainder is not None:
        chosen = _with_remainder(chosen, rows.parts[total], rows.amounts[:, total], notes)
    elif (whole := review.whole()) is not None:
        chosen = chosen._replace(amounts=gaps_as_zero(chosen.amounts, whole, notes))
    elif len(review.sample):
        _warn_of_mismatch(review)
    check_parts(chosen.parts, notes[-1] if notes else "")
    warn_of_measures_in_names(chosen.parts, notes)
    return chosen


def _with_remainder(rows: Rows, name: str, total: Floats, notes: Notes) -> Rows:
    """A part that is already called "other" becomes part of the remainder."""
    named = [j for j, part in enumerate(rows.parts) if fold(part) != REMAINDER]
    parts, amounts = [rows.parts[j] for j in named], rows.amounts[:, named]
    check_parts([*parts, REMAINDER])
    rest = total - amounts.sum(axis=1)
    slack = rounding(sample_rows(np.column_stack([amounts, total])))
    if (over := -rest > np.clip(slack, 1e-9 * total, 0.01 * total)).any():
        i = over.argmax()
        raise InputError(
            f"For unit {quote(rows.unit.values[i])} in period {quote(rows.period.values[i])}, "
            f"{listing(parts)} add up to {amounts[i].sum():.10g}, more than the {total[i]:.10g} of "
            f"{quote(name)}. Check the parts and remainder options."
        )
    rest[rest < 1e-12 * total] = 0
    notes.tell(f"{quote(REMAINDER)} is {quote(name)} less {listing(parts)}.")
    return rows._replace(parts=[*parts, REMAINDER], amounts=np.column_stack([amounts, rest]))


def _warn_of_mismatch(review: _Review) -> None:
    """Parts that miss their total overlap, or lack a remainder."""
    for j, name in enumerate(review.rows.parts):
        if j not in review.keep and TOTAL.fullmatch(name) and review.sample[:, j].any():
            share = review.sample[:, review.keep].sum() / review.sample[:, j].sum()
            if abs(share - 1) > 0.01:
                review.notes.warn(
                    f"The parts add up to {share:.0%} of {quote(name)}. "
                    + (
                        "If some overlap, choose among them with the parts option."
                        if share > 1
                        else "The remainder option makes a part of the rest."
                    )
                )
