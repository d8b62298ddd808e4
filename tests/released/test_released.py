"""What the last release offered, and what it saved, keep working."""

import json
import re
import shlex
import shutil
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import record

import svmc
from svmc.cli import config, main

HERE = Path(__file__).parent
MANUAL = (HERE / "manual.txt").read_text()
PAGES = dict(page.split("\n", 1) for page in MANUAL.split("\n## ")[1:])
NUMBERS = json.loads(zipfile.Path(HERE / "format1.zip", "numbers.json").read_text())


def blocks(language, text):
    return re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.M | re.S)


def still_in_the_manual(page):
    """Then test_docs runs it."""
    paths = [HERE.parents[1] / page, HERE.parents[1] / "docs" / page]
    today = "".join(path.read_text() for path in paths if path.exists())
    return all(code in today for code in blocks("python", PAGES[page]))


@pytest.fixture(autouse=True)
def among_the_saved_results(tmp_path, monkeypatch):
    shutil.unpack_archive(HERE / "format1.zip", tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if not still_in_the_manual(page)])
def test_examples_that_the_manual_has_dropped_still_run(page, monkeypatch):
    monkeypatch.setattr(svmc, "fit", partial(svmc.fit, warmup=25, draws=25))
    namespace = {}
    for code in blocks("python", PAGES[page]):
        exec(compile(code, page, "exec"), namespace)
    assert "svmc" in namespace


@pytest.mark.parametrize("line", "".join(blocks("sh", MANUAL)).splitlines())
def test_the_manuals_commands_are_still_understood(line):
    words = shlex.split(line)
    command, *words = words[words.index("svmc") + 1 :]
    assert main([command, "--help"]) == 0
    if keys := [word for word in words if "=" in word and not word.startswith("hydra")]:
        assert config.compose(command, keys, sweep="-m" in words)


@pytest.mark.parametrize("path", NUMBERS)
def test_a_saved_fit_gives_the_same_numbers(path):
    opened = svmc.load(path)
    opened.save("again.nc")
    found = record.numbers(opened)
    for name, expected in NUMBERS[path].items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-4, atol=1e-5, err_msg=name)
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


def test_a_checkpoint_of_the_release_starts_afresh_and_says_so(caplog):
    saved, options = svmc.load("ivm.nc"), {"chains": 2, "warmup": 25, "draws": 20}
    fit = svmc.fit(saved.model, saved.data, checkpoint="ivm.npz", **options)
    assert "starts afresh" in caplog.text
    assert fit.summary().equals(svmc.fit(saved.model, saved.data, **options).summary())
