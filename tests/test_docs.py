import re
import shlex
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import svmc
from svmc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), flags=re.M | re.S)


WITH_EXAMPLES = [
    pytest.param(
        page, id=page.name, marks=[pytest.mark.long] * page.stem.endswith(("casts", "phases"))
    )
    for page in PAGES
    if examples(page)
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(svmc, "fit", partial(svmc.fit, warmup=25, draws=25))
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {}
    for code in examples(page):
        if file := re.match(r"# (\w+\.py)\n", code):
            Path(file[1]).write_text(code)
        else:
            exec(compile(code, page.name, "exec"), namespace)
    for made in namespace.values():
        if isinstance(made, svmc.Fit):
            assert np.isfinite(made.summary()["r_hat"].max())
        if isinstance(made, svmc.Forecast):
            np.testing.assert_allclose(made.draws.sum("part"), 1)
    results = (svmc.Fit, svmc.Panel, svmc.Directions, svmc.Model)
    assert any(isinstance(made, results) for made in namespace.values())


def test_the_commands_for_a_model_of_ones_own_run(tmp_path, monkeypatch):
    page, short = ROOT / "docs/own_models.md", ["chains=2", "warmup=25", "draws=25"]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    Path("mine.py").write_text(examples(page)[0])
    sweep, report = (shlex.split(line)[1:] for line in examples(page, "sh")[0].splitlines())
    assert main([*sweep, "report=false", *(f"sampler.{word}" for word in short)]) == 0
    assert main(report) == 0
    ranking = pd.read_csv("runs/mine/comparison.csv")
    assert sorted(ranking["settings"]) == ["omega=0.5", "omega=0.6"]
    assert ranking["elpd"].notna().all() and ranking["elpd"].is_monotonic_decreasing
    assert "Distance(kernel=SquaredExponential" in Path("runs/mine/report.html").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
