"""Saving a run in progress, and picking it up again.

The file is an archive of named arrays, with JSON under `notes`. It has the values and the bases
that were chosen from the data, whose last bits another processor would choose differently.
"""

import json
import logging
import time
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from svmc.gp.basis import Basis
from svmc.inference.mcmc.run import Run
from svmc.inference.state import Chain, Trace
from svmc.models import Model
from svmc.models.encoding import model_from_json, to_json
from svmc.support.errors import InputError
from svmc.support.files import atomic
from svmc.support.processes import Processes

log = logging.getLogger("svmc")
LAYOUT = 11  # a run saved in any other, or with another version of its model, starts afresh
NOT_COUNTERS = ("chains", "pieces", "found")
INTERVAL = 5.0  # seconds between checkpoints, at least
MOST_TIME = 0.03  # the share of a run that writing them may take


class Chosen(NamedTuple):
    """What was chosen from the data."""

    model: Model
    bases: tuple[Basis, ...]
    first_basis: bool = True  # it has not been exchanged for one that suits a learned omega


def named(prefix: str, tree: PyTree) -> dict[str, Any]:
    """Name each leaf by its path, such as `chains/0/tuning/metric/dense`."""
    return {
        f"{prefix}/{jax.tree_util.keystr(path, simple=True, separator='/')}": leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


class Checkpoint:
    """One file, for the run that `identity` names. With no path it does nothing.

    Of several processes, only the first reads and writes it.
    """

    def __init__(
        self, path: str | Path | None, identity: str, version: int, processes: Processes
    ) -> None:
        self.path, self.identity = Path(path) if path and processes.is_first else None, identity
        self.layout, self.due = [LAYOUT, version], 0.0
        self.notes, self.arrays = processes.from_first(self._read)

    def _read(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        if not (path := self.path) or not path.exists():
            return {}, {}
        try:
            with path.open("rb") as file, np.load(file) as stored:
                arrays = dict(stored)
            notes = json.loads(arrays.pop("notes").item())
            identity = notes["identity"]
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise InputError(
                f"The checkpoint {path} is cut off or damaged. Delete it to start the run again."
            ) from error
        if notes.get("layout") != self.layout:
            log.warning("The checkpoint %s is from another release: the run starts afresh.", path)
            return {}, {}
        if identity != self.identity:
            raise InputError(
                f"The checkpoint {path} belongs to a run with another model, settings or data. "
                "Choose another place, or delete it."
            )
        return notes, arrays

    def _filled(self, prefix: str, blank: PyTree) -> PyTree:
        leaves = [self.arrays[name] for name in named(prefix, blank)]
        return jax.tree.unflatten(jax.tree.structure(blank), leaves)

    @property
    def has_coreset(self) -> bool:
        return "chains/0/tuning/coreset/rows" in self.arrays

    def chosen(self) -> Chosen | None:
        """Return what the saved run chose from the data, if there is such a run."""
        if not self.notes:
            return None
        model = model_from_json(self.notes["model"])
        count = sum(name.startswith("bases/") for name in self.arrays) // len(Basis._fields)
        bases = self._filled("bases", (Basis(*np.zeros(3)),) * count)
        return Chosen(model, bases, self.notes["first_basis"])

    def run(self, chain: Chain, trace: Trace, rows: int) -> Run:
        """The saved run, for a posterior of so many rows. The others give its parts' structure."""

        def repadded(saved: np.ndarray, blank: np.ndarray) -> np.ndarray:
            """On another number of devices, the rows have more or less padding at their end."""
            by_row = np.shape(blank)[-1:] == (rows,)
            return saved.take(np.arange(rows), axis=-1, mode="wrap") if by_row else saved

        blanks = [chain] * self.notes["chains"]
        chains = jax.tree.map(repadded, self._filled("chains", blanks), blanks)
        pieces = [self._filled("trace", trace)] if "trace/lp" in self.arrays else []
        return Run(chains=chains, pieces=pieces, **self.notes["counters"])

    def save(self, chosen: Chosen, run: Run, *, now: bool = False) -> None:
        """Write if it is time to."""
        start = time.monotonic()
        if not self.path or (start < self.due and not now):
            return
        notes = {
            "layout": self.layout,
            "identity": self.identity,
            "model": to_json(chosen.model),
            "first_basis": chosen.first_basis,
            "chains": len(run.chains),
            "counters": {k: v for k, v in run._asdict().items() if k not in NOT_COUNTERS},
        }
        arrays = named("bases", chosen.bases) | named("chains", run.chains)
        arrays |= named("trace", run.trace()) if run.pieces else {}
        with atomic(self.path) as file:
            np.savez(file, notes=to_json(notes), **arrays)
        self.due = start + max(INTERVAL, (time.monotonic() - start) / MOST_TIME)
