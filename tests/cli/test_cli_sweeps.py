import copy
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli_support import (
    SHORT,
    TINY,
    assert_same_draws,
    in_an_empty_folder,  # noqa: F401
    refusal,
    succeeds,
    summary,
    unbroken,
    write_panel,
)

from svmc.cli import ranking, sweep
from svmc.cli.folder import Folder
from svmc.plots.report import write_sweep_report
from svmc.results import scores

SWEEP = ["fit", "-m", *TINY, "output=sweep, é"]
ROOT = Path("sweep, é")
JOBLIB = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]


def by_seed(root):
    return {job.config()["seed"]: job.path for job in Folder(root).jobs()}


def test_a_bad_job_is_named_and_a_rerun_does_only_the_rest(capsys):
    message = refusal(capsys, *SWEEP, "seed=0,-1,1")
    jobs = by_seed(ROOT)
    assert f"{jobs[-1].name} failed: seed must be" in message
    assert_same_draws(jobs[0], unbroken())
    logs = [(jobs[seed] / "run.log").read_text() for seed in (0, 1)]

    succeeds(*SWEEP, "seed=2,1,0")
    assert "3 jobs, 2 already finished" in capsys.readouterr().out
    assert logs == [(jobs[seed] / "run.log").read_text() for seed in (0, 1)]
    (jobs[1] / "summary.json").unlink()
    succeeds("report", ROOT)
    for text in (capsys.readouterr().out, (ROOT / "report.html").read_text()):
        assert f"{jobs[-1].name} failed" in text
        assert f"{jobs[1].name} is unfinished" in text
        assert "NOT converged" in text

    table = pd.read_csv(ROOT / "comparison.csv", index_col="name")
    pointwise = {name: np.array(summary(ROOT / name)["pointwise"]) for name in table.index}
    expected = scores.rank({name: scores.Score(0, each) for name, each in pointwise.items()})
    columns = ["elpd", "se", "elpd_diff", "se_diff"]
    pd.testing.assert_frame_equal(table[columns], expected[columns])
    assert sorted(table["seed"]) == [0, 2]


def test_joblib_gives_the_draws_of_a_local_run():
    succeeds(*SWEEP, *JOBLIB)
    assert_same_draws(by_seed(ROOT)[0], unbroken())


def test_a_dead_worker_leaves_the_rest_to_finish(monkeypatch, capsys, tmp_path):
    succeeds(*SWEEP, "seed=range(3)", "output=ready")

    def work(jobs, number):  # copying is far quicker than a fit in each new worker
        config, folder = jobs[number].config, jobs[number].folder
        folder.note("started")
        if config["seed"] == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        shutil.copytree(tmp_path / "ready" / folder.path.name, folder.path, dirs_exist_ok=True)

    monkeypatch.setattr(sweep, "_work", work)
    message = refusal(capsys, *SWEEP, "seed=range(3)", *JOBLIB)
    assert "1 of 3 jobs" in message
    assert f"{by_seed(ROOT)[1].name} failed: A process of it died" in message
    assert sorted(pd.read_csv(ROOT / "comparison.csv")["seed"]) == [0, 2]


def test_periods_are_swept_in_pairs_and_changed_data_are_refused(capsys):
    write_panel("t.csv")
    words = ["fit", "-m", "data.path=t.csv", "data.unit=unit", "data.period=year", "model=iv"]
    words += ["data.merge=[2,1,1]", "data.end=next", *SHORT]
    assert "No period follows 2020" in refusal(capsys, *words, "data.start=2000,2010,2020")
    table = pd.read_csv("runs/sweep/comparison.csv")
    assert list(table["group"]) == ["2000 to 2010", "2010 to 2020"]
    assert list(table["elpd_diff"]) == [0, 0]
    assert list(pd.read_csv("runs/sweep/overall.csv")["moves"]) == [120]
    Path("t.csv").write_text(Path("t.csv").read_text().replace("000,2000,", "000,2000,1"))
    assert "other data" in refusal(capsys, *words, "data.start=2000,2010")


@pytest.fixture
def invent():
    def job(seed, start, n_test, per_move, converged=True, data=""):
        made = copy.deepcopy(summary(unbroken()))
        made["config"]["seed"], made["score"]["elpd"] = seed, n_test * per_move
        sizes = {"n_train": 9 * n_test, "n_test": n_test, "pointwise": [per_move] * n_test}
        periods = {"periods": [start, start + 1], "data_hash": f"{data}{start}"}
        del made["status"]  # as in format 1
        return made | sizes | periods | {"converged": converged}

    return job


def test_the_best_overall_is_weighted_by_observations(invent):
    jobs = [invent(0, 1, 10, -1), invent(1, 1, 10, -2), invent(2, 1, 10, -3)]
    jobs += [invent(0, 2, 30, -2), invent(1, 2, 30, -1.5, converged=False)]
    table, overall, notes = ranking.rank(dict(zip("abcde", jobs, strict=True)))
    assert list(table["name"]) == list("abced")
    assert list(overall["settings"]) == ["seed=1", "seed=0"]
    assert list(overall["elpd_per_move"]) == [-1.625, -1.75]
    assert notes[1] == "Best for 1 to 2: seed=0 (a)."
    assert all("The best that is usable is seed=0" in note for note in notes[2:4])
    assert notes[4].endswith("seed=2.")


def test_a_winner_with_several_modes_is_usable(invent):
    best = invent(0, 1, 10, -1, converged=False) | {"status": "several modes"}
    assert ranking.rank({"a": best, "b": invent(1, 1, 10, -2)}).notes == [
        "Best for 1 to 2: seed=0 (a)."
    ]


def test_scores_on_different_data_are_never_compared(invent):
    jobs = {"a": invent(0, 1, 10, -1, data="old"), "b": invent(1, 1, 10, -2, data="new")}
    table, overall, _ = ranking.rank(jobs)
    assert table["group"].is_unique
    assert list(table["elpd_diff"]) == [0, 0]
    assert overall.empty


def test_a_model_that_is_not_of_directions_is_ranked_apart(invent):
    jobs = {"a": invent(0, 1, 10, -1), "b": invent(1, 1, 10, 5) | {"scores_directions": False}}
    assert list(ranking.rank(jobs).table["group"]) == ["1 to 2", "1 to 2, models not of directions"]


def test_forecasts_share_the_ranking_and_the_report(invent):
    def forecast(seed, horizon, energies):
        made = invent(seed, 1, 0, 0)
        made["config"] |= {"horizon": horizon, "origins": len(energies)}
        rows = [dict.fromkeys(ranking.BACKTEST, 0.9) | {"energy": each} for each in energies]
        return made | {"backtest": rows}

    jobs = [forecast(0, 1, [0.1, 0.5]), forecast(1, 1, [0.2, 0.3]), forecast(0, 2, [])]
    table, _, notes = ranking.rank(dict(zip("abcd", [*jobs, invent(0, 2, 10, -1)], strict=True)))
    assert list(table["name"]) == list("bacd") and list(table["energy"][:2]) == [0.25, 0.3]
    assert notes[1] == "Best for 1 to 2, horizon 1, origins 2: seed=1 (b)."
    assert "no backtest" in notes[2]
    write_sweep_report(table, "report.html", notes=notes)
    page = Path("report.html").read_text()
    assert "0.250 (0.900)" in page and "Energy score" in page and "SE of difference" in page
