import re

import numpy as np
import pytest
from scipy.stats import vonmises

from svmc.plots import findings
from svmc.results.findings import words as phrases
from svmc.results.findings.subsample import subsample


def test_a_drift_is_named_by_its_source_and_target(drift):
    first, _, third = drift.data.parts
    (sentence,) = findings.sentences(drift)
    assert f"Component 0 (all moves) moves from “{first}” toward “{third}”." in sentence
    assert "over 99% sure" in sentence
    assert "differs by region" not in sentence
    assert ("provisional" in sentence) != drift.converged


def test_the_table_balances_gains_and_losses(drift):
    table = findings.table(drift)
    assert tuple(table["part"]) == drift.data.parts
    assert list(table["finding"][[0, 2]]) == ["lowers", "raises"]
    np.testing.assert_allclose(table["change"], [-1, 0, 1], atol=0.12)
    assert table["change"].sum() == pytest.approx(0, abs=1e-6)
    assert [table["falls"][0], table["rises"][2]] == pytest.approx([1, 1])


def test_a_turning_field_is_described_region_by_region(turning):
    (sentence,) = findings.sentences(turning)
    regions = r"where “b” starts below (\d+)%, it moves toward “c”; elsewhere it moves toward “b”"
    assert abs(int(re.search(regions, sentence)[1]) - 33) <= 5


def test_a_spare_component_is_no_finding(six_parts):
    used, spare = np.argsort(six_parts.spare)
    sentences, table = findings.sentences(six_parts), findings.table(six_parts)
    assert "from “b” toward “e”." in sentences[used]
    assert "is spare" in sentences[spare] and "toward" not in sentences[spare]
    rows = table[table["component"] == spare]
    assert set(rows["finding"]) == {"spare"} and rows["change"].isna().all()


def test_uniform_directions_are_no_finding(fit_angles):
    fit = fit_angles(np.arange(180), np.linspace(0, 2 * np.pi, 180))
    assert "is nearly uniform" in findings.sentences(fit)[0]
    assert set(findings.table(fit)["finding"]) == {"nearly uniform"}


def test_directions_without_parts_are_given_as_a_vector(winds):
    vector = re.search(r"points along \((.+?), (.+?)\)", findings.sentences(winds)[0]).groups()
    np.testing.assert_allclose(np.array(vector, float), [0, 1], atol=0.06)


def test_the_stated_scatter_is_the_von_mises_quartile(winds):
    seen = subsample(winds)
    quartile = np.degrees(vonmises.ppf(0.75, seen.rho[0, 0]))
    assert seen.scatter(0)[0] == pytest.approx(quartile, rel=0.01)


@pytest.mark.parametrize(
    ("chosen", "words"),
    [
        ([2, 0], "“a” and “c”"),
        ([3, 1, 2, 4, 5], "the 5 parts “b” through “f”"),
        ([6, 0, 4, 1, 2], "“a”, “e”, “g” and 2 other parts"),
    ],
)
def test_long_lists_of_parts_are_shortened(chosen, words):
    assert phrases.listed("abcdefg", chosen) == words
