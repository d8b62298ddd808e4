"""Two components on three clusters have three modes, whose masses can be integrated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_t, vonmises

import svmc
from experiments.cases import three_clusters
from svmc.inference.mcmc import gibbs, run
from svmc.inference.modes import partition, rivals, shares
from svmc.inference.modes import status as modes
from svmc.inference.state import Trace
from svmc.models.posterior import Watched
from svmc.results import weighing

DATA, CENTRES = three_clusters()


@pytest.fixture(scope="module")
def fit():
    return svmc.fit(svmc.IVM(2), DATA)


def lone_cluster(mode):
    """The one that has a component to itself."""
    tight = mode.mean_direction([0]).mean(("chain", "draw")).values[1, 0]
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
    assert "dropped from a mode of negligible mass" in svmc.load(tmp_path / "fit.nc").cautions[0]


def test_modes_are_saved_reported_and_ranked_as_usable(fit, tmp_path, caplog):
    fit.save(tmp_path / "fit.nc")
    saved = svmc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(saved.modes, fit.modes)
    assert saved.verdict == fit.verdict and saved.mode(2).summary().equals(fit.mode(2).summary())
    assert "estimated mass" in fit.verdict and "except for component 0" in fit.verdict
    assert all(f"mode {i}, " in " ".join(fit.findings()) for i in range(3))
    caplog.clear()
    assert svmc.compare({"a": fit}, CENTRES)["status"].item() == "several modes" and not caplog.text


@pytest.mark.long
def test_a_search_resumes_to_the_same_modes(fit, tmp_path, monkeypatch):
    advance = run.advance

    def interrupted(state, *arguments):
        if state.search == "done" and state.sweeps:
            raise KeyboardInterrupt
        return advance(state, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run, "advance", interrupted)
        svmc.fit(svmc.IVM(2), DATA, checkpoint=tmp_path / "run.npz")
    resumed = svmc.fit(svmc.IVM(2), DATA, checkpoint=tmp_path / "run.npz")
    pd.testing.assert_frame_equal(resumed.modes, fit.modes)


def test_a_short_run_is_called_short():
    fit = svmc.fit(svmc.IVM(2), DATA, warmup=25, draws=30)
    assert fit.status == "not converged" and "too short" in fit.verdict


def test_several_modes_keep_the_number_of_draws_asked_for():
    fit = svmc.fit(svmc.IVM(2), DATA, warmup=100, draws=1225)
    assert len(fit.modes) > 1 and fit.idata.posterior["nu"].shape == (4, 1225, 2)


@pytest.mark.long
def test_chains_that_do_not_move_earn_no_modes(monkeypatch):
    advance = run.advance

    def crippled(state, *arguments):
        steps = dict.fromkeys(state.chains[0].tuning.steps, gibbs.initial_step(1e-4))
        chains = [c._replace(tuning=c.tuning._replace(steps=steps)) for c in state.chains]
        return advance(state._replace(chains=chains), *arguments)

    monkeypatch.setattr(run, "advance", crippled)
    assert svmc.fit(svmc.IVM(2), DATA, warmup=50, draws=500).status == "not converged"


def as_trace(values):
    watched = Watched({"weight": np.ones((*values.shape[:2], 1, 1)), "x": values[:, :, None]}, {})
    return Trace({}, watched, np.zeros(values.shape[:2]), {})


def test_a_chain_that_crosses_serves_both_modes_by_its_time_in_each():
    values, truth = np.random.default_rng(0).normal(size=(4, 500, 20)), np.zeros((4, 500), bool)
    assert not partition.partition(as_trace(values)).any()
    truth[0, 100:300] = truth[1, 400:] = True
    values[..., 7] += 6 * truth
    labels = partition.partition(as_trace(values))
    assert labels.max() == 1 and np.mean((labels != labels[2, 0]) == truth) > 0.995
    found, method = shares.weigh(as_trace(values), labels, None, None)
    assert method == "visits" and min(found) == pytest.approx(0.15, abs=0.005)


def test_the_weighed_draws_of_chains_that_cross_stay_in_their_order():
    values = np.random.default_rng(0).normal(size=(4, 480, 20))
    second = np.broadcast_to(np.arange(480) % 120 < 30, (4, 480))
    trace = as_trace(values + 6 * second[..., None])
    found = [modes.gather(trace, own, 4)._replace(share=own.mean()) for own in (~second, second)]
    weighed = weighing.weighed(weighing.match_modes(found))[0]
    np.testing.assert_array_equal(weighed.watched.components["x"], trace.watched.components["x"])


def test_a_mode_whose_components_change_places_is_one_mode():
    rng = np.random.default_rng(0)
    means = np.array([[0, 10], [0, 10], [10, 0], [0, 20]])[:, None, :, None]
    components = {"weight": np.full((4, 200, 2, 1), 0.5), "x": rng.normal(means, 1, (4, 200, 2, 1))}
    trace = Trace({}, Watched(components, {}), np.zeros((4, 200)), {})
    chain = np.repeat(np.arange(4)[:, None], 200, axis=1)
    assert partition._alike(trace, chain < 2, chain == 2)
    assert not partition._alike(trace, chain < 2, chain == 3)


def test_a_quantity_that_is_frozen_in_each_chain_earns_no_modes():
    values = np.random.default_rng(0).normal(size=(4, 500, 20))
    values[..., 7] = np.arange(4)[:, None]
    found = modes.find_modes(as_trace(values), 1, 4, lambda labels: (np.full(4, 0.25), "mass"))
    assert modes.status(found) == "not converged"


@pytest.mark.parametrize(("drift", "judged_by"), [(0.15, "predictions"), (3, "components")])
def test_components_that_wander_but_do_move_are_judged_by_their_predictions(drift, judged_by):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4, 1000, 20))
    values[..., 7] += 12 * (np.arange(1000) >= 500)
    values[..., 8] += drift * np.array([-3, -1, 1, 3])[:, None]
    weigh = lambda labels: (np.bincount(labels.ravel()) / labels.size, "visits")  # noqa: E731
    steady = lambda trace: rng.normal(size=(*trace.lp.shape, 5))  # noqa: E731
    if drift < 1:
        assert modes.status(modes.find_modes(as_trace(values), 1, 4, weigh)) == "not converged"
        found = modes.find_modes(as_trace(values), 1, 4, weigh, steady)
        assert modes.status(found) == "several modes"
    mode = modes.gather(as_trace(values), values[..., 7] > 6, 4)
    assert modes.by_predictions(mode, steady).judged_by == judged_by
    unsteady = lambda trace: trace.watched.components["x"][:, :, 0, [8, 8, 9]]  # noqa: E731
    assert not modes.by_predictions(mode, unsteady).sound


def test_stacking_finds_the_mixture_that_made_the_data_within_its_limits():
    rng = np.random.default_rng(0)
    y = rng.normal(np.where(rng.random(4000) < 0.7, -3, 3))
    scores = -((y - np.array([[-3], [3]])) ** 2) / 2
    assert shares.stack(scores, np.ones(2))[0] == pytest.approx(0.7, abs=4.5 * np.sqrt(0.21 / 4000))
    assert shares.stack(scores, np.array([0.1, 1]))[0] == pytest.approx(0.1)


def test_a_chain_that_is_still_climbing_is_not_dropped():
    lp = np.random.default_rng(0).normal(size=(3, 60))
    lp[1] -= 20
    lp[2] += np.linspace(-40, 0, 60)
    behind = rivals.negligible(np.arange(3), lp, np.zeros(3))
    assert behind[0] == behind[2] == 0 and behind[1] == pytest.approx(20, abs=1)
