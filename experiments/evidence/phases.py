"""`svmc phases` on the county ages, beside a separate `svmc fit` of each pair, with no cache."""

import os
import subprocess
import sys
import tempfile
import time
from itertools import groupby
from pathlib import Path

import pandas as pd

import svmc

CASES = [{"data": "county_ages"}]


def seconds(*words: str) -> float:
    start, cold = time.perf_counter(), os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    subprocess.run(
        [sys.executable, "-m", "svmc", *words], env=cold, check=True, capture_output=True
    )
    return time.perf_counter() - start


def measure(_: Path, data: str) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        together = seconds("phases", f"data={data}", f"output={folder}/phases")
        table = pd.read_csv(f"{folder}/phases/phases.csv").assign(together=together)
        words = ("fit", f"data={data}", "model=svma", "data.holdout=0", "report=false")
        starts = svmc.county_ages().periods[:-1]
        table["alone"] = [
            seconds(*words, f"data.start={x}", f"output={folder}/{x}") for x in starts
        ]
    return table.to_dict("records")


def passages(rows: pd.DataFrame) -> dict[str, str]:
    together, apart = rows["together"].iloc[0], rows["alone"].sum()
    runs = [list(run) for _, run in groupby(rows.itertuples(), lambda row: row.phase)]
    spans = ", ".join(f"{run[0].start} to {run[-1].end} ({run[0].phase})" for run in runs)
    return {
        "phases": f"For the {len(rows)} pairs of `county_ages`, `svmc phases` takes "
        f"{together:.0f} s with its report, which is {together / apart:.2f} of the time of as many "
        f"separate fits without theirs. Of those, {sum(rows['status'] == 'converged')} converge.",
        "phases in brief": f"It finds {rows['phase'].max()} phases. By their numbers: {spans}.",
    }
