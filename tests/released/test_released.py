"""What the releases saved keeps opening, whole, and never gives other numbers."""

import json
import re
import shutil
import zipfile
from pathlib import Path

import arviz
import numpy as np
import pytest
import record
import record_format2
import record_format3
import xarray as xr

import svmc
from svmc.cli import config, main, sources
from svmc.flow import terms

HERE = Path(__file__).parent
RECORDS = {
    version: json.loads(zipfile.Path(HERE / f"format{version}.zip", "numbers.json").read_text())
    for version in (1, 2, 3)
}
FITS = {
    f"{version}/{path}": recorded if version > 1 else {"numbers": recorded}
    for version, records in RECORDS.items()
    for path, recorded in records.items()
}
FLOWS = ["2/pair.nc", "2/run/posterior.nc", "3/forecast/posterior.nc"]
ESS, RHAT = 4, 5  # columns of a recorded summary
AGAIN = re.escape("svmc.fit(svmc.Flow(") + r"(K=2)?\), old\.panel\)"


@pytest.fixture(autouse=True)
def among_the_saved_results(tmp_path, monkeypatch):
    for version in RECORDS:
        shutil.unpack_archive(HERE / f"format{version}.zip", tmp_path / str(version))
    monkeypatch.chdir(tmp_path)


def saved_again(path):
    svmc.load(path).save("again.nc")
    with xr.open_datatree("again.nc") as tree:
        assert tree.attrs["svmc_format"] == 4
    return svmc.load("again.nc")


def shown(fit):
    """What a fit of Flow shows without its model."""
    found = {"summary": fit.summary()[["mean", "sd", "2.5%", "97.5%", "ess_bulk", "r_hat"]]}
    for group in ("posterior", "sample_stats"):
        found |= {f"{group}/{name}": x[:, :3] for name, x in fit.idata[group].data_vars.items()}
    return found


def assert_as_recorded(found, path):
    """Formats 1 and 2 were recorded with another ESS, and with an R-hat of fewer quantities."""
    recorded = FITS[path]["numbers"]
    if path in FLOWS:
        recorded = {k: x for k, x in recorded.items() if k.startswith(("summ", "post", "sample"))}
    for name, expected in recorded.items():
        got, expected = np.array(found[name], float), np.array(expected, float)
        if name == "summary" and not path.startswith("3"):
            assert not np.any(got[:, RHAT] < expected[:, RHAT] - 1e-4)
            got, expected = got[:, :ESS], expected[:, :ESS]
        np.testing.assert_allclose(got, expected, rtol=1e-4, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("path", FITS)
def test_a_saved_fit_gives_the_same_numbers_and_is_saved_again_as_format_4(path):
    opened, again = svmc.load(path), saved_again(path)
    assert (again.model, again.verdict) == (opened.model, opened.verdict)
    assert again.summary().equals(opened.summary())
    if "words" in FITS[path]:
        assert record_format2.words(again) == FITS[path]["words"]
    numbers = record_format2.modes_numbers if "modes" in path else record.numbers
    assert_as_recorded(shown(again) if path in FLOWS else numbers(again), path)


def test_the_ess_of_a_saved_fit_is_arvizs():
    opened = svmc.load("1/ivm.nc")
    expected = arviz.ess(opened.idata.posterior["nu"].to_dataset())["nu"]
    found = opened.summary().filter(like="nu", axis=0)["ess_bulk"]
    np.testing.assert_allclose(found, expected, 1e-4)


@pytest.mark.parametrize("path", FLOWS)
def test_an_earlier_flow_computes_nothing_new_and_says_how_to_fit_it_again(path):
    old = saved_again(path)
    moves = svmc.extract([[5, 3, 2]], [[4, 3, 3]])
    for call in (
        old.forecast,
        old.findings,
        old.membership,
        lambda: old.score(moves),
        lambda: old.nowcast("3/reported.csv"),
        lambda: old.predict(record.X),
        lambda: svmc.plots.report.write_report(old, "report.html"),
    ):
        with pytest.raises(svmc.InputError, match=AGAIN):
            call()
    assert old.verdict in repr(old) and "svmc.fit(" in old._repr_html_()


def test_the_panel_of_an_earlier_flow_is_the_one_that_was_fitted():
    for path in FLOWS[1:]:
        table = svmc.read_panel(f"{path[0]}/panel.csv", unit="unit", period="year")
        panel = saved_again(path).panel
        assert panel.to_frame().equals(table.to_frame())
        assert panel.next_periods(2) == table.next_periods(2)
        np.testing.assert_array_equal(panel.times, table.times)
    assert {column.heading for column in panel.side.columns} > {"region", "income", "price"}


def test_other_terms_change_nothing_that_an_old_file_shows(monkeypatch):
    changed = {"new": terms.MEAN["trend"]} | dict(reversed(terms.MEAN.items()))
    del changed["jump"]
    monkeypatch.setitem(terms.REGRESSIONS, "mean", changed)
    for path in FLOWS:
        assert_as_recorded(shown(svmc.load(path)), path)


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_folders_of_format_1_are_finished_and_can_be_used(monkeypatch, capsys):
    monkeypatch.chdir("1")
    before = {path: path.read_bytes() for path in Path().rglob("posterior.nc")}
    ranking = Path("sweep/comparison.csv").read_text().splitlines()
    for name, words in record.COMMANDS.items():
        # The last bits of simulated data depend on the processor, so the saved hash is replaced.
        keys = [word for word in words if "=" in word]
        here = sources.split(config.compose("fit", keys, sweep=True)[0]["data"]).hash
        for path in [*Path(name).rglob("config.yaml"), *Path(name).rglob("summary.json")]:
            path.write_text(re.sub(r"\b[0-9a-f]{64}\b", here, path.read_text()))
        assert main(words) == 0
    assert "2 jobs, 2 already finished" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in Path().rglob("posterior.nc")} == before
    now = Path("sweep/comparison.csv").read_text().splitlines()
    assert [line.split(",")[:6] for line in now] == [line.split(",")[:6] for line in ranking]
    assert main(["predict", "run"]) == 0 and Path("run/predictions.csv").exists()


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("2/run", record_format2.COMMAND),
        ("3/forecast", [*record_format3.COMMANDS["forecast"], "output=forecast"]),
    ],
)
def test_the_folder_of_an_earlier_flow_keeps_all_that_it_has(folder, words, monkeypatch, capsys):
    version, name = folder.split("/")
    monkeypatch.chdir(version)
    before = files_in(name)
    assert main(words) == 0
    assert re.search(f"(?s)already finished.*{AGAIN}", capsys.readouterr().out)
    assert main(["report", name]) == main(["nowcast", name, "reported=panel.csv"]) == 2
    assert re.search(AGAIN, capsys.readouterr().err)
    assert files_in(name).items() >= before.items()


def test_the_folder_of_an_earlier_flow_is_not_reused_with_another_calendar(monkeypatch, capsys):
    monkeypatch.chdir("2")
    assert main([*record_format2.COMMAND, "data.calendar=[2000,2002,2003,2004,2005]"]) == 2
    assert "other data" in capsys.readouterr().err


def test_a_folder_of_format_3_is_finished(monkeypatch, capsys):
    monkeypatch.chdir("3")
    before = files_in("run")
    assert main([*record_format3.COMMANDS["run"], "output=run", "report=false"]) == 0
    assert "already finished" in capsys.readouterr().out
    assert files_in("run").items() >= before.items()


@pytest.mark.parametrize("path", ["1/ivm.npz", "2/checkpoint.npz", "3/checkpoint.npz"])
def test_an_earlier_checkpoint_starts_afresh_and_says_so(path, caplog):
    saved = svmc.load("1/ivm.nc")
    fit = svmc.fit(saved.model, saved.data, checkpoint=path, **record_format2.SHORT)
    assert "starts afresh" in caplog.text
    assert fit.summary().equals(svmc.fit(saved.model, saved.data, **record_format2.SHORT).summary())
