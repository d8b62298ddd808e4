"""Units that are sums of other units, such as a state among its counties."""

import re

import numpy as np
import pandas as pd

from svmc.geometry import Floats
from svmc.reading.combine import Draft
from svmc.reading.labels import matching, spellings
from svmc.reading.options import Options
from svmc.reading.sums import ALL_SUBSETS, MOST, addends, spread, steps
from svmc.support.messages import counted, listing, quote
from svmc.support.notes import Notes

# Names that publishers give to groups: the only sign where shares or estimates do not add up.
_GROUP = (
    r"^(all|totals?) |\b(world|european union|euro ?(area|zone)|oecd|ibrd|countries"
    r"|(high|middle|low).income|statewide|nationwide|sub-saharan|middle east)\b"
    r"|^(eu|ea)[-_ ]?\d\d(\D|$)"
    r"|^((north|south|east|west)(ern)? |central |latin )?(asia|europe|americas?)( \(| & | and |$)"
    r"|^(africa|oceania)( \(|$)"
)
_REGION_CODE = re.compile(r"[A-Z]{2}[A-Z\d]{1,3}")
_PERIODS = 8  # the fullest, in which units are compared
_LEVELS = 6  # of sums within sums
_SEARCH_CELLS = 2_000_000  # bounds the search for sums that are not beside their terms
_GLANCE = 300  # units, which are enough to rule out most sums
_FEWEST_BITS = 22  # of a unit's amounts; smaller ones can match a sum by chance


@np.errstate(all="ignore")
def without_groups(draft: Draft, options: Options, notes: Notes) -> Draft:
    """Set aside the sums of other units, and doubt those that only look like groups.

    An `exclude` that is empty says that every unit is to stay.
    """
    if options.exclude == []:
        return draft
    names, profiles = draft.unit.names, _profiles(draft)
    sample = np.nan_to_num(spread(draft.amounts[(draft.amounts > 0).any(axis=1)]))
    has_sizes = len(sample) > 0 and np.ptp(sample.sum(axis=1)) > 0.05 * sample.max()
    is_open = ~np.isin(spellings(names), spellings(notes.kept))
    sums = np.zeros(len(names), bool)
    if has_sizes and len(names) >= 3:  # shares do not add up
        sums = _find_sums(profiles, names, float(steps(sample).min())) & is_open
    if sums.any():
        notes.tell(
            f"Set aside {counted(sums.sum(), 'unit')} that add up others: {listing(names[sums])}."
        )

    sizes, groups = profiles.sum(axis=1), matching(names, _GROUP)
    if has_sizes and not groups.all():
        groups &= sizes > np.median(sizes[~groups])
    groups = (groups & ~groups.all()) | np.isin(names, _parent_codes(names, names[~sums]))
    if suspects := names[groups & is_open & ~sums].tolist():
        notes.doubt(
            f"{listing(suspects, 50)} may be groups of others, which totals would count twice.",
            {
                "If they are": {"exclude": [*(options.exclude or ()), *suspects]},
                "If they are not": notes.keeping(suspects),
            },
        )
    elif (
        sums.any()
        and (levels := _levels(profiles[np.argmax(sizes * sums)], profiles[~sums & is_open])) > 1
    ):
        whole, largest = names[np.argmax(sizes * sums)], names[~sums][np.argsort(-sizes[~sums])]
        notes.doubt(
            f"The other units add up to {levels} times {quote(whole)}, so some are groups of "
            f"others. The largest are {listing(largest)}. List the groups in the exclude option, "
            "or choose one level with the where option.",
            {"To keep every unit": {"exclude": []}},
        )
    return draft.without(sums[draft.unit.codes], "total row")


def _parent_codes(names: np.ndarray, kept: np.ndarray) -> list[str]:
    """Codes that others extend, starting from a country's: AT holds AT1, which holds AT11."""
    countries = {name for name in names if len(name) == 2 and name.isalpha()}
    if not countries:
        return []
    regions = [name for name in kept if name[:2] in countries and _REGION_CODE.fullmatch(name)]
    if all(name.isalpha() for name in regions):
        return []
    parents = {name[:end] for name in regions for end in range(2, len(name))}
    return [name for name in kept if name in parents]


def _find_sums(profiles: Floats, names: np.ndarray, step: float) -> np.ndarray:
    """Return a mask over the units, whose amounts are rounded to `step`."""
    found = np.zeros(len(profiles), bool)
    left = np.flatnonzero(profiles.any(axis=1))
    for _ in range(_LEVELS):
        sums = _beside_their_terms(profiles[left], step)
        sums |= _beside_their_terms(profiles[left[::-1]], step)[::-1]
        if not sums.any():
            sums = _upper_level(profiles[left], names[left], step)
        if not sums.any():
            break
        found[left[sums]], left = True, left[~sums]

    # From the smallest of the largest up, so that a sum of sums is compared with plain units.
    count = min(len(left), max(2, _SEARCH_CELLS // profiles.size), 50)
    sizes = profiles.sum(axis=1)
    largest = left[np.argsort(sizes[left], kind="stable")][len(left) - count :]
    for i in largest[_telling(profiles[largest], step)]:
        others = left[~found[left] & (left != i)]
        if len(others) < 2:
            continue
        if sizes[i] > 1.05 * sizes[others].max() and _levels(profiles[i], profiles[others]):
            found[i] = True
        elif not _outweighed(profiles[i], profiles[others[:_GLANCE]]):
            found[i] = _is_sum(profiles[i], profiles[others])
    return found


def _profiles(rows: Draft) -> Floats:
    """Return each unit's amounts in the fullest periods, with 0 for a gap."""
    complete = np.bincount(rows.period.codes, ~np.isnan(rows.amounts).any(axis=1))
    fullest = np.argsort(-complete, kind="stable")[:_PERIODS]
    place = pd.Index(fullest).get_indexer(rows.period.codes)
    profiles = np.zeros((len(rows.unit.names), len(fullest), len(rows.parts)))
    profiles[rows.unit.codes[place >= 0], place[place >= 0]] = rows.amounts[place >= 0]
    profiles[np.isnan(profiles)] = 0
    return profiles.reshape(len(profiles), -1)


def _telling(profiles: Floats, step: float) -> np.ndarray:
    """Whether there are digits enough for a match to be no accident. Counts vary by their root."""
    return np.log2(1 + profiles / max(step, 1e-6)).sum(axis=-1) / 2 >= _FEWEST_BITS


def _beside_their_terms(profiles: Floats, step: float) -> np.ndarray:
    """Which units are the sum of two or more that come just after them."""
    sizes = profiles.sum(axis=1)
    running = np.r_[0, sizes.cumsum()]
    # The run ends where the running size is nearest to that of the unit.
    stop = np.searchsorted((running[:-1] + running[1:]) / 2, running[1:] + sizes)
    start = np.arange(1, len(sizes) + 1)
    slack = step * (stop - start + 1) / 2
    near = (
        np.abs(running[stop] - running[start] - sizes) <= slack * profiles.shape[1] + 1e-6 * sizes
    )
    units = np.flatnonzero(near & (stop - start > 1))
    for column in profiles.T:
        if not len(units):
            break
        running = np.r_[0, column.cumsum()]
        error = np.abs(running[stop[units]] - running[start[units]] - column[units])
        allowed = np.minimum(slack[units], 0.002 * column[units]) + 1e-6 * column[units] + 1e-9
        units = units[error <= allowed]
    return np.isin(np.arange(len(sizes)), units[_telling(profiles[units], step)])


def _upper_level(profiles: Floats, names: np.ndarray, step: float) -> np.ndarray:
    """A few units that add up to the same as each lower level: regions beside their districts.

    They are sought at either end of the table, and among the largest units and the codes that are
    shortest, end in most zeros, or sort first or last.
    """
    level = np.zeros(len(names), bool)
    sizes, total = profiles.sum(axis=1), profiles.sum(axis=0)
    if len(names) < 3 or not _telling(total, step):
        return level
    texts, place = names.astype(str), np.arange(len(names))
    lengths, alphabetical = np.char.str_len(texts), np.argsort(np.argsort(texts))
    zeros = lengths - np.char.str_len(np.char.rstrip(texts, "0"))
    for key in (place, -place, -sizes, lengths, -zeros, alphabetical, -alphabetical):
        order = np.argsort(key, kind="stable")[: len(names) // 3]
        for levels in range(2, _LEVELS + 1):
            whole = total / levels
            units = order[: np.abs(sizes[order].cumsum() - whole.sum()).argmin() + 1]
            allowed = np.minimum(step * len(names) / 2, 0.0005 * whole) + 1e-6 * whole
            has_fewer_units = 2 * len(units) * (levels - 1) <= len(names) - len(units)
            if has_fewer_units and (np.abs(profiles[units].sum(axis=0) - whole) <= allowed).all():
                level[units] = True
                return level
    return level


def _levels(profile: Floats, others: Floats) -> int:
    """How many times the others add up to a unit, once for each level of groups; or else 0."""
    total, used = others.sum(axis=0), profile > 0
    levels = np.round(total.sum() / profile.sum())
    close = np.isclose(total[used], levels * profile[used], rtol=0.005).mean() >= MOST
    return int(levels) if close and levels <= _LEVELS else 0


def _outweighed(profile: Floats, others: Floats) -> bool:
    """Whether the smaller units are too many to search among, and too large to be all its terms."""
    smaller = others[(others <= profile).all(axis=1)]
    return len(smaller) > max(ALL_SUBSETS, len(profile)) and smaller.sum() > 1.05 * profile.sum()


def _is_sum(profile: Floats, others: Floats) -> bool:
    """Whether some of the others add up to a unit."""
    terms = others[addends(profile, others.T)]
    return bool(len(terms)) and np.allclose(terms.sum(axis=0), profile, rtol=0.002)
