"""Running a study as sweeps of `svmc fit -m`, which resume and can go to a cluster."""

import argparse
import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd

from svmc.cli import main
from svmc.cli.config import LAUNCHER_WORD, compose, flatten
from svmc.cli.folder import Folder
from svmc.cli.job import folder_name

QUICK = {"chains": 2, "warmup": 25, "draws": 25}
FAILED = "not converged"


def add_sizes(options: argparse.ArgumentParser) -> None:
    options.add_argument("--quick", action="store_true", help="tiny, to show that it runs")
    options.add_argument("--full", action="store_true", help="the sampler's default settings")
    for name in QUICK:
        options.add_argument(f"--{name}", type=int)


def sizes(arguments: argparse.Namespace) -> dict[str, int]:
    """The sampler's settings that those options give."""
    given = {name: n for name in QUICK if (n := getattr(arguments, name)) is not None}
    return {} if arguments.full else QUICK if arguments.quick else given


def add_options(options: argparse.ArgumentParser) -> None:
    add_sizes(options)
    options.add_argument("--output", type=Path, default=Path("runs/studies"))
    options.add_argument(
        "--set", nargs="+", default=[], metavar="KEY=VALUE", help="such as hydra/launcher=slurm_cpu"
    )


def settings(arguments: argparse.Namespace) -> list[str]:
    """The words that those options add to every sweep."""
    return [f"sampler.{name}={n}" for name, n in sizes(arguments).items()] + arguments.set


def each(key: str, values: Iterable) -> str:
    """The word that sweeps a key over these values."""
    return f"{key}=" + ",".join(repr(str(x) if isinstance(x, Path) else x) for x in values)


def sweep(output: Path, *words: str) -> pd.DataFrame:
    """A row for each job of this sweep: its settings by key, its folder, status and scores."""
    with redirect_stdout(sys.stderr):
        if status := main(["fit", "-m", "report=false", f"output='{output}'", *words]):
            sys.exit(status)
    rows = []
    for config in compose("fit", [w for w in words if not LAUNCHER_WORD.match(w)], sweep=True):
        folder = Folder(output / folder_name(config))
        summary = folder.summary()
        assert summary is not None
        found = {key: summary[key] for key in ("status", "n_test", "pointwise")}
        rows.append(flatten(config) | summary["score"] | found | {"folder": folder})
    return pd.DataFrame(rows)
