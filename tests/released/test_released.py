"""What the releases offered, and what they saved, keep working."""

import json
import re
import shlex
import shutil
import zipfile
from functools import partial
from pathlib import Path

import arviz
import numpy as np
import pytest
import record
import record_format2
import record_format3

import svmc
from svmc.cli import config, main

HERE = Path(__file__).parent
ESS, RHAT = 4, 5  # columns of a recorded summary
MANUALS = {version: (HERE / f"manual{version}.txt").read_text() for version in (1, 2)}
PAGES = {
    f"{version}/{name}": text
    for version, manual in MANUALS.items()
    for name, text in (page.split("\n", 1) for page in manual.split("\n## ")[1:])
}
NUMBERS, FORMAT_2, FORMAT_3 = (
    json.loads(zipfile.Path(HERE / f"format{version}.zip", "numbers.json").read_text())
    for version in (1, 2, 3)
)


def blocks(language, text):
    return re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.M | re.S)


def still_in_the_manual(page):
    """Then test_docs runs it."""
    name = Path(page).name
    paths = [HERE.parents[1] / name, HERE.parents[1] / "docs" / name]
    today = "".join(path.read_text() for path in paths if path.exists())
    return all(code in today for code in blocks("python", PAGES[page]))


@pytest.fixture(autouse=True)
def among_the_saved_results(tmp_path, monkeypatch):
    shutil.unpack_archive(HERE / "format1.zip", tmp_path)
    shutil.unpack_archive(HERE / "format2.zip", tmp_path / "format2")
    shutil.unpack_archive(HERE / "format3.zip", tmp_path / "format3")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if not still_in_the_manual(page)])
def test_examples_that_the_manual_has_dropped_still_run(page, monkeypatch):
    monkeypatch.setattr(svmc, "fit", partial(svmc.fit, warmup=25, draws=25))
    namespace = {}
    for code in blocks("python", PAGES[page]):
        exec(compile(code, page, "exec"), namespace)
    assert "svmc" in namespace


@pytest.mark.parametrize(
    "line", dict.fromkeys("".join(blocks("sh", "".join(MANUALS.values()))).splitlines())
)
def test_the_manuals_commands_are_still_understood(line):
    words = shlex.split(line)
    command, *words = words[words.index("svmc") + 1 :]
    assert main([command, "--help"]) == 0
    if keys := [word for word in words if "=" in word and not word.startswith("hydra")]:
        assert config.compose(command, keys, sweep="-m" in words)


def assert_as_recorded(found, recorded):
    """But for two corrections to the summary, which make its diagnostics ArviZ's.

    The ESS of short runs differed. And a row's R-hat now covers its average over the locations too,
    which can only raise it.
    """
    for name, expected in recorded.items():
        got, expected = np.array(found[name], float), np.array(expected, float)
        if name == "summary":
            raised = got[:, RHAT] > expected[:, RHAT] + 1e-4
            assert raised.sum() <= 2
            got[raised, RHAT], got[:, ESS] = expected[raised, RHAT], expected[:, ESS]
        np.testing.assert_allclose(got, expected, rtol=1e-4, atol=1e-5, err_msg=name)


def test_the_ess_of_a_saved_fit_is_arvizs():
    opened = svmc.load("ivm.nc")
    expected = arviz.ess(opened.idata.posterior["nu"].to_dataset())["nu"]
    np.testing.assert_allclose(
        opened.summary().filter(like="nu", axis=0)["ess_bulk"], expected, 1e-4
    )


@pytest.mark.parametrize("path", NUMBERS)
def test_a_saved_fit_gives_the_same_numbers(path):
    opened = svmc.load(path)
    opened.save("again.nc")
    found = record.numbers(opened)
    assert_as_recorded(found, NUMBERS[path])
    assert svmc.load("again.nc").summary().equals(opened.summary())


def test_run_folders_are_finished_and_can_be_used(capsys):
    before = {path: path.read_bytes() for path in Path().rglob("posterior.nc")}
    ranking = Path("sweep/comparison.csv").read_text().splitlines()
    for name, words in record.COMMANDS.items():
        here = data_hash(words)
        for path in [*Path(name).rglob("config.yaml"), *Path(name).rglob("summary.json")]:
            path.write_text(re.sub(r"\b[0-9a-f]{64}\b", here, path.read_text()))
        assert main(words) == 0
    assert "2 jobs, 2 already finished" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in Path().rglob("posterior.nc")} == before
    now = Path("sweep/comparison.csv").read_text().splitlines()
    assert [line.split(",")[:6] for line in now] == [line.split(",")[:6] for line in ranking]
    assert main(["predict", "run"]) == 0 and Path("run/predictions.csv").exists()


def data_hash(words):
    """The last bits of simulated data depend on the processor, so the saved hash is replaced."""
    from svmc.cli import sources

    keys = [word for word in words if "=" in word]
    return sources.split(config.compose("fit", keys, sweep=True)[0]["data"]).hash


@pytest.mark.parametrize("path", FORMAT_2)
def test_a_fit_of_format_2_gives_the_same_numbers_forecasts_and_modes(path):
    (opened := svmc.load(f"format2/{path}")).save("again.nc")
    again = svmc.load("again.nc")
    assert again.model == opened.model and again.summary().equals(opened.summary())
    assert record_format2.words(opened) == record_format2.words(again) == FORMAT_2[path]["words"]
    assert_as_recorded(record_format2.numbers(again), FORMAT_2[path]["numbers"])


def test_a_forecasts_folder_of_format_2_is_finished_and_gets_its_report(monkeypatch, capsys):
    monkeypatch.chdir("format2")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    assert main(record_format2.COMMAND) == 0
    assert "already finished" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in before} == before
    assert "The average unit in 2007" in Path("run/report.html").read_text()


@pytest.mark.parametrize("path", FORMAT_3)
def test_a_fit_of_format_3_gives_the_same_numbers_nowcasts_and_modes(path, monkeypatch):
    monkeypatch.chdir("format3")
    opened = svmc.load(path)
    assert record_format2.words(opened) == FORMAT_3[path]["words"]
    found = record_format3.numbers(opened)
    for name, expected in FORMAT_3[path]["numbers"].items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-4, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("name", record_format3.COMMANDS)
def test_a_folder_of_format_3_is_finished(name, monkeypatch, capsys):
    monkeypatch.chdir("format3")
    before = {path: path.read_bytes() for path in Path(name).iterdir()}
    assert main([*record_format3.COMMANDS[name], f"output={name}", "report=false"]) == 0
    assert "already finished" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in before} == before


def test_a_checkpoint_of_format_3_starts_afresh_and_says_so(caplog):
    saved = svmc.load("format3/svmc.nc")
    model, options = saved.model.updated(mu=None), record_format3.SHORT
    fit = svmc.fit(model, saved.data, checkpoint="format3/checkpoint.npz", **options)
    assert "starts afresh" in caplog.text
    assert fit.summary().equals(svmc.fit(model, saved.data, **options).summary())


def test_a_checkpoint_of_format_2_resumes_or_starts_afresh_and_says_so(caplog):
    caplog.set_level("INFO", "svmc")
    data, path = svmc.load("format2/modes.nc").data, "format2/checkpoint.npz"
    fit = svmc.fit(svmc.IVM(2), data, checkpoint=path, **record_format2.SHORT)
    assert "starts afresh" in caplog.text or "Resuming" in caplog.text
    assert fit.idata.posterior["weight"].shape == (2, 20, 2)


def test_a_checkpoint_of_format_1_starts_afresh_and_says_so(caplog):
    saved, options = svmc.load("ivm.nc"), {"chains": 2, "warmup": 25, "draws": 20}
    fit = svmc.fit(saved.model, saved.data, checkpoint="ivm.npz", **options)
    assert "starts afresh" in caplog.text
    assert fit.summary().equals(svmc.fit(saved.model, saved.data, **options).summary())
