"""Rows of a feed that cannot be true."""

from collections.abc import Sequence

import numpy as np

from svmc.data.history import History
from svmc.flow.memory import Memory
from svmc.reading.feed.rows import Reported
from svmc.reading.labels import positions_among
from svmc.support.errors import InputError
from svmc.support.messages import listing, quote

LEAST_FACTOR = 2.5  # by which a total must exceed what is expected, to be refused
USUAL_MOVES = 8  # and by so many of the unit's own usual changes
RARE = 0.999  # and by twice this quantile of the changes of any unit's log total


def refuse_impossible_totals(
    feed: Reported, history: History, memory: Memory, kept: Sequence[str]
) -> None:
    """Refuse a total far above the unit's last, unless it is `kept`, or most have grown alike."""
    if not feed.has_totals:
        return
    level = memory.sizes.level if memory.sizes else memory.log_size.value
    movement = memory.sizes.movement.value[0, feed.units] if memory.sizes else 0
    growth = np.log(feed.totals) - level[0, feed.units]
    shared = max(np.quantile([0, *growth], 0.5, method="lower"), 0)
    changes = np.abs(np.diff(np.log(history.amounts.sum(axis=-1)), axis=0))
    rare = np.quantile([0, *changes[np.isfinite(changes)]], RARE)
    limit = np.maximum(max(np.log(LEAST_FACTOR), 2 * rare), USUAL_MOVES * movement)
    names = np.array(list(map(str, history.units[feed.units])), object)
    is_kept = np.isin(np.arange(len(names)), positions_among(np.array(kept, object), names))
    if len(wrong := np.flatnonzero((growth - shared > limit) & ~is_kept)):
        first, labels = wrong[0], history.side.labels(history.units[feed.units[wrong]])
        others = f" The same goes for {listing(labels[1:])}." if labels[1:] else ""
        raise InputError(
            f"The row of {quote(labels[0])} cannot be true: its total, {feed.totals[first]:,.10g}, "
            f"is {np.exp(growth[first]):.1f} times the unit's usual one.{others} Correct such a "
            "row, or set it aside with the exclude option. If it is right, name it in keep."
        )
