"""Most fits here have 32 moves and K = 2, to share compiled code."""

import os
import re
from pathlib import Path

import arviz
import h5netcdf
import jax
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import svmc
from experiments.calibration import N, example
from svmc.gp.basis import TOLERANCE, build_bases
from svmc.inference.mcmc import chunks, omega_floor, run, warmup
from svmc.inference.mcmc.chunks import run_chunk
from svmc.inference.target import Target

MODEL = example("SvM-c", 3)
DATA = svmc.simulate(MODEL, N, weight=[0.4, 0.6], rho=[5, 9], seed=1)
X = np.random.default_rng(0).dirichlet(np.ones(3), 5)


@pytest.fixture(scope="module")
def fit():
    return svmc.fit(MODEL, DATA)


def target_of(model):
    return Target.of(model, DATA, build_bases(model.kernels, model.coordinates(DATA.locations)))


def z_scores(a, b):
    """Of the difference in means between two sets of draws."""
    errors = [arviz.mcse(x.to_dataset(name="x"))["x"].values for x in (a, b)]
    return np.abs(a.mean(("chain", "draw")) - b.mean(("chain", "draw"))).values / np.hypot(*errors)


def test_a_default_fit_converges_and_arviz_reads_it(fit):
    assert fit.converged and fit.verdict.startswith("Converged") and not fit.cautions
    table = arviz.summary(fit.idata, var_names=["weight", "nu"], round_to="none")
    np.testing.assert_allclose(table["mean"].astype(float), fit.summary()["mean"][:4])
    assert arviz.plot_trace(fit.idata, var_names=["weight", "nu"]) is not None
    assert arviz.loo(fit.idata, pointwise=True).pareto_k.size == N
    assert not jax.config.jax_enable_x64


def test_predictions_agree_with_each_other(fit):
    mean, weight = fit.mean_direction(X), fit.weight(X)
    assert mean.dims == ("chain", "draw", "component", "location", "axis")
    np.testing.assert_allclose(mean, fit.mean_direction(100 * X), atol=1e-4)
    length = np.asarray(svmc.vmf.bessel_ratio(0, np.exp(fit.idata.posterior["nu"].values)))
    expected = (mean * weight * length[..., None, None]).sum("component")
    residual = (fit.predict(X) - expected).values.reshape(-1, 10)
    assert np.all(np.abs(residual.mean(axis=0)) < 4 * stats.sem(residual))
    assert np.mean(fit.membership().argmax("component").values == DATA.truth["label"].values) > 0.9


def test_far_from_the_data_the_field_is_the_prior():
    anywhere = svmc.Directions(DATA.locations, DATA.directions)  # not compositions
    far = svmc.fit(MODEL, anywhere, draws=500).mean_direction([[50, 0, 0], [50, 1e-3, 0]]).values
    prior = MODEL.mu[0] + 0.5 * np.random.default_rng(0).normal(size=(20_000, 2))
    ours = far[:, :, 0, 0, 0].ravel()
    assert stats.ks_2samp(ours, prior[:, 0] / np.linalg.norm(prior, axis=1)).pvalue > 1e-4
    assert np.abs(far[..., 0, :] - far[..., 1, :]).mean() < 0.01


def test_rotating_data_and_mu_rotates_the_posterior(fit):
    turn = np.array([[0.0, 1], [-1, 0]])  # puts a component on the cut at pi
    turned = svmc.fit(
        MODEL.updated(mu=MODEL.mu @ turn),
        svmc.Directions(DATA.locations, DATA.directions @ turn),
        seed=1,
    )
    expected = fit.mean_direction(X)
    assert turned.converged
    assert (
        z_scores(turned.mean_direction(X), expected.copy(data=expected.values @ turn)).max() < 4.5
    )


def test_no_factorisation_in_the_sweep_takes_a_stack(x64):
    """Those can hang, with more chains than cores."""
    target = target_of(MODEL.updated(kernel=[example("learned", 3).kernel] * 2))
    blank = warmup.blank_chain(target)
    (chain,), *shared = chunks.arguments([blank], target, adapt=True)
    text = jax.jit(run_chunk).lower(chain, *shared).as_text()
    assert set(re.findall(r'num_batch_dims = "(\d+)"', text)) == {"0"}


def test_angles_either_side_of_pi_have_mean_pi():
    data = svmc.Directions.from_angles(DATA.locations, np.tile([3.1, -3.1], N // 2))
    result = svmc.fit(svmc.IVM(2), data, draws=100)
    resultant = (result.mean_direction(X[0]) * result.weight(X[0])).sum("component")
    np.testing.assert_allclose(resultant.mean(("chain", "draw"))[0], [-1, 0], atol=0.1)


@pytest.mark.parametrize("model", [svmc.IVM(2), MODEL], ids=["iVM", "SvM-c"])
def test_ties_give_a_caution_and_no_nan(model):
    data = svmc.Directions.from_angles(DATA.locations, np.ones(N))
    result = svmc.fit(model, data, draws=100)
    assert (
        np.isfinite(result.idata.log_likelihood["y"]).all() and np.isfinite(result.predict(X)).all()
    )
    assert result.spare.sum() == 1 and "is spare" in result.cautions[0]
    assert model == MODEL or "tied directions" in result.cautions[1]


@pytest.mark.long
def test_ten_identical_angles_at_one_location():
    result = svmc.fit(svmc.SvMc(2), svmc.Directions.from_angles(np.ones(10), np.ones(10)), draws=50)
    assert np.isfinite(result.score(result.data).pointwise).all()


def test_one_chain_is_never_called_converged():
    assert "two chains" in svmc.fit(MODEL, DATA, chains=1).verdict


def test_compare_ranks_and_gives_errors(fit):
    test = svmc.simulate(MODEL, N, weight=[0.4, 0.6], rho=[5, 9], seed=2)
    wrong = svmc.fit(MODEL, svmc.Directions(DATA.locations, DATA.directions[:, ::-1]), draws=100)
    table = svmc.compare({"wrong": wrong, "right": fit}, test)
    difference = wrong.score(test).pointwise - fit.score(test).pointwise
    assert list(table.index) == ["right", "wrong"]
    assert table.loc["wrong", "se_diff"] == pytest.approx(N * stats.sem(difference))
    with pytest.raises(svmc.InputError, match="6 columns"):
        fit.score(svmc.simulate(svmc.IV(), 5, parts=6))


def test_a_saved_fit_is_whole(tmp_path):
    rng = np.random.default_rng(0)
    start, end = rng.random((2, N + 1, 3))
    end[0] = 0
    before = svmc.fit(example("learned", 3), svmc.extract(start, end), draws=30, warmup=25)
    before.save(tmp_path / "é $x.nc")
    after = svmc.load(tmp_path / "é $x.nc")
    assert (after.model, after.data, after.record) == (before.model, before.data, before.record)
    assert after.summary().equals(before.summary()) and after.predict(X).equals(before.predict(X))
    assert arviz.from_netcdf(tmp_path / "é $x.nc").posterior["omega"].shape == (4, 30)


def test_format_1_still_opens():
    saved = svmc.load(Path(__file__).with_name("format1.nc"))
    assert isinstance(saved.data, svmc.Moves) and saved.data.dropped_counts() == {"zero total": 1}
    assert saved.score(saved.data).elpd == pytest.approx(saved.record["elpd"], abs=1e-3)


def test_damaged_and_future_files_are_refused(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    (cut := tmp_path / "cut.nc").write_bytes(path.read_bytes()[:50_000])
    with h5netcdf.File(path, "a") as file:
        file.attrs["svmc_format"] = 99
    for bad, cause in [(cut, "cut off"), (path, "format 99"), (tmp_path / "no.nc", "no saved fit")]:
        with pytest.raises(svmc.InputError, match=cause):
            svmc.load(bad)


def test_a_full_disk_harms_no_earlier_file(fit, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.nc").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(svmc.InputError, match="No space left"):
        fit.save(path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


def test_resuming_after_every_chunk_gives_the_same_draws(tmp_path, monkeypatch):
    """With a prior too wide for the first basis, so that the run also starts again."""
    kernel = svmc.SquaredExponential(svmc.LogNormal(2.0, 1.0)).learned()
    model, options = MODEL.updated(kernel=kernel), {"chains": 2, "warmup": 150, "draws": 60}
    data = svmc.simulate(MODEL.updated(kernel=svmc.SquaredExponential(0.2, 1.0)), N, rho=40)
    unbroken = svmc.fit(model, data, **options)
    assert unbroken.idata.posterior["omega"].min() < 2.0 * omega_floor.HEADROOM
    advance, calls, resumed = run.advance, [], None

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) % 2 == 0:
            raise KeyboardInterrupt
        return advance(*arguments)

    monkeypatch.setattr(run, "advance", interrupted)
    while resumed is None:
        try:
            resumed = svmc.fit(model, data, checkpoint=tmp_path / "run.npz", **options)
        except KeyboardInterrupt:
            continue
    assert len(calls) > 16 and resumed.predict(X).equals(unbroken.predict(X))
    with pytest.raises(svmc.InputError, match="another model, settings or data"):
        svmc.fit(model, data, checkpoint=tmp_path / "run.npz", seed=1, **options)


def test_a_run_resumes_where_the_data_would_give_other_last_bits(tmp_path, monkeypatch, caplog):
    """As on another kind of processor."""
    model, options = MODEL.updated(mu=None), {"warmup": 50, "draws": 25}
    unbroken, advance = svmc.fit(model, DATA, **options), run.advance

    def interrupted(state, *arguments):
        if state.warmed:
            raise KeyboardInterrupt
        return advance(state, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run, "advance", interrupted)
        svmc.fit(model, DATA, checkpoint=tmp_path / "run.npz", **options)
    eigh = np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda x: (eigh(x)[0], -eigh(x)[1]))
    monkeypatch.setattr("svmc.models.defaults.MU_LENGTH", np.nextafter(3.5, 4))
    assert model.resolve(DATA) != unbroken.model
    with caplog.at_level("INFO", "svmc"):
        resumed = svmc.fit(model, DATA, checkpoint=tmp_path / "run.npz", **options)
    assert "Resuming after 25 sweeps" in caplog.text
    assert resumed.model == unbroken.model and resumed.predict(X).equals(unbroken.predict(X))


def test_the_verdicts_figures_are_arvizs_worst_over_the_public_draws(fit):
    draws, mode = xr.Dataset(dict(fit.idata.posterior.data_vars)), fit.modes.iloc[0]
    assert draws["local_mean_direction"].sizes["location"] == 32
    rhat = max(float(x.max()) for x in arviz.rhat(draws).values())
    sizes = [arviz.ess(draws), arviz.ess(draws, method="tail", prob=0.05)]
    ess = min(float(x.min()) for each in sizes for x in each.values())
    assert (mode["r_hat"], mode["ess"]) == pytest.approx((rhat, ess), rel=1e-4)
    printed = [float(x) for x in re.findall(r"\d[\d.]*\d", fit.verdict)]
    assert 0 <= printed[0] - mode["r_hat"] < 1e-3 and printed[1] == int(mode["ess"])


def test_divergences_are_counted(fit, monkeypatch):
    assert fit.idata.sample_stats["diverging"].dtype == bool
    far_too_long = lambda chains: [  # noqa: E731
        c._replace(
            tuning=c.tuning._replace(
                metric=c.tuning.metric._replace(dense=300 * c.tuning.metric.dense)
            )
        )
        for c in chains
    ]
    monkeypatch.setattr(warmup, "pool_steps", far_too_long)
    unstable = svmc.fit(MODEL, DATA, warmup=25, draws=25)
    count = int(unstable.idata.sample_stats["diverging"].sum())
    assert count > 90 and f"{count} came after a trajectory that diverged" in unstable.cautions[-1]


def test_a_new_seed_or_sigma_compiles_nothing(fit, caplog):
    model = MODEL.updated(kernel=svmc.SquaredExponential(0.25, 0.9))
    with jax.log_compiles():
        svmc.fit(model, DATA, seed=5, draws=25)
    assert "Compiling" not in caplog.text


def test_a_missing_gpu_is_named():
    if jax.default_backend() != "cpu":
        pytest.skip("there is an accelerator here")
    with pytest.raises(svmc.InputError, match="cuda"):
        svmc.fit(MODEL, DATA, device="gpu")


@pytest.mark.long
@pytest.mark.parametrize(("true_omega", "rho", "length"), [(0.8, 200, 2), (0.26, 300, 0.1)])
def test_the_default_tolerance_moves_nothing_against_full_rank(true_omega, rho, length):
    """Also where data too rough for the kernel hold |z| near 0, as they do in the funnel."""
    truth = svmc.SvM(svmc.SquaredExponential(true_omega, 0.5), [0, 1])
    model = truth.updated(kernel=svmc.SquaredExponential(0.8, 0.5))
    data = svmc.simulate(truth, 300, rho=rho, seed=2)
    low, full = (svmc.fit(model, data, tolerance=t, draws=1000) for t in (TOLERANCE, 0))
    assert low.converged and full.converged
    assert len(low.sampled.bases[0].landmarks) < len(full.sampled.bases[0].landmarks)
    assert (
        np.median(
            np.linalg.norm(low.predictor.local(data.take(np.arange(32)), None)["field"], axis=2)
        )
        < length
    )
    assert z_scores(low.mean_direction(X), full.mean_direction(X)).max() < 4.5
    assert z_scores(low.idata.posterior["nu"], full.idata.posterior["nu"]).max() < 4.5
