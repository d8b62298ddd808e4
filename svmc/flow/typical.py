"""A panel's own scales, in which Flow's terms and priors are all of the order of 1."""

from collections.abc import Iterator

import numpy as np

from svmc.data.history import History
from svmc.flow.averages import Common
from svmc.flow.coordinates import Parts, Units, length
from svmc.flow.memory import Memory, Typical
from svmc.flow.season import Season
from svmc.flow.side import known_ahead
from svmc.flow.sizes import TypicalGrowth
from svmc.support.errors import InputError

NO_MOVE = 1e-12  # but for rounding
LEAST_MOVE = 0.05  # a part's typical move, beside that of the part that moves most
LEAST_COMMON = 0.1  # a common move, beside the typical one
POOLING = 2  # periods' worth of all the parts' common moves, that join those of each part
CAPPED = 0.98  # the quantile at which moves are capped, lest a wild row set a scale
STEP_VARIANCES = 4.0 ** np.arange(5, -5, -1)  # that are tried, beside the median count noise
OVERDISPERSION = 4  # the most by which counts are taken to be noisier than multinomial ones


def roots_and_sizes(history: History) -> tuple[Parts, Units]:
    """Return each period's root shares and totals. An absent unit has 0s and a total of 1."""
    sizes = np.where(history.present & history.has_amounts, history.amounts.sum(axis=-1), 1)
    return np.nan_to_num(np.sqrt(history.shares)).mT, sizes[:, None]


def memories(history: History, typical: Typical) -> Iterator[Memory]:
    """Yield the memory as it stood after each period."""
    memory = Memory.blank(len(history.units), typical, Common.blank(len(history.parts)))
    for row, size, time, seen in zip(
        *roots_and_sizes(history), history.time, history.present, strict=True
    ):
        memory = memory.in_season(time, typical).after(row, size, time, seen, typical, seen)
        yield memory


def typical_of(history: History, cycle: float) -> Typical:
    """The `cycle` is the number of usual steps after which a season would recur."""
    roots, sizes = roots_and_sizes(history)
    season, moves = _season_and_moves(roots, history, cycle)
    if not np.any(np.abs(np.hstack(moves)) > NO_MOVE):
        raise InputError("No unit's shares ever change, so there is no move to learn from.")
    log_size = float(np.log(sizes[:, 0][history.present]).mean())
    growth = _typical_growth(np.log(sizes), history, cycle)
    typical = Typical(*_usual_sizes(moves), log_size, history.counts, 1.0, 1.0, season, growth)
    return _with_variances(typical, history, moves) if history.counts else typical


def _typical_growth(log_sizes: Units, history: History, cycle: float) -> TypicalGrowth | None:
    season, moves = _season_and_moves(log_sizes, history, cycle)
    if not np.any(np.abs(np.hstack(moves)) > NO_MOVE):
        return None
    move, common_move = _usual_sizes(moves)
    return TypicalGrowth(move.item(), common_move.item(), season)


def _season_and_moves(values: Parts, history: History, cycle: float) -> tuple[Season, list[Parts]]:
    """Return the season of the values, and without it the moves of each period that has any."""
    present = history.present
    seen = np.where(present[:, None], values, np.nan)
    season = Season.of(seen, history.time, cycle, known_ahead(history))
    adjusted = values - season.through(history.time)
    last, moves = adjusted[0], []
    for row, seen, arrived in zip(adjusted[1:], present[1:], history.arrivals, strict=True):
        moves += [(row - last)[:, arrived]] if arrived.any() else []
        last = np.where(seen, row, last)
    return season, moves


def _usual_sizes(moves: list[Parts]) -> tuple[Parts, Parts]:
    """Return each part's mean absolute move, and the usual size of that which units share."""
    move = np.array([[_capped_mean(each[each > NO_MOVE])] for each in np.abs(np.hstack(moves))])
    move = np.maximum(move, LEAST_MOVE * move.max())
    common = np.hstack([np.median(each, axis=1, keepdims=True) for each in moves])
    squares = (common / move) ** 2 + LEAST_COMMON**2
    pooled = squares.sum(axis=1, keepdims=True) + POOLING * squares.mean()
    return move, move * np.sqrt(pooled / (len(moves) + POOLING))


def _capped_mean(values: np.ndarray) -> float:
    if not len(values):
        return 0.0
    return np.minimum(values, np.quantile(values, CAPPED, method="lower")).mean()


def _with_variances(typical: Typical, history: History, moves: list[Parts]) -> Typical:
    """Add the variances under which the filter of count noise best predicts the next rows.

    Moves that are far too large for count noise are real, even if the earlier ones were reversed.
    """
    (roots, sizes), present = roots_and_sizes(history), history.present
    noise = typical.noise(sizes[:, 0][present])
    centres = roots.sum(axis=-1, keepdims=True) / np.maximum(present.sum(axis=1), 1)[:, None, None]
    squares = np.sum((roots - centres) ** 2, axis=1)[present] / (len(history.parts) - 1)
    spread = squares.mean()
    for _ in range(10):  # weighted by precision, which depends on the answer
        weights = 1 / (spread + noise) ** 2
        spread = max(np.average(squares - noise, weights=weights), np.median(noise) / 10)

    tried = np.median(noise) * STEP_VARIANCES
    typical = typical._replace(spread=spread, step_variance=tried[:, None, None])
    errors = np.zeros(len(tried))
    for memory, row, time, arrived in zip(
        memories(history, typical), roots[1:], history.time[1:], history.arrivals, strict=False
    ):
        if arrived.any():
            misses = (row - memory.in_season(time, typical).level)[..., arrived]
            if arrived.sum() > 1:
                misses -= misses.mean(axis=-1, keepdims=True)
            errors += length(misses).sum(axis=(-1, -2))
    own_moves = np.hstack([each - each.mean(axis=1, keepdims=True) for each in moves])
    usual_square = np.median(length(own_moves) ** 2) / (len(history.parts) - 1)
    least = usual_square - 2 * OVERDISPERSION * np.median(noise)
    return typical._replace(step_variance=max(tried[np.argmin(errors)], least))
