import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import special, stats

import svmc

KERNEL = svmc.SquaredExponential(0.3, 0.7)
MODELS = [svmc.IV(), svmc.IVM(2), svmc.SvM(KERNEL), svmc.SvMc(2, KERNEL.learned()), svmc.SvMp(3)]


@pytest.mark.parametrize(
    ("build", "place"),
    [
        (lambda: svmc.SvMc(0), "K must"),
        (lambda: svmc.IVM(1.5), "K must"),
        (lambda: svmc.SquaredExponential(0), "omega must"),
        (lambda: svmc.Matern(1.5, sigma=float("nan")), "sigma must"),
        (lambda: svmc.Matern(-1), "smoothness must"),
        (lambda: svmc.LogNormal(1, 0), "spread must"),
        (lambda: svmc.SvMc(2, mu=[[0, 1]]), "mu must be 2 rows"),
        (lambda: svmc.SvMc(2, [KERNEL] * 3), "or 2"),
        (lambda: svmc.SvM("matern"), "kernel must"),
        (lambda: svmc.SvM(tau=-1), "tau must"),
        (lambda: svmc.simulate(svmc.SvM(mu=[1, 0]), 5, parts=6), "length 5"),
        (lambda: svmc.simulate(svmc.IVM(2), 5, weight=[0.2, 0.2]), "add up to 1"),
        (lambda: svmc.fit(svmc.IV(), np.eye(3)), "Moves or Directions"),
        (lambda: svmc.fit(svmc.IV, None), "model must"),
        (lambda: svmc.fit(svmc.IV(), svmc.simulate(svmc.IV(), 5), chains=0), "chains must"),
        (lambda: svmc.fit(svmc.IV(), svmc.simulate(svmc.IV(), 5), sampler="x"), "default, paper"),
        (lambda: svmc.fit(svmc.IV(), svmc.simulate(svmc.IV(), 5), draws=10**12), "GB.*fewer draws"),
    ],
)
def test_bad_input_names_the_place(build, place):
    with pytest.raises(svmc.InputError, match=place):
        build()


def test_models_are_values_that_show_their_priors():
    model = svmc.SvMc(2, [KERNEL, KERNEL], np.eye(2))
    assert model == svmc.SvMc(2, (KERNEL, KERNEL), [[1, 0], [0, 1]]) and hash(model)
    assert all(word in repr(model) for word in ("Dirichlet", "omega=0.3", "Normal(0, 5)", "0.05"))
    with pytest.raises(AttributeError):
        model.K = 3


def test_log_density_matches_scipy(x64):
    model = svmc.SvMc(2, KERNEL, [[1, 0, 0], [0, 1, 1]], varsigma=0.3, tau=2)
    data = svmc.simulate(model, 9, parts=4)
    posterior = model.posterior(data)

    def by_hand(p):
        z = np.array(model.mu)[..., None] + 0.7 * p["field"] @ posterior.process.basis.rows[0]
        mean, rho = (
            z / np.linalg.norm(z, axis=1)[:, None],
            np.exp(p["nu"][:, None] + 0.3 * p["phi"]),
        )
        weight = special.softmax([*p["logit"], 0])
        terms = [
            [stats.vonmises_fisher(mean[k, :, i], rho[k, i]).logpdf(y) for k in (0, 1)]
            for i, y in enumerate(data.directions)
        ]
        priors = sum(stats.norm.logpdf(x).sum() for x in (p["field"], p["phi"], p["nu"] / 2))
        return (
            special.logsumexp(terms + np.log(weight), axis=1).sum() + np.log(weight).sum() + priors
        )

    draw = jax.jit(posterior.draw_prior)
    a, b = (jax.device_get(draw(jax.random.key(i))) for i in (0, 1))
    ours = jax.jit(posterior.log_density)
    assert ours(a) - ours(b) == pytest.approx(by_hand(a) - by_hand(b), abs=1e-7)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_gradients_match_differences_under_jit_and_vmap(model, x64):
    posterior = model.posterior(svmc.simulate(model, 12, parts=4))
    rng, h = np.random.default_rng(0), 1e-5
    at, along = (
        {k: rng.normal(size=shape) for k, shape in posterior.shapes.items()} for _ in range(2)
    )
    line = {k: np.stack([at[k] + step * along[k] for step in (-h, 0, h)]) for k in at}
    with jax.numpy_rank_promotion("raise"):
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(posterior.log_density)))(line)
    slope = sum(np.sum(gradients[k][1] * along[k]) for k in at)
    assert slope == pytest.approx(float(values[2] - values[0]) / (2 * h), rel=1e-5)


def test_defaults_follow_the_data():
    rng = np.random.default_rng(0)
    angles = np.r_[rng.vonmises(1, 20, 300), rng.vonmises(-2, 20, 100)]
    x = rng.normal(size=(400, 2))
    near, far = (svmc.SvMc(2).resolve(svmc.Directions.from_angles(s * x, angles)) for s in (1, 100))
    assert far.kernel.omega == pytest.approx(100 * near.kernel.omega)
    np.testing.assert_allclose([np.arctan2(b, a) for a, b in near.mu], [1, -2], atol=0.1)


def test_simulate_follows_its_arguments_and_splits_with_its_truth():
    data = svmc.simulate(svmc.SvMc(2, KERNEL), 4000, parts=4, weight=[0.3, 0.7], rho=[3, 20])
    data = data.split(0.25)[0]
    label = data.truth["label"].values
    assert abs(label.mean() - 0.7) < 4 * np.sqrt(0.21 / len(data))
    cosine = np.sum(
        data.truth["mean_direction"].values[label, range(len(data))] * data.directions, 1
    )
    for k, rho in enumerate([3, 20]):
        own = cosine[label == k]
        assert abs(own.mean() - (1 / np.tanh(rho) - 1 / rho)) < 4 * stats.sem(own)


def test_importing_changes_no_jax_setting():
    code = (
        "import jax; before = dict(jax.config.values); from svmc import *;"
        "assert all(jax.config.values[k] == v for k, v in before.items())"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
