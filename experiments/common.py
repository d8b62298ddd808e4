"""What the studies share: their command line, the real panels and Markdown tables."""

import argparse
import logging
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd

import svmc

# The file, its column of units, how its parts are merged, and the two periods.
PAIRS = {
    "la3": ("la_tracts_income16.csv", "tract", [12, 3, 1], 2000, 2018),
    "la6": ("la_tracts_income16.csv", "tract", [4, 5, 3, 2, 1, 1], 2000, 2018),
    "election": ("us_county_president.csv", "county", None, 2008, 2012),
    "employment": ("country_employment.csv", "country", None, 1995, 2015),
    "county_ages": (None, None, None, 1985, 1986),
}


def real_moves(folder: Path, name: str) -> svmc.Moves:
    file, unit, merge, start, end = PAIRS[name]
    panel = svmc.read_panel(folder / file, unit=unit, period="year") if file else svmc.county_ages()
    return (panel.merge(merge) if merge else panel).moves(start, end)


def parser(description: str | None) -> argparse.ArgumentParser:
    """Also quietens the log, since the tables report convergence."""
    logging.getLogger("svmc").setLevel(logging.ERROR)
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def markdown(table: pd.DataFrame, floats: str = "{:.4g}") -> str:
    """Write out the columns of `table`, with gaps left blank."""
    cells = [
        [floats.format(x) if isinstance(x, float) else str(x) for x in row]
        for row in table.astype(object).fillna("").values
    ]
    rows = [list(map(str, table.columns)), ["---"] * table.shape[1], *cells]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) + "\n"


def in_fresh_process(function: Callable, *arguments: Any, **named: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **named).result()
