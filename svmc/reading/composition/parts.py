"""Which of the numeric columns are parts of one whole.

Arithmetic comes first: a total is no part, and its terms are. Names settle codes and statistics.
Whatever is left in question becomes one doubt, which the parts option settles.
"""

import numpy as np

from svmc.geometry import Floats
from svmc.reading.combine import Draft
from svmc.reading.composition import signs
from svmc.reading.composition.gaps import settle_gaps
from svmc.reading.layout.cells import Remarks
from svmc.reading.layout.dimensions import doubt_measures
from svmc.reading.options import Options
from svmc.reading.sums import WHOLES, Sums, addends, find_sums, rounding, spread
from svmc.support.errors import InputError
from svmc.support.messages import check_parts, counted, find, fold, listing, quote
from svmc.support.notes import Notes

REMAINDER = "other"
SLIP = 0.01  # the share of a total by which its parts may miss it without a doubt
FEW_ROWS = 0.05  # the share of the rows in which a subtotal may lack its terms without a doubt
MANY_GAPS = 0.25  # the share of the rows from which dashes are too many to be taken for gaps


@np.errstate(all="ignore")
def choose_parts(draft: Draft, options: Options, notes: Notes) -> Draft:
    """Return the draft with only its parts, and with any remainder."""
    source = "columns" if options.category is None else f"values of {quote(options.category)}"
    advice = f"They are the {source} that hold amounts."
    if len(draft.parts) == 1:
        advice += " If each part has its own file, give a mapping of parts to files."
    check_parts(draft.parts, advice)
    sums = find_sums(draft.amounts, draft.given)
    parts, total = list(draft.parts), None
    if options.remainder is not None:
        total = parts.pop(find(options.remainder, parts, "numeric column", "The table"))
    if not _named(options).issuperset(map(fold, parts)):
        parts = _review(draft, parts, sums, options, notes)

    doubt_faults(draft.remarks, parts if total is None else [*parts, total], notes)
    draft = draft._replace(amounts=settle_gaps(draft.amounts, draft.given, sums, notes))
    chosen = draft.only(parts)
    if total is not None:
        chosen = _with_remainder(chosen, total, draft.only([total]).amounts[:, 0], notes)
    if not notes.doubts:
        check_parts(chosen.parts, notes[-1] if notes else "")
    doubt_measures(chosen.parts, draft.remarks.labels, notes)
    _doubt_dashes(chosen, options, notes)
    return chosen


def doubt_faults(remarks: Remarks, parts: list[str], notes: Notes) -> None:
    """Doubt the cells of these parts that hold no amount, once for each remedy."""
    for doubt in (x for part in parts for x in remarks.faults.get(part, ())):
        if not doubt.remedies or all(doubt.remedies != other.remedies for other in notes.doubts):
            notes.doubt(*doubt)


def _named(options: Options) -> set[str]:
    """Return the parts that are named outright. They stay, whatever they look like."""
    return set(map(fold, options.parts or ()))


def _review(
    draft: Draft, parts: list[str], sums: Sums, options: Options, notes: Notes
) -> list[str]:
    """Return the parts without totals, codes and statistics, and doubt those in question."""
    names = [*draft.parts, *map(str, WHOLES)]
    terms = {names[i] for each in sums.values() for i in each}

    def leave_out(columns: list[str], why: str) -> None:
        if going := [x for x in columns if x in parts and fold(x) not in _named(options)]:
            notes.tell(f"Left out {listing(going)}: {why}.")
            parts[:] = [x for x in parts if x not in going]

    for j in (j for j in sums if j < len(draft.parts)):
        leave_out([names[j]], f"it is the total of {listing((names[i] for i in sums[j]), 5)}")
    wholes = [j for j in sums if j >= len(draft.parts) or signs.is_named_for_the_whole(names[j])]
    if wholes:
        inside = [names[i] for i in sums[wholes[0]]]
        outside = [x for x in parts if x not in inside and _sample(draft, [x]).any()]
        _doubt_second_set(draft, inside, outside, notes)
        leave_out(outside, f"{listing(inside, 5)} add up to {quote(names[wholes[0]])} alone")
    else:
        named = signs.named_otherwise(parts, *_evidence(draft, parts))
        if len(parts) - len(named := [x for x in named if x not in terms]) >= 2:
            leave_out(named, "its name is that of a code or a statistic")
        suspects = signs.suspicions(parts, *_evidence(draft, parts)) | draft.remarks.suspects
        if not set(named).issuperset(parts):
            suspects |= {x: "has the name of a statistic" for x in named if x in parts}
        totals = [x for x in signs.named_as_totals(parts, _sample(draft, parts)) if x not in terms]
        for total in totals:
            share = (
                _sample(draft, [x for x in parts if x not in totals]).sum()
                / _sample(draft, [total]).sum()
            )
            if abs(share - 1) <= SLIP or not np.isfinite(share) or options.remainder:
                leave_out([total], "it is named as a total")
            else:
                suspects[total] = (
                    f"is named like a total, but the others add up to {share:.0%} of it"
                )
        unread = set(draft.remarks.suspects) - set(draft.parts)
        open_ones = set(parts) - terms | unread
        suspects = {
            x: why
            for x, why in suspects.items()
            if x in open_ones and fold(x) not in _named(options)
        }
        _doubt_suspects(draft, parts, suspects, totals, notes)
    _doubt_late_detail(draft, parts, sums, notes)
    return parts


def _sample(draft: Draft, names: list[str]) -> Floats:
    """Return some rows of these columns, with gaps as 0: complete rows, if there are enough."""
    amounts = draft.amounts[(draft.amounts > 0).any(axis=1)]
    is_complete = ~np.isnan(amounts).any(axis=1)
    amounts = amounts[is_complete] if 2 * is_complete.sum() >= len(amounts) else amounts
    return np.nan_to_num(spread(amounts)[:, [draft.parts.index(name) for name in names]])


def _evidence(draft: Draft, names: list[str]) -> tuple[Floats, np.ndarray]:
    constant = signs.constant_within_units(draft.only(names).amounts, draft.unit.codes)
    return _sample(draft, names), constant


def _doubt_suspects(
    draft: Draft, parts: list[str], suspects: dict[str, str], totals: list[str], notes: Notes
) -> None:
    if not suspects:
        return
    rest = [part for part in parts if part not in suspects]
    it = "it is no part" if len(suspects) == 1 else "they are no parts"
    remedies: dict[str, dict] = {f"If {it}": {"parts": rest}} if len(rest) > 1 else {}
    for total in (x for x in totals if x in suspects):
        if _sample(draft, rest).sum() < _sample(draft, [total]).sum():
            remedies[f"To make a part of the rest of {quote(total)}"] = {
                "parts": rest,
                "remainder": total,
            }
    remedies["If all are parts"] = {"parts": list(dict.fromkeys([*parts, *suspects]))}
    notes.doubt(" ".join(f"{quote(name)} {why}." for name, why in suspects.items()), remedies)


def _doubt_second_set(draft: Draft, inside: list[str], outside: list[str], notes: Notes) -> None:
    """A table may break one total down twice, as by sex and by age."""
    rows = _sample(draft, inside).sum(axis=1)
    if len(second := addends(rows, _sample(draft, outside))):
        others = [outside[i] for i in second]
        notes.doubt(
            f"Two sets of columns have the same sum: {listing(inside, 5)}; {listing(others, 5)}.",
            {"For the first": {"parts": inside}, "For the second": {"parts": others}},
        )


def _doubt_late_detail(draft: Draft, parts: list[str], sums: Sums, notes: Notes) -> None:
    """Where a subtotal often stands without its terms, the user must choose between them."""
    known, coarse, subtotals = draft.given & ~np.isnan(draft.amounts), list(parts), []
    for j in sorted((j for j in sums if j < len(draft.parts)), key=lambda j: -len(sums[j])):
        terms = [draft.parts[i] for i in sums[j]]
        is_alone = (draft.amounts[:, j] > 0) & ~known[:, sums[j]].any(axis=1)
        if is_alone.mean() > FEW_ROWS and set(terms) < set(coarse):
            subtotals.append(draft.parts[j])
            coarse = [x for x in draft.parts if x in subtotals or (x in coarse and x not in terms)]
    if subtotals:
        notes.doubt(
            f"Many rows give {listing(subtotals)} without the amounts that add up to it elsewhere.",
            {
                "For every row, in less detail": {"parts": coarse},
                "For the detail, with those rows missing": {"parts": parts},
            },
        )


def _doubt_dashes(draft: Draft, options: Options, notes: Notes) -> None:
    """Many publishers write a dash for nothing. Beside a 0, it must mean something else."""
    dashed = [part for part in draft.parts if part in draft.remarks.dashes]
    gaps = np.isnan(draft.only(dashed).amounts).any(axis=1)
    if gaps.mean() > MANY_GAPS and not (draft.amounts[draft.given] == 0).any():
        marks = list(dict.fromkeys(x for part in dashed for x in draft.remarks.dashes[part]))
        notes.doubt(
            f"{counted(gaps.sum(), 'row')} have {listing(marks)} for an amount, and none has a 0.",
            {
                "If it means 0": {"zero": [*options.zero, *marks]},
                "If it marks a gap": {"missing": [*options.missing, *marks]},
            },
        )


def _with_remainder(draft: Draft, name: str, total: Floats, notes: Notes) -> Draft:
    """A part that is already called "other" becomes part of the remainder."""
    draft = draft.only([part for part in draft.parts if fold(part) != REMAINDER])
    parts, amounts = draft.parts, draft.amounts
    check_parts([*parts, REMAINDER])
    rest = total - amounts.sum(axis=1)
    slack = rounding(np.nan_to_num(spread(amounts)))
    if (over := -rest > np.clip(slack, 1e-9 * total, SLIP * total)).any():
        i = over.argmax()
        raise InputError(
            f"For unit {quote(draft.unit.values[i])} in period {quote(draft.period.values[i])}, "
            f"{listing(parts)} add up to {amounts[i].sum():.10g}, more than the {total[i]:.10g} of "
            f"{quote(name)}. Check the parts and remainder options."
        )
    rest[rest < 1e-12 * total] = 0
    notes.tell(f"{quote(REMAINDER)} is {quote(name)} less {listing(parts)}.")
    given = np.column_stack([draft.given, np.ones(len(rest), bool)])
    return draft._replace(
        parts=[*parts, REMAINDER], amounts=np.column_stack([amounts, rest]), given=given
    )
