"""What the tests of the command line share. Fits reuse one shape, since compiling is slow."""

import json
import os
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from svmc.cli import main

ROOT = Path(__file__).parents[2]
SHORT = ["sampler.chains=2", "sampler.warmup=25", "sampler.draws=25", "report=false"]
TINY = ["data=simulated", "data.n=60", "model=iv", *SHORT]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@cache
def _unbroken():
    folder = tempfile.TemporaryDirectory()
    succeeds("fit", *TINY, f"output={folder.name}")
    return folder


def unbroken():
    """The folder of a finished run of `TINY`. Copy it before changing it."""
    return Path(_unbroken().name)


def environment():
    return os.environ | {"PYTHONPATH": str(ROOT)}


def succeeds(*words):
    assert main([str(word) for word in words]) == 0


def refusal(capsys, *words):
    """The one message of a command that must exit with status 2."""
    capsys.readouterr()
    assert main([str(word) for word in words]) == 2
    message = capsys.readouterr().err
    assert message.startswith("svmc: ")
    assert "Traceback" not in message
    return message


def summary(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((folder / "summary.json").read_text(), parse_constant=refuse)


def assert_same_draws(folder, other):
    ours, theirs = (xr.load_dataset(f / "posterior.nc", group="sampler") for f in (folder, other))
    xr.testing.assert_identical(ours, theirs)
    assert summary(folder)["score"] == summary(other)["score"]


def write_panel(path, headings="unit,year,a,b,c,d", years=(2000, 2010, 2020)):
    counts = np.random.default_rng(0).integers(5, 500, (60, len(years), 4))
    rows = [
        ",".join(map(str, [f"{unit:03}", year, *counts[unit, t]]))
        for unit in range(60)
        for t, year in enumerate(years)
    ]
    Path(path).write_text("\n".join([headings, *rows]), encoding="utf-8")
