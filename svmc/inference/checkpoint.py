"""Saving a run in progress, and picking it up again."""

import json
import time
import zipfile
from pathlib import Path

import jax
import numpy as np

from svmc.errors import InputError
from svmc.files import atomic
from svmc.inference.run import Run
from svmc.inference.runners import stack, unstack
from svmc.inference.sweep import Chain, initial_step

INTERVAL = 5.0  # seconds between checkpoints, at least
MOST_TIME = 0.03  # the share of a run that writing them may take


def _chains(leaves: list[np.ndarray], blank: Chain) -> list[Chain]:
    """Also reads the older layout, in which learned scales have a step size and no jumps."""
    tuning = blank.tuning
    if len(leaves) == len(jax.tree.leaves(blank)):
        return unstack(jax.tree.unflatten(jax.tree.structure(blank), leaves))
    older = tuning._replace(steps=tuning.steps | {"scales": initial_step(1.0)}, jumps=None)
    chains = unstack(jax.tree.unflatten(jax.tree.structure(blank._replace(tuning=older)), leaves))
    for chain in chains:
        del chain.tuning.steps["scales"]
    return [c._replace(tuning=c.tuning._replace(jumps=tuning.jumps)) for c in chains]


class Checkpoint:
    """One file, for the run that `identity` names. With no path it does nothing."""

    def __init__(self, path: str | Path | None, identity: str) -> None:
        self.path, self.identity = path and Path(path), identity
        self.due = 0.0
        self.notes: dict = {}
        self.arrays: dict[str, np.ndarray] = {}
        if self.path and self.path.exists():
            self._read(self.path)

    def _read(self, path: Path) -> None:
        try:
            with path.open("rb") as file, np.load(file) as stored:
                self.arrays = dict(stored)
            self.notes = json.loads(self.arrays.pop("notes").item())
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise InputError(
                f"The checkpoint {path} is cut off or damaged. Delete it to start the run again."
            ) from error
        if self.notes["identity"] != self.identity:
            raise InputError(
                f"The checkpoint {path} belongs to a run with other settings or data. "
                "Choose another place, or delete it."
            )

    def take(self, blank: Chain) -> Run | None:
        """The saved run, once. `blank` gives the structure of a chain."""
        arrays, self.arrays = self.arrays, {}
        if not arrays:
            return None
        count = sum(name.startswith("chain") for name in arrays)
        chains = _chains([arrays.pop(f"chain{i}") for i in range(count)], blank)
        return Run(chains=chains, pieces=[arrays] if arrays else [], **self.notes["run"])

    def save(self, run: Run, least: np.ndarray, *, now: bool = False) -> None:
        """Write if it is time to. `least` is the range of omega that the run's bases cover."""
        start = time.monotonic()
        if not self.path or (start < self.due and not now):
            return
        counters = {k: v for k, v in run._asdict().items() if k not in ("chains", "pieces")}
        notes = {"identity": self.identity, "least": least.tolist(), "run": counters}
        arrays = {f"chain{i}": leaf for i, leaf in enumerate(jax.tree.leaves(stack(run.chains)))}
        with atomic(self.path) as file:
            np.savez(file, notes=json.dumps(notes), **arrays, **(run.trace() if run.pieces else {}))
        self.due = start + max(INTERVAL, (time.monotonic() - start) / MOST_TIME)
