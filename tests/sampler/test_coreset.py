"""Large data, at a small scale: a coreset steers, and EM reads batches."""

import numpy as np
import pytest

import svmc
from experiments.agreement import LIMIT, largest_z, problem
from svmc.inference import starts
from svmc.inference.mcmc import coreset, run

pytestmark = pytest.mark.usefixtures("optimised")
MODEL = problem("SvM-c")[0].updated(varsigma=0.2, kernel=svmc.SquaredExponential(2.0, 0.5))
DATA = svmc.simulate(MODEL, 600, weight=[0.4, 0.6], rho=[5, 9], seed=0)
SIZES = {"chains": 2, "warmup": 250, "draws": 600}


@pytest.fixture(scope="module")
def unsteered():
    return svmc.fit(MODEL, DATA, seed=1, **SIZES)


@pytest.fixture
def large(monkeypatch, unsteered):
    monkeypatch.setattr(coreset, "LEAST_DATA", 0)
    monkeypatch.setattr(coreset, "SIZES", (200, 200))
    monkeypatch.setattr(coreset, "GROUPS", 8)
    monkeypatch.setattr(starts, "LEAST_BATCH", 50)


def test_a_steered_fit_has_the_same_posterior_and_resumes(large, unsteered, tmp_path, monkeypatch):
    steered = svmc.fit(MODEL, DATA, **SIZES)
    stats = steered.idata.sample_stats
    assert (stats["nuts_leapfrogs"] > 0).mean() < 0.05, "the coreset was given up"
    assert largest_z(steered, unsteered) < LIMIT

    def interrupted(state, *arguments, advance=run.advance):
        if state.warmed > 50:
            raise KeyboardInterrupt
        return advance(state, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run, "advance", interrupted)
        svmc.fit(MODEL, DATA, checkpoint=tmp_path / "run.npz", **SIZES)
    resumed = svmc.fit(MODEL, DATA, checkpoint=tmp_path / "run.npz", **SIZES)
    assert resumed.summary().equals(steered.summary())


def test_a_coreset_that_steers_badly_is_given_up(large, unsteered, monkeypatch, caplog):
    monkeypatch.setattr(coreset, "RIDGE", 1e9)  # so that its weights are not calibrated
    with caplog.at_level("INFO", "svmc"):
        fit = svmc.fit(MODEL, DATA, **SIZES)
    assert "does not steer well" in caplog.text
    assert fit.idata.sample_stats["joint_acceptance"].mean() > 0.7
    assert largest_z(fit, unsteered) < LIMIT


def test_sampled_rows_and_their_weights_give_sums_without_bias():
    rng = np.random.default_rng(0)
    sizes, values = rng.lognormal(0, 2, 200), rng.normal(1, 1, 200)
    samples = [coreset._sample(rng, sizes, 50) for _ in range(2000)]
    totals = [weights @ (sizes * values)[rows] for rows, weights in samples]
    assert abs(np.mean(totals) - sizes @ values) < 4.5 * np.std(totals) / np.sqrt(len(totals))
    assert all(len(set(rows)) == 50 and sizes.argmax() in rows for rows, _ in samples)
