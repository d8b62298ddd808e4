"""What the studies share: their command line, the real panels and Markdown tables."""

import argparse
import logging
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd

import svmc

# name: file, unit column, merge, and the pairs of periods. docs/performance.md has the sources.
PANELS = {
    "la3": ("la_tracts_income16.csv", "tract", [12, 3, 1], [(2000, 2018)]),
    "la6": ("la_tracts_income16.csv", "tract", [4, 5, 3, 2, 1, 1], [(2000, 2018)]),
    "elections": (
        "us_county_president.csv",
        "county",
        None,
        [(y, y + 4) for y in range(2000, 2016, 4)],
    ),
    "employment": ("country_employment.csv", "country", None, [(1995, 2015)]),
    "electricity": ("country_electricity.csv", "country", None, [(2000, 2020)]),
    "county_ages": (None, None, None, [(1985, 1986)]),
}


@cache
def real_moves(folder: Path, name: str) -> dict[str, svmc.Moves]:
    """The moves of a panel in `PANELS`, by the name of their pair of periods."""
    file, unit, merge, pairs = PANELS[name]
    panel = svmc.read_panel(folder / file, unit=unit, period="year") if file else svmc.county_ages()
    panel = panel.merge(merge) if merge else panel
    return {f"{start}-{end}": panel.moves(start, end) for start, end in pairs}


def read(path: Path) -> svmc.Panel:
    """A panel whose first two columns are the unit and the period."""
    unit, period = pd.read_csv(path, nrows=0).columns[:2]
    return svmc.read_panel(path, unit=unit, period=period)


def parser(description: str | None) -> argparse.ArgumentParser:
    """Also quietens the log, since the tables report convergence."""
    logging.getLogger("svmc").setLevel(logging.ERROR)
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def markdown(table: pd.DataFrame) -> str:
    """The columns of `table`, with floats to four significant figures and gaps left blank."""
    cells = [
        [f"{x:.4g}" if isinstance(x, float) else str(x) for x in row]
        for row in table.astype(object).fillna("").values
    ]
    rows = [list(map(str, table.columns)), ["---"] * table.shape[1], *cells]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) + "\n"


def in_fresh_process(function: Callable, *arguments: Any, **named: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **named).result()


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """Yield a folder with the project as it was at a commit."""
    with tempfile.TemporaryDirectory() as tree:
        archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
        yield Path(tree)


def resumed(output: Path, keys: list[dict], measure: Callable[..., dict]) -> pd.DataFrame:
    """A row of `measure(**key)` for each key. Rows go to a CSV file, and none is run twice."""
    output.parent.mkdir(parents=True, exist_ok=True)
    for key in keys:
        done = pd.read_csv(output, dtype=str)[list(key)].values.tolist() if output.exists() else []
        if list(map(str, key.values())) not in done:
            row = pd.DataFrame([key | measure(**key)])
            row.to_csv(output, mode="a", header=not output.exists(), index=False)
    return pd.read_csv(output)
