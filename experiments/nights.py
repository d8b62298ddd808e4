"""Election nights: real ones from their snapshots, and made-up ones from a real result."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

STAGES = (0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9)  # fractions of the final total
ORDERS = ("at random", "small first", "early votes first")
BATCH = 1500  # votes in a precinct
LEAST_BATCHES, MOST_BATCHES = 4, 200  # of a unit


def real_feeds(folder: Path, night: str) -> Iterator[pd.DataFrame]:
    """Yield each unit's latest row, at the first snapshot that passes each stage."""
    final = pd.read_csv(folder / f"{night}_final.csv").drop(columns=["unit", "period"])
    snapshots = pd.read_csv(folder / f"{night}_snapshots.csv", dtype={"unit": str})
    passed = 0
    for time in sorted(set(snapshots["time"])):
        feed = snapshots[snapshots["time"] <= time].groupby("unit").last().drop(columns="time")
        fraction = feed[final.columns].sum(axis=None) / final.sum(axis=None)
        if passed < (passed := max(passed, int(np.searchsorted(STAGES, fraction, "right")))):
            yield feed.reset_index()


class MadeUpNight(NamedTuple):
    """Batches of votes, in the order in which they are counted."""

    units: np.ndarray
    votes: pd.DataFrame

    @classmethod
    def of(cls, final: pd.DataFrame, skew: float, order: str, seed: int) -> "MadeUpNight":
        """Divide the `final` votes, which have the units as their index, into batches.

        A unit counts its early votes first, which are about half. Their log odds of the first part
        against the second are higher by about `skew`, and each precinct leans its own way.
        """
        rng, totals, batches, times = np.random.default_rng(seed), final.sum(axis=1), [], []
        lean = np.r_[0.5, -0.5, np.zeros(final.shape[1] - 2)]
        for votes, rank in zip(final.to_numpy(int), totals.rank(pct=True), strict=True):
            count = int(np.clip(votes.sum() // BATCH, LEAST_BATCHES, MOST_BATCHES))
            is_early = np.arange(count) < rng.beta(8, 8) * count
            odds = is_early * (skew * rng.normal(1, 0.3) + rng.normal(0, 0.1))
            logits = np.outer(lean, odds + rng.normal(0, 0.4, count)) + rng.normal(0, 0.4, count)
            batches.append(rng.multinomial(votes, softmax(logits, axis=1)).T)
            start, length = rng.random(), rng.uniform(0.1, 0.6)
            if order == "small first":
                start, length = 0.5 * (start + rank), length * (0.2 + rank)
            time = start + length * np.sort(rng.random(count))
            times.append(np.where(is_early, start / 2, time) if order == ORDERS[2] else time)
        units = np.repeat(final.index, list(map(len, batches)))
        by_time = np.argsort(np.concatenate(times), kind="stable")
        return cls(units[by_time], pd.DataFrame(np.vstack(batches)[by_time], columns=final.columns))

    def feed(self, stage: float) -> pd.DataFrame:
        """Return the units' rows, once this fraction of all the votes is in."""
        running = self.votes.sum(axis=1).cumsum().to_numpy()
        count = np.searchsorted(running, stage * running[-1]) + 1
        return (
            self.votes[:count].groupby(self.units[:count]).sum().rename_axis("unit").reset_index()
        )
