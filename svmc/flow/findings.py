"""What a fitted Flow says, in points of share: what lasts, and what was unusual."""

import numpy as np

from svmc.data.history import History
from svmc.flow.changes import Changes
from svmc.geometry import Floats
from svmc.results.findings.words import against_expectation
from svmc.support.digits import two_digits

SURE = 0.95
NOTABLE = 0.25  # a part's change, beside the largest
UNUSUAL = 2.0  # a period's departure, beside the median one
NAMED = 3  # periods, units, or parts on each side


def paragraphs(history: History, found: Changes) -> list[list[str]]:
    if found.by_period.shape[1] == 1:
        return [_one_period(history, found.by_period[:, 0]), _units(history, found)]
    return [_lasting(history, found.trend), _periods(history, found.shock), _units(history, found)]


def movement(history: History, draws: Floats) -> str:
    """The parts that surely and notably gain and lose, from draws (draw, part); or nothing."""
    mean = draws.mean(axis=0)
    clear = ((draws * mean > 0).mean(axis=0) >= SURE) & (abs(mean) > NOTABLE * abs(mean).max())
    named = [j for j in np.argsort(-abs(mean))[: 2 * NAMED] if clear[j]]
    words = []
    for j in sorted(named, key=lambda j: -mean[j]):
        low, high = np.quantile(np.sign(mean[j]) * draws[:, j], [0.05, 0.95])
        verb, size = "gains" if mean[j] > 0 else "loses", two_digits(abs(mean[j]))
        words.append(
            f"“{history.parts[j]}” {verb} {size} points ({two_digits(low)} to {two_digits(high)})"
        )
    return ", ".join(words)


def _one_period(history: History, draws: Floats) -> list[str]:
    said = movement(history, draws) or "no part surely gains or loses"
    return [
        f"In the average unit, {said}.",
        "Brackets are 90% intervals. Two periods cannot tell how much of this will last.",
    ]


def _lasting(history: History, draws: Floats) -> list[str]:
    if not (said := movement(history, draws)):
        return ["No lasting trend stands out from the ups and downs of single periods."]
    return [
        f"What lasts: at its present trend, in the next step of the average unit, {said}.",
        "Brackets are 90% intervals of the trend, and leave out that period's own shock.",
    ]


def _periods(history: History, shock: Floats) -> list[str]:
    size = np.abs(shock.mean(axis=0)).sum(axis=1)
    if not size.any():
        return ["One unit alone cannot tell a period's shock from a move of its own."]
    usual, periods = np.median(size), np.flatnonzero(history.arrivals.any(axis=1)) + 1
    said = {t: movement(history, shock[:, t]) for t in np.argsort(-size)[:NAMED]}
    if not (unusual := [t for t, words in said.items() if words and size[t] > UNUSUAL * usual]):
        shift = two_digits(usual / 2)
        return [f"No period stands out: a usual one shifts {shift} points off the trend."]
    names = ", ".join(str(history.periods[periods[t]]) for t in unusual)
    details = [f"In {history.periods[periods[t]]}, beyond the trend, {said[t]}." for t in unusual]
    return [f"Unusual periods: {names}.", *details]


def _units(history: History, found: Changes) -> list[str]:
    """The most surprising move of each of a few units."""
    periods, units = np.nonzero(history.arrivals)
    change = 100 * (history.shares[periods + 1, units] - history.locations[history.real.ravel()])
    labels, worst = history.side.labels(history.units), dict[str, str]()
    for row in np.argsort(-np.linalg.norm(found.surprise, axis=0))[:100]:
        if len(worst) < NAMED and (unit := labels[units[row]]) not in worst:
            j = int(np.argmax(found.surprise[:, row]))
            miss = against_expectation(history.parts[j], change[row, j], found.expected[j, row])
            when = f" in {history.periods[periods[row] + 1]}" if len(history.periods) > 2 else ""
            worst[unit] = f"For “{unit}”{when}, {miss}."
    names = ", ".join(f"“{unit}”" for unit in worst)
    return [f"Units that moved least as expected, for their usual pace: {names}.", *worst.values()]
