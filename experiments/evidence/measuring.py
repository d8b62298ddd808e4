"""Running the cases of a part, and keeping their rows."""

import hashlib
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.common import parser
from experiments.evidence import (
    changes,
    convergence,
    directions,
    forecasts,
    nights,
    nowcasts,
    phases,
    scenarios,
    seasons,
    speed,
    waits,
)
from svmc.support.files import write_text

ROOT = Path(__file__).parents[2]
PARTS = {
    "speed": speed,
    "convergence": convergence,
    "directions": directions,
    "changes": changes,
    "phases": phases,
    "forecasts": forecasts,
    "seasons": seasons,
    "scenarios": scenarios,
    "nowcasts": nowcasts,
    "nights": nights,
    "waits": waits,
}
TIMED = ("speed", "phases", "waits")  # whose cases run one at a time


def source_hash() -> str:
    sources = (path.read_bytes() for path in sorted(ROOT.glob("svmc/**/*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def measured(part: str, data: Path, kept: Path, case: dict[str, Any]) -> list[dict]:
    """Return a case's rows, from its file if it has been measured already."""
    parser(None)  # which quietens this process's log
    path = kept / f"{part} {' '.join(map(str, case.values()))}.json"
    if not path.exists():
        rows = [case | row for row in PARTS[part].measure(data, **case)]
        write_text(path, json.dumps(rows, default=float))
        print("Measured", path.stem, flush=True)
    return json.loads(path.read_text())


def rows_of(part: str, data: Path, kept: Path, workers: int) -> pd.DataFrame:
    """Each case has a fresh process, so that its compiled programs do not pile up."""
    with ProcessPoolExecutor(workers, get_context("spawn"), max_tasks_per_child=1) as pool:
        each = pool.map(partial(measured, part, data, kept), PARTS[part].CASES)
        return pd.DataFrame([row for rows in each for row in rows])
