"""Two components on three clusters have three modes, whose masses can be integrated."""

import re
from dataclasses import replace
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import softmax
from scipy.stats import multivariate_t, vonmises

import svmc
from experiments.cases import PAPER, case, scattered_clusters, three_clusters
from svmc.inference.mcmc import run
from svmc.inference.mcmc.steps import search_from
from svmc.results.assessment import CLEAR, assess
from svmc.results.leave_one_out import leave_one_out

pytestmark = pytest.mark.usefixtures("optimised")
DATA, CENTRES = three_clusters()


@pytest.fixture(scope="module")
def fit():
    return svmc.fit(svmc.IVM(2), DATA)


def lone_cluster(mode):
    """The one that has a component to itself."""
    lighter = np.argmin(mode.watched["weight"].mean(axis=(0, 1)))
    tight = mode.mean_direction([0]).mean(("chain", "draw")).values[lighter, 0]
    return int(np.argmax(CENTRES.directions @ tight))


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_no_mode_is_missed_and_each_has_a_third(seed, fit):
    fit = svmc.fit(svmc.IVM(2), DATA, seed=seed) if seed else fit
    assert fit.status == "several modes" and not fit.converged
    assert sorted(lone_cluster(fit.mode(i)) for i in range(len(fit.modes))) == [0, 1, 2]
    assert set(fit.modes["method"]) == {"mass"} and fit.modes["r_hat"].max() < 1.05
    assert np.ptp(fit.score(CENTRES).pointwise) < 0.25


def log_mass(angles, lone):
    """By importance sampling of a density written with SciPy, about a mode's draws."""

    def log_density(x):
        weight, nu, mean = softmax(np.c_[x[:, 0], 0 * x[:, 0]], axis=1), x[:, 1:3], x[:, 3:]
        each = vonmises.pdf(angles[:, None, None], np.exp(nu), mean)
        prior = np.log(weight).sum(axis=1) - np.sum(nu**2, axis=1) / 50
        return np.log(np.sum(weight * each, axis=-1)).sum(axis=0) + prior

    draws = lone.idata.posterior.stack(sample=("chain", "draw")).transpose("sample", ...)
    vectors = draws["mean_direction"].values @ [1, 1j]
    centre = vectors.mean(axis=0)
    turned = np.angle(centre) + np.angle(vectors / centre)
    x = np.c_[np.log(draws["weight"].values) @ [1, -1], draws["nu"].values, turned]
    proposal = multivariate_t(x.mean(axis=0), np.cov(x.T), df=6, seed=0)
    points = proposal.rvs(1500)
    ratios = log_density(points) - proposal.logpdf(points)
    return ratios.max() + np.log(np.exp(ratios - ratios.max()).mean())


@pytest.mark.long
def test_unequal_masses_are_weighed_as_integration_weighs_them():
    data = three_clusters((153, 150, 147))[0]
    fit = svmc.fit(svmc.IVM(2), data)
    expected = softmax([log_mass(data.angles[:, 0], fit.mode(i)) for i in range(len(fit.modes))])
    assert len(expected) == 3 and expected[0] > 3 * expected[2]
    # Each log mass has a standard error near 0.04, and a difference of two ratios twice that.
    np.testing.assert_allclose(np.log(fit.modes["share"]), np.log(expected), atol=4.5 * 0.08)


@pytest.mark.long
def test_a_negligible_mode_is_dropped_and_that_is_said(tmp_path):
    fit = svmc.fit(svmc.IVM(2), three_clusters((160, 145, 145))[0])
    assert fit.status == "converged" and lone_cluster(fit) == 0
    fit.save(tmp_path / "fit.nc")
    assert "dropped from a mode of negligible mass" in svmc.load(tmp_path / "fit.nc").cautions[-1]


def test_modes_are_saved_reported_and_ranked_as_usable(fit, tmp_path, caplog):
    fit.save(tmp_path / "fit.nc")
    saved = svmc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(saved.modes, fit.modes)
    assert saved.verdict == fit.verdict and saved.mode(2).summary().equals(fit.mode(2).summary())
    assert "can be used" in fit.verdict and fit.verdict.count(". ") == 1
    assert "except for component 0" in fit.in_dispute
    assert all(f"mode {i}, " in " ".join(fit.findings()) for i in range(3))
    caplog.clear()
    assert svmc.compare({"a": fit}, CENTRES)["status"].item() == "several modes"
    assert "WARNING" not in caplog.text


@pytest.mark.long
def test_a_search_resumes_to_the_same_modes(fit, tmp_path, monkeypatch):
    advance = run.advance

    def interrupted(state, *arguments):
        if state.searches and state.sweeps:
            raise KeyboardInterrupt
        return advance(state, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run, "advance", interrupted)
        svmc.fit(svmc.IVM(2), DATA, checkpoint=tmp_path / "run.npz")
    resumed = svmc.fit(svmc.IVM(2), DATA, checkpoint=tmp_path / "run.npz")
    pd.testing.assert_frame_equal(resumed.modes, fit.modes)


def test_a_modes_diagnostics_are_arvizs_worst_over_its_whole_chains(fit):
    for i, mode in fit.modes.iterrows():
        draws = xr.Dataset(dict(fit.mode(i).idata.posterior.data_vars))
        assert draws.sizes["chain"] == len(mode["chains"])
        assert mode["r_hat"] == pytest.approx(
            max(float(x.max()) for x in arviz.rhat(draws).values()), 1e-5
        )


def test_leave_one_out_agrees_with_new_moves_where_there_are_modes(fit):
    angles = np.random.default_rng(1).vonmises(np.tile(CENTRES.angles[:, 0], 150), 30)
    left_out = leave_one_out(fit)[0]
    held_out = fit.score(svmc.Directions.from_angles(np.zeros(450), angles))
    assert abs(left_out.elpd - held_out.elpd) < 2 * np.hypot(left_out.se, held_out.se)


@pytest.mark.long
def test_leave_one_out_agrees_with_new_moves_where_a_model_with_fields_has_modes():
    """Modes weighed by stacking would make it 6 standard errors too low."""
    rng = np.random.default_rng(0)

    def scattered(angles):
        return svmc.Directions.from_angles(rng.dirichlet(np.ones(3), len(angles)), angles)

    train = scattered(three_clusters((100, 100, 100))[0].angles)
    test = scattered(rng.vonmises(np.tile(CENTRES.angles[:, 0], 100), 30))
    fit = svmc.fit(PAPER, train)
    left_out, held_out = leave_one_out(fit)[0], fit.score(test)
    assert abs(left_out.elpd - held_out.elpd) < 2 * np.hypot(left_out.se, held_out.se)


@pytest.mark.long
def test_a_start_that_does_not_matter_is_not_said_to():
    train, test = scattered_clusters(0), scattered_clusters(1000)
    fit = svmc.fit(svmc.SvMc(2), train)
    left_out, (held_out, baseline, _) = leave_one_out(fit)[0], assess(fit, train, test)
    assert baseline["lead"] <= CLEAR * baseline["lead_se"]
    assert abs(left_out.elpd - held_out["elpd"]) < 2 * np.hypot(left_out.se, held_out["se"])


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_no_chain_is_left_with_fields_under_the_wrong_prior_means(seed):
    """Such a chain's mean log density is 6 to 20 behind. Later coefficients only add noise."""
    fit = svmc.fit(*case("B", seed=seed))
    trace = fit.sampled.trace
    later = np.sum(trace.params["field"][..., 48:] ** 2, axis=(2, 3, 4)) / 2
    assert fit.status == "converged" and np.ptp(np.mean(trace.lp + later, axis=1)) < 6


def test_a_short_run_is_called_short():
    fit = svmc.fit(svmc.IVM(2), DATA, warmup=25, draws=30)
    assert fit.status == "not converged" and "too short" in fit.verdict
    assert fit.verdict.count(". ") == 1


def test_several_modes_keep_the_number_of_draws_asked_for():
    fit = svmc.fit(svmc.IVM(2), DATA, warmup=100, draws=1225)
    assert len(fit.modes) > 1 and fit.idata.posterior["nu"].shape == (4, 1225, 2)


@pytest.mark.long
def test_chains_that_do_not_move_earn_no_modes(monkeypatch):
    advance = run.advance

    def crippled(state, *arguments):
        steps = dict.fromkeys(state.chains[0].tuning.steps, search_from(1e-4))
        chains = [c._replace(tuning=c.tuning._replace(steps=steps)) for c in state.chains]
        return advance(state._replace(chains=chains), *arguments)

    monkeypatch.setattr(run, "advance", crippled)
    assert svmc.fit(svmc.IVM(2), DATA, warmup=50, draws=500).status == "not converged"


LOS_ANGELES = Path(__file__).parents[3] / "shared/data/la_350_tracts.csv"


@pytest.mark.skipif(not LOS_ANGELES.exists(), reason="the real panels are not here")
def test_a_heavy_mode_with_a_field_near_0_is_found():
    """The mode that a start at the prior mean leads to scores about -228."""
    moves = svmc.read_panel(LOS_ANGELES, unit="tract", period="year").moves(1990, 2000)
    model = svmc.SvMc(2, svmc.SquaredExponential(0.5, 0.5))
    assert leave_one_out(svmc.fit(model, moves, warmup=250, draws=100))[0].elpd > -200


def test_advice_does_not_lead_back_to_what_was_tried(fit):
    def advice(**settings):
        record = fit.record | {"settings": fit.record["settings"] | settings}
        return replace(fit, record=record, sampled=fit.sampled._replace(trusted=False)).verdict

    assert "default settings" in advice(draws=300)
    draws = int(re.search(r"draws=(\d+)", advice(draws=None))[1])
    assert "default settings" not in advice(draws=draws) and "draws=" not in advice(draws=draws)
