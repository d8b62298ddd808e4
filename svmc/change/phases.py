"""`svmc.phases`: a fit for each pair of successive periods, and the phases that they fall into."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from svmc.change import lineage, partition
from svmc.change.contrast import Contrast, contrast
from svmc.data import Moves
from svmc.data.compositions import Compositions
from svmc.fitting import fit
from svmc.inference.modes.status import NOT_CONVERGED
from svmc.models import DirectionModel, Model
from svmc.periods import Period
from svmc.results.directions import DirectionFit
from svmc.results.findings import start, units
from svmc.results.findings.subsample import shift
from svmc.results.findings.words import joined
from svmc.support import display
from svmc.support.errors import InputError, check_count
from svmc.support.messages import counted, listing, log

Pair = tuple[Period, Period]


def phases(
    model: Model, panel: Compositions, count: int | None = None, **settings: Any
) -> "Phases":
    """Fit each pair of successive periods, with the `settings` of `svmc.fit`.

    `count` is the number of phases, which by default the data decide.
    """
    if not isinstance(panel, Compositions):
        raise InputError(f"phases needs a Panel, not {type(panel).__name__}.")
    moves, notes = usable_pairs(model, panel, count)
    checkpoint, fits = settings.pop("checkpoint", None), {}
    for number, (pair, own) in enumerate(moves.items()):
        log.info("From %s to %s.", *pair)
        path = checkpoint and Path(checkpoint).with_stem(f"{Path(checkpoint).stem}-pair{number}")
        fits[pair] = fit(model, own, checkpoint=path, **settings)
    return Phases.of(fits, count, notes)


def usable_pairs(
    model: Model, panel: Compositions, count: int | None, **options: Any
) -> tuple[dict[Pair, Moves], list[str]]:
    """Return each pair's moves, and a note of each that has none. Refuse too few pairs."""
    if not isinstance(model, DirectionModel):
        raise InputError(f"phases needs a model of directions, such as SvMa, not {model!r}.")
    moves, notes = {}, []
    for pair in pairwise(panel.periods):
        try:
            moves[pair] = panel.moves(*pair, **options)
        except InputError as error:
            notes.append(f"The pair from {pair[0]} to {pair[1]} is skipped. {error}")
    if len(moves) < 2:
        fault = (
            "Phases need two pairs of successive periods with usable moves, and so three periods."
        )
        raise InputError(" ".join([fault, f"There is {len(moves) or 'none'}.", *notes[:1]]))
    if count is not None and check_count("count", count) > len(moves):
        raise InputError(f"count is at most the number of pairs, {len(moves)}, not {count}.")
    for note in notes:
        log.warning("%s", note)
    return moves, notes


@dataclass(frozen=True, eq=False, repr=False)
class Phases:
    """`fits` are by the start of their pair, and `distances` says how unlike each two pairs are."""

    pairs: list[Pair]
    fits: dict[Period, DirectionFit]
    distances: pd.DataFrame
    numbers: np.ndarray  # each pair's phase
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, fits: dict[Pair, Any], count: int | None, notes: Sequence[str] = ()) -> "Phases":
        apart, errors = partition.distances(list(fits.values()))
        starts = pd.Index([first for first, _ in fits], name="start")
        by_start = {first: each for (first, _), each in fits.items()}
        numbers = partition.partition(apart, errors, count)
        return cls(list(fits), by_start, pd.DataFrame(apart, starts, starts), numbers, notes)

    def table(self) -> pd.DataFrame:
        """A row for each pair. A phase that comes back has its old number."""
        table = pd.DataFrame(self.pairs, columns=["start", "end"])
        return table.assign(phase=self.numbers, status=[x.status for x in self.fits.values()])

    @cached_property
    def kinds(self) -> dict[Period, list[int]]:
        """The column of `components` that each fit's own components have."""
        return dict(zip(self.fits, lineage.kinds_of(list(self.fits.values())), strict=True))

    def components(self) -> pd.DataFrame:
        """Each matched component's mean weight in each pair, which is 0 where it is absent."""

        def weights(first: Period) -> dict[int, float]:
            shares = units.table(self.fits[first]).filter(like="membership_").mean()
            return dict(zip(self.kinds[first], shares / shares.sum(), strict=True))

        table = pd.DataFrame(map(weights, self.fits), self.distances.index).fillna(0.0)
        return table.sort_index(axis="columns").rename_axis(columns="component")

    @property
    def typical(self) -> dict[int, Pair]:
        """Each phase's pair that is nearest to its others, and if possible one that converged."""
        table, found = self.table(), {}
        for phase, own in table.groupby("phase"):
            spread = self.distances.to_numpy()[np.ix_(own.index, own.index)].sum(axis=1)
            found[phase] = self.pairs[
                own.index[np.lexsort((spread, own["status"] == NOT_CONVERGED))[0]]
            ]
        return found

    @cached_property
    def turns(self) -> dict[Period, Contrast]:
        """The contrast with the pair before, by the start of each pair that changes phase."""
        steps = zip(pairwise(self.fits), np.diff(self.numbers), strict=True)
        return {b: contrast(self.fits[a], self.fits[b]) for (a, b), change in steps if change}

    def story(self) -> list[list[str]]:
        """Return the findings, each as its sentences."""
        count, pairs = self.numbers.max(), counted(len(self.pairs), "pair")
        opening = [f"The {pairs} of periods fall into {counted(count, 'phase')}."]
        if unsure := [first for first, own in self.fits.items() if own.status == NOT_CONVERGED]:
            fault = f"The fits that start in {listing(unsure, 5)} have not converged"
            opening.append(f"{fault}, so this is provisional.")
        turns = [[f"The turn at {at}.", *each.findings()] for at, each in self.turns.items()]
        return [[*opening, *self.notes], *map(self._of_phase, range(1, count + 1)), *turns]

    def findings(self) -> list[str]:
        """The story in words: each phase, and what changed at each turn."""
        return [" ".join(words) for words in self.story()]

    def _of_phase(self, phase: int) -> list[str]:
        runs = groupby(zip(self.pairs, self.numbers, strict=True), key=lambda each: each[1])
        spans = [[pair for pair, _ in run] for number, run in runs if number == phase]
        data = [self.fits[first].data for span in spans for first, _ in span]
        points = np.mean([100 * shift(moves).mean(axis=0) for moves in data], axis=0)
        roles = [start.role_of_the_start(moves) for moves in data]
        said = [
            f"Phase {phase} is {joined(f'{span[0][0]} to {span[-1][1]}' for span in spans)}.",
            f"In its average pair and unit, {units.in_points(data[0], points)}.",
        ]
        if noisy := roles.count(start.NOISE):
            said.append(
                f"In {noisy} of its {counted(len(roles), 'pair')}, noise could explain how the "
                "directions depend on the starting point."
            )
        return said

    def __repr__(self) -> str:
        return "\n".join(self.findings())

    def _repr_html_(self) -> str:
        return display.html(*self.findings(), self.table())
