"""Last rows that have a blank.

The fit takes such a row for a gap. But it does show how its other parts stand to each other, and a
forecast starts from that. The blank parts are taken to have moved with the other units.
"""

import numpy as np

from svmc.data.history import History
from svmc.flow.coordinates import Parts, total
from svmc.flow.memory import Memory, Typical
from svmc.flow.typical import roots_and_sizes


def with_incomplete_rows(
    before: Memory, last: Memory, history: History, typical: Typical
) -> Memory:
    """Return the `last` memory, as it follows from that `before` once those rows are completed.

    Such a unit keeps the time of its last whole row, so that its intervals stay as wide.
    """
    amounts, whole = _last_amounts(history), history.present[-1]
    is_given, expected = ~np.isnan(amounts), last.level**2
    given_amount, given_share = total(np.nan_to_num(amounts)), total(expected * is_given)
    informative = ((total(is_given) > 1) & (given_amount * given_share > 0))[0] & ~whole
    if not informative.any():
        return last
    row, size = (x[-1] for x in roots_and_sizes(history))
    implied_total = given_amount[0, informative] / given_share[0, informative]
    shares = amounts[:, informative] / implied_total
    row[:, informative] = np.sqrt(np.where(np.isnan(shares), expected[:, informative], shares))
    size[0, informative] = implied_total if history.has_amounts else 1
    seen, time = whole | informative, history.time[-1]
    completed = before.in_season(time, typical).after(row, size, time, seen, typical, seen)
    return completed._replace(time=last.time)


def _last_amounts(history: History) -> Parts:
    """Return the last period's amounts (part, unit), with NaN for a blank or an absent unit."""
    panel, amounts = history.panel, np.full((len(history.parts), len(history.panel.units)), np.nan)
    rows = panel.row_period == len(panel.periods) - 1
    amounts[:, panel.row_unit[rows]] = panel.amounts[rows].T
    return amounts[:, history.numbers]
