import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli_support import (
    SHORT,
    TINY,
    in_an_empty_folder,  # noqa: F401
    refusal,
    succeeds,
    summary,
    unbroken,
    write_panel,
)

import svmc
from svmc.cli import config, sources

FILE = ["data.path=é, $1.csv", "data.unit=tract id", "data.period=año"]
MOVES = [*FILE, "data.start=2000", "data.end=next", "data.merge=[2,1,1]"]
HEADINGS = "tract id,año,<$10k,$10k-$15k,=c,d"


def test_a_table_becomes_a_run_a_report_and_predictions(capsys):
    write_panel("é, $1.csv", HEADINGS)
    with open("é, $1.csv", "a") as file:
        file.write("\nlone,2000,1,2,3,4")
    succeeds("fit", *MOVES, *SHORT, "model=ivm", "report=true", "output=my run")
    printed, run = capsys.readouterr().out, Path("my run")
    fit, numbers = svmc.load(run / "posterior.nc"), summary(run)
    for expected in ("'<$10k to $10k-$15k'", "absent from a period: 1", fit.verdict, "elpd"):
        assert expected in printed
        assert expected in (run / "run.log").read_text()
    assert "my run" in printed
    assert "54 moves among 3 parts, from 2000 to 2010" in (run / "report.html").read_text()
    assert (numbers["n_train"], numbers["n_test"]) == (54, 6)
    assert numbers["dropped"] == {"absent from a period": 1}
    assert fit.record["config"]["data"]["merge"] == [2, 1, 1]
    assert fit.record["notes"] == numbers["notes"]
    panel = svmc.read_panel("é, $1.csv", unit="tract id", period="año").merge([2, 1, 1])
    test = panel.moves(2000, 2010).split(0.1, seed=0)[1]
    assert numbers["score"]["elpd"] == pytest.approx(fit.score(test).elpd)
    members = pd.read_csv(run / "memberships.csv", dtype={"unit": str})
    assert sorted(members["unit"]) == [f"{unit:03}" for unit in range(60)]
    assert set(members["unit"][members["held_out"]]) == set(test.units)
    np.testing.assert_allclose(members.filter(like="membership").sum(axis=1), 1, atol=0.002)

    Path("raw.csv").write_text("d,=c,<$10k,$10k-$15k\n2,3,1,4\n1,,1,1\n6,2,1,1")
    Path("merged.csv").write_text("name,<$10k to $10k-$15k,=c,d\nx,.5,.3,.2\ny,.2,.2,.6")
    succeeds("predict", run, "data.path=raw.csv")
    assert "Set aside 1 row" in capsys.readouterr().out
    succeeds("predict", run, "data.path=merged.csv", "data.unit=name", "output=p.csv")
    raw, merged = pd.read_csv(run / "predictions.csv"), pd.read_csv("p.csv")
    assert (list(raw["row"]), list(merged["name"])) == ([2, 2, 4, 4], list("xxyy"))
    pd.testing.assert_frame_equal(raw.iloc[:, 1:], merged.iloc[:, 1:])
    assert "'=c" in raw
    mean = fit.mean_direction([[5, 3, 2], [2, 2, 6]]).mean(["chain", "draw"])
    mean = mean.transpose("location", ...).values.reshape(4, 2)
    unit = mean / np.linalg.norm(mean, axis=1, keepdims=True)
    np.testing.assert_allclose(raw[["direction_1", "direction_2"]], unit, atol=1e-6)
    np.testing.assert_allclose(
        raw[[f"change in {p}" for p in panel.parts]].sum(axis=1), 0, atol=1e-9
    )
    np.testing.assert_allclose(raw.groupby("row")["weight"].sum(), 1, atol=1e-6)
    assert (raw["change in d 2.5%"] < raw["change in d 97.5%"]).all()
    Path("short.csv").write_text("d,=c\n1,2")
    assert "no column '<$10k'" in refusal(capsys, "predict", run, "data.path=short.csv")


def test_report_rebuilds_a_run(monkeypatch):
    written = []
    monkeypatch.setattr("svmc.plots.report.page", lambda _, **k: written.append(k) or "the page")
    succeeds("report", shutil.copytree(unbroken(), "run"))
    score = summary(unbroken())["score"] | {"n_train": 54, "n_test": 6}
    score["baseline"] = summary(unbroken())["baseline"]
    assert written == [{"score": score}] and Path("run/report.html").read_text() == "the page"


def test_no_holdout_scores_by_leave_one_out(capsys):
    succeeds("fit", *TINY, "data.n=54", "data.holdout=0")
    (run,) = Path("runs").iterdir()
    numbers = summary(run)
    assert (numbers["n_test"], numbers["score"]["method"]) == (0, "leave-one-out")
    assert numbers["score"]["elpd"] == pytest.approx(sum(numbers["pointwise"]))
    assert len(numbers["pointwise"]) == 54 and numbers["baseline"]["lead"] == 0
    succeeds("compare", "runs")
    assert "Best: " in capsys.readouterr().out


def test_extract_reads_a_file_for_each_period():
    write_panel("all.csv")
    table = pd.read_csv("all.csv", dtype=str)
    for year, rows in table.groupby("year"):
        rows.drop(columns="year").to_csv(f"año {year}.csv", index=False)
    succeeds("extract", "data.path={2000:año 2000.csv,2010:año 2010.csv}", "data.unit=unit")
    written = pd.read_csv("moves.csv", dtype={"unit": str})
    moves = svmc.read_panel("all.csv", unit="unit", period="year").moves(2000, 2010)
    assert list(written["unit"]) == list(moves.units)
    expected = np.c_[moves.locations, moves.angles, moves.directions, moves.distance]
    np.testing.assert_allclose(written.iloc[:, 1:], expected, atol=1e-12)


@pytest.mark.parametrize("parts", [3, 6])
def test_a_simulated_table_reads_back_to_the_same_directions(parts):
    succeeds("simulate", "model=ivm", "data.n=60", f"data.parts={parts}", "seed=3")
    drawn = svmc.simulate(svmc.IVM(2), 60, parts=parts, seed=3)
    words = ["data.path=simulated.csv", "data.unit=unit", "data.period=period"]
    moves = sources.load(config.compose("fit", words)[0]["data"]).moves
    np.testing.assert_allclose(moves.locations, drawn.locations, atol=1e-12)
    np.testing.assert_allclose(moves.directions, drawn.directions, atol=1e-9)
