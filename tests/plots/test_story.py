"""Simulated data with a known story, which the findings, the score and the check must tell."""

import re

import numpy as np
import pandas as pd
import pytest

import svmc
from experiments import changes
from svmc import geometry
from svmc.results import assessment as assessing
from svmc.results.findings import start, subsample, units
from svmc.results.findings.check import check
from svmc.results.leave_one_out import leave_one_out
from svmc.support.digits import beside

QUICK = {"chains": 2, "warmup": 100, "draws": 100, "progress": False}
N = 180
START = np.random.default_rng(0).dirichlet([8, 8, 8], N)
CLAIMS = ("by region", "of the moves where", "surer where", "vaguer where")


def moves(change, rho, arc=0.02):
    """From `START`, about the direction of each row's change of shares."""
    mean = geometry.direction(START, START + 1e-4 * np.asarray(change))
    return along(np.arctan2(mean[:, 1], mean[:, 0]), rho, arc)


def along(angle, rho, arc=0.02):
    angle = np.random.default_rng(1).vonmises(angle, rho, N)
    names, nothing = [f"<b>{i:03}" for i in range(N)], pd.DataFrame()
    y = np.c_[np.cos(angle), np.sin(angle)]
    return svmc.Moves(START, y, np.full(N, arc), names, nothing, parts=tuple("abc"))


def story(model, data):
    fit = svmc.fit(model, data, **QUICK)
    told = fit.findings()
    assert len({tuple(finding.split()[:2]) for finding in told}) == len(told)
    return fit, told


def test_one_drift_is_told_in_points_and_its_outlier_is_named():
    change = np.tile([-1.0, 0, 1], (N, 1))
    change[7] *= -1
    fit, (overall, kind, surprises) = story(svmc.IV(), data := moves(change, 50))
    points = 100 * (svmc.move(START, data.directions, 0.02) - START).mean(axis=0)
    assert overall.startswith(f"Overall, “c” gains {points[2]:.2g} points and “a” loses")
    assert "moves from “a” toward “c”" in kind and "Typical units: “<b>" in kind
    assert surprises.startswith("Least expected were the directions of “<b>007”")
    part, *quoted = re.search(
        r"007”, “(.)” changed by (\S+) points, where (\S+) was", surprises
    ).groups()
    actual, expected = map(float, quoted)
    truth = 100 * (svmc.move(START, data.directions, 0.02) - START)[7, "abc".index(part)]
    assert actual == float(f"{truth:.2g}") and actual * expected < 0
    np.testing.assert_allclose(units.table(fit)["surprise"], -fit.score(data).pointwise, atol=0.01)
    assert "&lt;b&gt;007" in fit._repr_html_() and "<b>007" not in fit._repr_html_()


def test_the_story_holds_when_it_is_told_from_a_sample_of_the_moves(monkeypatch):
    monkeypatch.setattr(subsample, "SITES", N // 3)
    fit, (_, kind, _) = story(svmc.IV(), moves([-1.0, 0, 1], 50))
    assert len(subsample.subsample(fit).sites) == N // 3
    assert "moves from “a” toward “c”" in kind


def test_two_directions_are_two_kinds_with_their_own_members():
    first = np.arange(N) % 3 > 0
    data = moves(np.where(first[:, None], [-1, 0, 1], [1, -1, 0]), 30)
    fit, (_, common, second, _) = story(svmc.IVM(2), data)
    assert re.search(r"\(6\d%, component 0\) moves from “a” toward “c”", common)
    assert re.search(r"\(3\d%, component 1\) moves from “b” toward “a”", second)
    assert all(first[int(i)] for i in re.findall(r"<b>(\d+)", common))
    assert not any(first[int(i)] for i in re.findall(r"<b>(\d+)", second))
    assert check(fit).passed

    too_few, (_, only, _) = story(svmc.IV(), data)
    failed = check(too_few)
    assert not failed.passed and "model.K=2" in failed.words
    assert only.startswith("One pattern is fitted")  # and is not said to be enough


def test_components_that_differ_only_in_spread_are_one_finding():
    _, (_, kind, _) = story(svmc.IVM(2), along(1.0, np.where(np.arange(N) % 2, 200, 4)))
    assert kind.startswith("One pattern") and "differ only in how tightly" in kind


def said_of_the_score(fit):
    score, baseline, _ = assessing.assess(fit, fit.data, ())
    return assessing.in_words(score | {"n_test": 0, "n_train": N, "baseline": baseline})


def test_no_dependence_on_the_start_is_claimed_where_there_is_none():
    fit, told = story(svmc.SvMa(), along(1.0, 5))
    assert not any(claim in finding for claim in CLAIMS for finding in told)
    assert said_of_the_score(fit)[0] != "The starting point matters." and check(fit).passed


def test_a_dependence_on_the_start_is_found_and_a_model_without_it_fails_its_check():
    data = along(1.0 + 8 * START[:, 1], 10)
    fit, told = story(svmc.SvMa(), data)
    assert "differs by region: where “b” starts below" in told[1]
    assert said_of_the_score(fit)[0] == "The starting point matters."
    blind = check(svmc.fit(svmc.IV(), data, **QUICK))
    assert not blind.passed and "model=svma" in blind.words


def made_up(truth, seed):
    rng = np.random.default_rng(seed)
    return truth(rng, rng.integers(300, 3000, 300), np.log(rng.dirichlet([12, 4, 2], 300)))


@pytest.mark.parametrize("name", changes.TRUTHS)
def test_the_start_is_said_to_matter_only_where_shares_truly_converge(name):
    roles = [start.role_of_the_start(made_up(changes.TRUTHS[name], seed)) for seed in range(10)]
    assert (
        roles.count(start.MATTERS) >= 9 if "converge" in name else roles.count(start.MATTERS) <= 1
    )


def test_a_return_to_the_mean_that_noise_explains_is_not_told_as_a_flow():
    rng = np.random.default_rng(0)
    noisy = svmc.extract(*rng.multinomial(60, rng.dirichlet([60, 40, 30], N), (2, N)))
    fit, told = story(svmc.SvMa(), noisy)
    assert told[1].startswith("Noise could explain") and " toward " not in " ".join(told)
    assert said_of_the_score(fit)[0].startswith("Noise could explain")


def test_leave_one_out_is_the_exact_one_of_a_model_on_a_grid():
    angles = np.random.default_rng(2).vonmises(0, 3, N)
    fit = svmc.fit(svmc.IV(), svmc.Directions.from_angles(np.zeros(N), angles), progress=False)
    mean, nu = np.meshgrid(np.linspace(-0.5, 0.5, 101), np.linspace(0.3, 1.9, 101))
    rho = np.exp(nu).reshape(-1, 1)
    each = rho * np.cos(angles - mean.reshape(-1, 1)) - np.log(2 * np.pi * np.i0(rho))
    posterior = np.exp(each.sum(axis=1) - nu.ravel() ** 2 / 50)
    exact = -np.log(np.average(np.exp(-each), axis=0, weights=posterior))
    score, unreliable = leave_one_out(fit)
    centre = np.average(each, axis=0, weights=posterior)
    error = np.sqrt(np.average((each - centre) ** 2, axis=0, weights=posterior) / 500)
    assert not unreliable and np.all(np.abs(score.pointwise - exact) < 4.5 * error)
    assert fit.score(fit.data).elpd - score.elpd == pytest.approx(2, abs=0.7)  # its parameters


def test_a_panel_shows_its_first_rows_as_text():
    table = pd.DataFrame(
        {"u": ["<i>", "<i>"], "t": [1, 2], "$a$": [1, 2], "b": [3, 1], "c": [2, 2]}
    )
    shown = svmc.read_panel(table, unit="u", period="t")._repr_html_()
    assert "&lt;i&gt;" in shown and "<i>" not in shown and "mathjax_ignore" in shown


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(-1234.56, 42.0, "-1,235"), (0.71234, 0.012, "0.712"), (2.076, 0.5, "2.1"), (1.0, 0.0, "1")],
)
def test_a_number_has_the_digits_that_its_error_leaves(value, error, text):
    assert beside(value, error) == text
