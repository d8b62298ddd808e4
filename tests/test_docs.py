import re
from functools import partial
from pathlib import Path

import pytest

import svmc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), flags=re.M | re.S)


WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.stem == "forecasts"))
    for page in PAGES
    if examples(page)
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(svmc, "fit", partial(svmc.fit, warmup=25, draws=25))
    namespace = {}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), namespace)
    assert "svmc" in namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
