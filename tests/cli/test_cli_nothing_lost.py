import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli_support import (
    SHORT,
    TINY,
    assert_same_draws,
    environment,
    in_an_empty_folder,  # noqa: F401
    refusal,
    succeeds,
    summary,
    unbroken,
    write_panel,
)

import svmc
from svmc.cli import main
from svmc.cli.folder import Folder
from svmc.data.history import History
from svmc.inference.mcmc import run as runs
from svmc.results.saved_data import fingerprint

FIT = ["fit", *TINY, "output=run"]
RUN = Path("run")

# Runs a command, saving after every chunk, and is killed just before a file would be put in place.
KILLED = """
import os, signal, sys
from svmc.cli import main
from svmc.inference.mcmc import checkpoint

checkpoint.INTERVAL, checkpoint.MOST_TIME = 0, float("inf")
name, count, seen = sys.argv[1], int(sys.argv[2]), []

def hook(event, arguments):
    if event == "os.rename" and os.path.basename(arguments[1]).startswith(name):
        seen.append(event)
        if len(seen) == count:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(hook)
main(sys.argv[3:])
"""


def contents(folder):
    return {
        p.name: p.read_bytes() for p in folder.iterdir() if p.suffix in (".nc", ".json", ".yaml")
    }


def test_a_run_killed_at_several_points_resumes_to_the_same_draws(capsys):
    for point in (["checkpoint", "3"], ["summary.json", "1"]):
        done = subprocess.run([sys.executable, "-c", KILLED, *point, *FIT], env=environment())
        assert done.returncode == -signal.SIGKILL
        assert list(RUN.glob(".*.partial"))
        assert not (RUN / "summary.json").exists()
    succeeds(*FIT)
    assert (RUN / "run.log").read_text().count("Resuming after") == 2
    assert_same_draws(RUN, unbroken())
    assert not [*RUN.glob(".*.partial"), *RUN.glob("checkpoint*")]


def stop_after_a_chunk(monkeypatch, number):
    advance, calls = runs.advance, []

    def interrupted(*arguments, **options):
        calls.append(None)
        if len(calls) == 2:
            signal.raise_signal(number)
        return advance(*arguments, **options)

    monkeypatch.setattr(runs, "advance", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(FIT) == 128 + number
    finally:
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR2])
def test_a_signal_checkpoints(monkeypatch, capsys, number):
    stop_after_a_chunk(monkeypatch, number)
    assert "seed=0, not 1" in refusal(capsys, *FIT, "seed=1")
    succeeds(*FIT)
    assert "Resuming after 25 sweeps" in capsys.readouterr().out
    assert_same_draws(RUN, unbroken())


def test_a_cut_off_checkpoint_is_named(monkeypatch, capsys):
    stop_after_a_chunk(monkeypatch, signal.SIGTERM)
    os.truncate(next(RUN.glob("checkpoint*")), 100)
    assert "cut off" in refusal(capsys, *FIT)


def test_other_settings_or_data_need_overwrite(capsys):
    shutil.copytree(unbroken(), RUN)
    succeeds(*FIT)
    assert "already finished" in capsys.readouterr().out
    assert "overwrite=true" in refusal(capsys, *FIT, "seed=1")
    assert "other data" in refusal(capsys, *FIT, "data.seed=1")
    assert "chains" in refusal(capsys, *FIT, "sampler.chains=0", "overwrite=true")
    assert "single run" in refusal(capsys, *FIT, "-m")
    assert contents(RUN) == contents(unbroken())
    succeeds(*FIT, "seed=1", "overwrite=true")
    assert summary(RUN)["seed"] == Folder(RUN).config()["seed"] == 1


def test_a_mistake_does_not_claim_the_folder(capsys):
    assert "chains" in refusal(capsys, *FIT, "sampler.chains=0")
    succeeds(*FIT)


def test_files_of_the_users_own_are_left_alone(capsys):
    Path("config.yaml").write_text("mine: true")
    assert "config.yaml" in refusal(capsys, *FIT, "output=.")
    assert Path("config.yaml").read_text() == "mine: true"


def test_a_busy_folder_is_refused(capsys):
    with Folder(RUN).locked(wait=False):
        assert "Another svmc process" in refusal(capsys, *FIT)


def test_a_full_disk_harms_no_earlier_result(monkeypatch, capsys):
    shutil.copytree(unbroken(), RUN)
    fsync = os.fsync

    def full(descriptor):
        if list(RUN.glob(".*posterior*")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in refusal(capsys, *FIT, "seed=1", "overwrite=true")
    assert contents(RUN) == contents(unbroken())


@pytest.mark.parametrize("name", ["posterior.nc", "summary.json"])
def test_a_cut_off_result_is_named_and_made_again(capsys, name):
    shutil.copytree(unbroken(), RUN)
    os.truncate(RUN / name, 200)
    assert "run is damaged" in refusal(capsys, "compare", ".")
    succeeds(*FIT)
    assert "cut off" in capsys.readouterr().out
    assert_same_draws(RUN, unbroken())


def panel_run(*more):
    words = ["data.path=t.csv", "data.unit=unit", "data.period=year", "data.merge=[2,1,1]"]
    return ["fit", *words, "model=iv", *SHORT, "output=run", *more]


@pytest.mark.parametrize("change", ["codes", "distances"])
def test_other_codes_or_distances_are_other_data(change, capsys):
    write_panel("t.csv", years=(2000, 2010))
    succeeds(*panel_run())
    succeeds("predict", RUN)
    table = pd.read_csv("t.csv", dtype={"unit": str})
    if change == "codes":
        table["unit"] = "1" + table["unit"]
    else:  # the same directions, half as far
        moves = (
            svmc.read_panel(table, unit="unit", period="year").merge([2, 1, 1]).moves(2000, 2010)
        )
        ends = svmc.move(moves.locations, moves.directions, moves.distance / 2)
        table = table.astype(dict.fromkeys("abcd", float))
        table.loc[1::2, list("abcd")] = 1000 * np.c_[ends[:, :1] / 2, ends[:, :1] / 2, ends[:, 1:]]
    table.to_csv("t.csv", index=False)
    assert "other data" in refusal(capsys, *panel_run())
    succeeds(*panel_run("overwrite=true"))
    assert not (RUN / "predictions.csv").exists()
    assert set(pd.read_csv(RUN / "memberships.csv", dtype=str)["unit"]) == set(table["unit"])


def test_another_calendar_has_another_fingerprint():
    write_panel("t.csv")

    def of(**options):
        return fingerprint(
            History.of(svmc.read_panel("t.csv", unit="unit", period="year", **options))
        )

    assert of() == of() != of(calendar={2000: 0, 2010: 1, 2020: 5})


def test_a_missing_result_is_written_again_without_fitting(capsys):
    shutil.copytree(unbroken(), RUN)
    (RUN / "memberships.csv").unlink()
    succeeds(*FIT)
    assert "already finished" in capsys.readouterr().out
    assert (RUN / "memberships.csv").read_text() == (unbroken() / "memberships.csv").read_text()


def test_the_fit_is_saved_before_it_is_scored(monkeypatch):
    monkeypatch.setattr("svmc.results.assessment.assess", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        main(FIT)
    assert (
        svmc.load(RUN / "posterior.nc")
        .summary()
        .equals(svmc.load(unbroken() / "posterior.nc").summary())
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [
        *(
            (f"new/{name}", [*FIT, "output=new", "overwrite=true"])
            for name in ("run.log", "error.txt")
        ),
        ("new/memberships.csv", [*FIT, "output=new", "overwrite=true"]),
        ("jobs/run/memberships.csv", [*FIT, "output=jobs/run", "seed=1", "overwrite=true"]),
        ("jobs/comparison.csv", ["compare", "jobs"]),
        ("jobs/report.html", ["report", "jobs"]),
        ("jobs/run/report.html", ["report", "jobs/run"]),
        ("jobs/run/predictions.csv", ["predict", "jobs/run"]),
        ("night/totals.csv", ["nowcast", "jobs/run", "reported=r.csv", "output=night"]),
        ("moves.csv", ["extract", "data=simulated"]),
    ],
)
def test_no_command_replaces_a_file_of_the_users(name, words, capsys):
    shutil.copytree(unbroken(), "jobs/run")
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("mine")
    message = refusal(capsys, *words)
    assert "svmc did not write it" in message and "overwrite" not in message
    assert Path(name).read_text() == "mine"


def test_no_command_removes_a_file_of_the_users():
    shutil.copytree(unbroken(), "jobs/run")
    names = ["overall.csv", ".lock", ".notes.partial", "run/checkpoint-mine.npz", "run/totals.csv"]
    for name in names:
        Path("jobs", name).write_text("mine")
    succeeds(*FIT, "output=jobs/run", "seed=1", "overwrite=true")
    succeeds("compare", "jobs")
    succeeds("compare", "jobs")
    assert [Path("jobs", name).read_text() for name in names] == ["mine"] * len(names)


def test_a_run_never_replaces_its_own_input(capsys):
    RUN.mkdir()
    write_panel(RUN / "forecast.csv")
    words = ["forecast", "data.path=run/forecast.csv", "data.unit=unit", "data.period=year"]
    for more in ([], ["overwrite=true"]):
        message = refusal(capsys, *words, "output=run", *more)
        assert "being read" in message and "overwrite" not in message
