"""Units by name: how they moved overall, which are typical, and which are surprising."""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from svmc.data import Directions, Moves
from svmc.data.side import side_table_of
from svmc.geometry import Floats
from svmc.results.findings import Finding
from svmc.results.findings.flows import NOTABLE
from svmc.results.findings.subsample import DRAWS, shift
from svmc.results.findings.words import against_expectation, joined
from svmc.results.rows import RowFit
from svmc.support.digits import percent, two_digits

NAMED = 3  # units, or parts on each side
CLEAR_MEMBER = 0.9  # of the highest membership

_tables: WeakKeyDictionary[RowFit, pd.DataFrame] = WeakKeyDictionary()


def table(fit: RowFit, data: Directions | None = None) -> pd.DataFrame:
    """A row for each move, by default of those fitted.

    Memberships are those of the heaviest mode. `surprise` is minus the log predictive density.
    """
    if data is None:
        if fit not in _tables:
            _tables[fit] = table(fit, fit.data)
        return _tables[fit]

    shares = fit.mode(0).few_draws(DRAWS).membership(data).to_numpy()
    density = fit.few_draws(DRAWS).log_likelihood(data)
    columns = {f"membership_{k}": share.round(3) for k, share in enumerate(shares.T)}
    surprise = np.log(len(density)) - logsumexp(density, axis=0)
    names = getattr(data, "units", np.arange(len(data)))
    rows = pd.DataFrame({"unit": names, **columns, "surprise": surprise.round(3)})
    return side_table_of(data).named(rows)


def _named(data: Directions) -> bool:
    return isinstance(data, Moves) and bool(data.parts)


def in_points(data: Directions, points: Floats) -> str:
    """Name the parts that gain and lose most."""
    assert data.parts
    clauses: list[str] = []
    for sign, verb in ((1, "gains"), (-1, "loses")):
        largest = np.argsort(-sign * points)[:NAMED]
        for j in largest[sign * points[largest] > NOTABLE * np.max(sign * points)]:
            unit = "" if clauses else " points"
            clauses.append(f"“{data.parts[j]}” {verb} {two_digits(abs(points[j]))}{unit}")
    return joined(clauses or ["no part changes"])


def has_overall_change(data: Directions) -> bool:
    changes = shift(data)
    return bool(np.any(abs(changes.mean(axis=0)) >= 3 * changes.std(axis=0) / np.sqrt(len(data))))


def overall(data: Directions) -> list[Finding]:
    """Describe the average change, from the moves themselves and whatever the model."""
    if not _named(data):
        return []
    points = 100 * shift(data)
    mean = points.mean(axis=0)
    size = f"The median unit moves {two_digits(np.median(abs(points).sum(axis=1)) / 2)} points"
    if not has_overall_change(data):
        return [Finding(["Overall, no part clearly gains or loses share.", f"{size}."])]
    along = (
        f"{percent(np.mean(points @ mean > 0))} of the units move more with this than against it"
    )
    pattern = f"Overall, {in_points(data, mean)}, in the average unit."
    return [Finding([pattern, f"{size} of share, and {along}."])]


def typical(fit: RowFit, components: list[int]) -> list[str]:
    """Clear members, with moves of a middling length that are just as expected."""
    if not _named(data := fit.data):
        return []
    rows = table(fit)
    share = rows[[f"membership_{k}" for k in components]].sum(axis=1)
    members = rows.assign(distance=data.distance)[share >= CLEAR_MEMBER * share.max()]
    low, high = members["distance"].quantile([0.25, 0.75], interpolation="nearest")
    chosen = members[members["distance"].between(low, high)].nsmallest(NAMED, "surprise")
    return [f"Typical units: {joined(f'“{unit}”' for unit in data.side.labels(chosen['unit']))}."]


def _miss(move: Directions, predicted: Floats) -> str:
    """The part whose root share ends furthest from where `predicted` directions would take it."""
    assert move.parts
    start, actual = move.locations[0], shift(move)[0]
    expected = shift(move, predicted).mean(axis=(0, 1))
    roots = np.sqrt(np.maximum(start + np.stack([actual, expected]), 0))
    j = np.argmax(np.ptp(roots, axis=0))
    return against_expectation(move.parts[j], 100 * actual[j], 100 * expected[j])


def surprising(fit: RowFit) -> list[Finding]:
    if not _named(fit.data):
        return []
    moves = fit.data.take(table(fit).nlargest(NAMED, "surprise").index.to_numpy())
    predicted = np.concatenate(fit.few_draws(DRAWS).predict(moves).to_numpy())
    labels = moves.side.labels(moves.units)
    details = [
        f"In “{unit}”, {_miss(moves.take([i]), predicted[:, [i]])}."
        for i, unit in enumerate(labels)
    ]
    names = joined(f"“{unit}”" for unit in labels)
    return [Finding([f"Least expected were the directions of {names}.", *details])]
