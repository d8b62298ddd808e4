import base64
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import svmc
from svmc.plots.report import write_report, write_sweep_report


class Page(HTMLParser):
    """What a browser would show: the text, the tags, the links and the text of each figure."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.links, self.figures = "", set(), [], {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_data(self, data):
        self.text += data

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        attrs = dict(attrs)
        if "href" in attrs:
            self.links.append(attrs["href"])
        if "src" in attrs:
            svg = base64.b64decode(attrs["src"].removeprefix("data:image/svg+xml;base64,"))
            self.figures[attrs["alt"]] = list(ElementTree.fromstring(svg).itertext())


def test_a_report_leads_with_findings_and_keeps_names_as_text(drift, tmp_path):
    data = drift.data
    dropped = pd.DataFrame({"unit": ["<i>007"], "reason": ["zero total"]})
    rows = (np.full(180, 0.01), np.arange(180), dropped)
    moves = svmc.Moves(data.locations, data.directions, *rows, parts=data.parts)
    fit = replace(drift, data=moves, record=drift.record | {"notes": ["<i>"], "config": {"a": 1}})
    settings = dict(plt.rcParams)
    score = {"joint": -3.0, "elpd": -12.34, "se": 1.0, "n_test": 20}
    write_report(fit, tmp_path / "report.html", score=score)
    assert dict(plt.rcParams) == settings and not plt.get_fignums()

    page = Page(tmp_path / "report.html")
    lead = page.text[: page.text.index("Figures")]
    assert fit.verdict in lead and all(finding in lead for finding in fit.findings())
    assert all(words in page.text for words in [*data.parts, "zero total", "<i>007", "-12.3"])
    assert not page.tags & {"script", "i", "link"} and page.links == ["#data"]
    assert set(data.parts) <= set(page.figures["What rises and what falls"])
    assert "$10k-$15k" in page.figures["Where component 0 leads"]


def test_a_spare_component_gets_a_caution_and_no_figure(six_parts, tmp_path):
    write_report(six_parts, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert six_parts.cautions[0] in page.text
    fields = [title for title in page.figures if title.startswith("Where")]
    assert fields == [f"Where component {np.argmin(six_parts.spare)} leads"]


def test_directions_on_a_line_still_get_a_report(fit_angles, tmp_path):
    fit = fit_angles(np.arange(180), np.random.default_rng(0).vonmises(0, 5, 180))
    write_report(fit, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "points along (1.00" in page.text
    assert "Observed directions" in page.figures and "Observed moves" not in page.figures


def test_a_sweep_ranks_each_group_apart(turning, tmp_path):
    table = pd.DataFrame(
        {
            "name": ["0", "job #1", "javascript:2"],
            "settings": ["K=2", "<b>$K$=1", ""],
            "group": ["x", "x", "y"],
            "elpd": [-10, -14, np.nan],
            "elpd_diff": [0, -4, np.nan],
            "converged": [True, False, True],
        }
    ).assign(se=1.0, se_diff=0.5, joint=-9.0, seconds=3.0)
    write_sweep_report(table, tmp_path / "report.html", notes=["K=2 wins."], best=turning)
    page = Page(tmp_path / "report.html")
    order = ["K=2 wins.", "toward “b”", "cannot be compared", "<b>$K$=1"]
    assert sorted(order, key=page.text.index) == order
    assert page.links == [f"./{job}/report.html" for job in ("0", "job%20%231", "javascript%3A2")]
    labels = page.figures["Shortfall from the best model"]
    assert {"K=2", "<b>$K$=1", "Not converged"} <= set(labels)

    write_sweep_report(table.drop(columns="settings")[2:], tmp_path / "report.html")
    assert not Page(tmp_path / "report.html").figures
