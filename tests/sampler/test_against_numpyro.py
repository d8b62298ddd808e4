"""Whole fits beside a dense NumPyro model, within Monte Carlo error, and calibration.

They share problem sizes, and so compiled code.
"""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value
from numpyro.infer.util import log_density

import svmc
from experiments import calibration, flow_calibration, peer
from svmc.flow.terms import prior_of
from svmc.models.priors import Amplitude

N, HELD = calibration.N, 6
WATCH = np.r_[0:3, N : N + HELD]  # three training locations, then the held-out ones
long = partial(pytest.param, marks=pytest.mark.long)


def problem(name, parts):
    model = calibration.example(name, parts)
    data = svmc.simulate(model, N + HELD, parts=parts, weight=[0.4, 0.6], rho=[5, 9], seed=0)
    return model, data, data.take(np.arange(N)), data.take(np.arange(N, N + HELD))


def run_nuts(model, *arguments, **start):
    """A chain of a few hundred draws would understate the errors of its own variances."""

    def run(key):
        kernel = NUTS(model, target_accept_prob=0.9, init_strategy=init_to_value(values=start))
        mcmc = MCMC(kernel, num_warmup=400, num_samples=3000, progress_bar=False)
        mcmc.run(key, *arguments)
        return mcmc.get_samples()

    optimised = jax.jit(run, compiler_options={"xla_backend_optimization_level": 1})
    return {name: np.asarray(x)[None] for name, x in optimised(jax.random.key(0)).items()}


@cache
def oracle(name, parts):
    model, data, train, test = problem(name, parts)
    x, y, mu = data.locations, train.directions, np.array(model.mu)
    with jax.enable_x64(True):
        start = {"w": np.zeros((len(x), mu.size)), "nu": np.ones(2)}
        if name == "learned":
            priors = {"omega": (0.25, 0.5), "sigma": (0.5, 0.5)}
            draws = run_nuts(lambda: peer.learned_model(y, x, mu, WATCH, 2.0, priors), **start)
        else:
            draws = run_nuts(
                peer.svmc_model, y, peer.dense_factor(x, 0.25, 0.5), mu, WATCH, 2.0, **start
            )
        cosine = np.sum(draws["mean"][:, :, 3:] * test.directions[:, None], axis=-1)
        phi = np.random.default_rng(0).normal(size=cosine.shape)
        density = np.exp(
            peer.log_density(cosine, np.exp(draws["nu"][:, :, None] + 0.05 * phi), parts - 1)
        )
    return draws | {"density": np.sum(draws["weight"][:, :, None] * density, axis=-1)}


def error(draws):
    return np.sqrt(
        draws.var(axis=(0, 1))
        / np.minimum(effective_sample_size(draws), draws.shape[0] * draws.shape[1])
    )


def assert_agree(ours, theirs):
    """Means and variances, within 4.5 standard errors."""
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    centre = theirs.mean(axis=(0, 1))
    for a, b in [(ours, theirs), ((ours - centre) ** 2, (theirs - centre) ** 2)]:
        z = (a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) / np.hypot(error(a), error(b))
        assert np.abs(z).max() < 4.5


@pytest.mark.parametrize(
    ("name", "parts", "options"),
    [
        ("SvM-c", 3, {}),
        ("SvM-c", 3, {"sampler": "paper", "draws": 6000}),
        long("SvM-c", 3, {"precision": "float32"}),
        long("SvM-c", 3, {"chain_method": "vmap"}),
        long("SvM-c", 6, {}),
        long("SvM-c", 6, {"sampler": "paper", "draws": 6000}),
        long("learned", 3, {}),
    ],
    ids=str,
)
def test_svmc_agrees(name, parts, options):
    model, data, train, test = problem(name, parts)
    fit = svmc.fit(model, train, **{"chains": 2, "draws": 1500} | options)
    theirs = oracle(name, parts)
    for variable, draws in fit.idata.posterior.data_vars.items():
        if not variable.startswith("local_"):  # the fields are compared next
            assert_agree(draws, theirs[variable])
    assert_agree(fit.mean_direction(data.locations[WATCH]).values.swapaxes(2, 3), theirs["mean"])

    # A score gives no draws, so its error is the oracle's, scaled by the effective sample sizes.
    score, density = fit.score(test), theirs["density"]
    scale = np.sqrt(1 + density.shape[1] / fit.summary()["ess_bulk"].min())
    for ours, draws in [(score.pointwise, density), (score.joint, density.prod(axis=-1))]:
        assert np.all(np.abs(np.exp(ours) - draws.mean(axis=(0, 1))) < 4.5 * scale * error(draws))


@pytest.mark.long
def test_svmp_agrees(x64):
    """The model is symmetric in its two labels, so the comparison uses none."""
    model = calibration.example("SvM-p", 3)
    rng = np.random.default_rng(0)
    x = rng.dirichlet(np.ones(3), N + HELD)
    angles = rng.vonmises(np.where(rng.random(len(x)) < 1.5 * x[:, 0], 1.2, -1.2), 10)
    train = svmc.Directions.from_angles(x[:N], angles[:N])
    factor, start = (
        peer.dense_factor(x, 0.25, 1.5),
        {"angle": np.array([1.2, -1.2]), "nu": np.ones(2)},
    )
    theirs = run_nuts(lambda: peer.svmp_model(train.directions, factor, 2, WATCH), **start)
    fit = svmc.fit(model, train, chains=2, draws=1500)
    weight = fit.weight(x[WATCH]).values.swapaxes(2, 3)
    mean = fit.mean_direction(x[WATCH]).values.swapaxes(2, 3)
    assert_agree(
        (weight[..., None] * mean).sum(3), (theirs["weight"][..., None] * theirs["mean"]).sum(3)
    )
    assert_agree(fit.idata.posterior["nu"].sum("component"), theirs["nu"].sum(axis=-1))


@pytest.mark.parametrize(
    ("name", "parts"), [("SvM-a", 3), long("SvM-a", 6), long("SvM-a, K = 2", 3)]
)
def test_svma_agrees(name, parts, x64):
    model = calibration.example(name, parts)
    data = svmc.simulate(model, N + HELD, parts=parts, seed=0)
    train, x = data.take(np.arange(N)), data.locations
    factor = peer.dense_factor(np.sqrt(x), 0.25, 0.5)
    theirs = run_nuts(lambda: peer.svma_model(train.directions, factor, model.K, 4.0, WATCH))
    fit = svmc.fit(model, train, chains=2, draws=1500)
    weight, rho = fit.weight(x[WATCH]), fit.concentration(x[WATCH])
    assert_agree((weight * rho * fit.mean_direction(x[WATCH])).sum("component"), theirs["z"])
    assert_agree((weight * np.log(rho)).sum("component"), theirs["nu"])
    amplitudes = np.log(fit.idata.posterior["amplitude"].values).reshape(2, 1500, -1)
    assert_agree(amplitudes.sum(axis=-1), np.log(theirs["amplitude"]).sum(axis=(-1, -2)))


@cache
def flow_problem():
    """A panel with zeros, gaps and an unchanged row. The peer is given only its rows' features."""
    data = flow_calibration.simulator().history
    made = flow_calibration.simulator().design
    seen, inputs, terms = made.rows, made.rows.inputs, made.predictors.terms
    rows = {"last_row": seen.last_row, "start": seen.start, "end": made.ends, **inputs.terms}
    rows |= {"drift_unit": inputs.drift_unit, "shock_unit": inputs.shock_unit, "level": seen.level}
    blocks = flow_calibration.simulator().blocks
    assert {"past", "covariate", "group", "map"} <= set(blocks["drift"].kinds)
    assert {"map.broad", "map.fine", "covariate.price"} <= set(blocks["shock"].names)
    rows |= {f"{k} features": np.vstack(each.features(seen)) for k, each in blocks.items()}
    rows["offset"] = inputs.log_scale
    rows = {name: x.T[made.grid.real.ravel()] for name, x in rows.items()}
    assert (rows["end"] == 0).any() and made.outcome.stayed.any() and "gap" in terms["log_scale"]
    priors = {k: np.array([prior_of(k, term) for term in terms[k]]).T for k in terms}
    typical = made.predictors.typical
    priors["common move"] = (typical.common_move / typical.move)[:, 0]
    for name, each in blocks.items():
        amplitudes = each.amplitudes(typical.move)
        priors[f"{name} blocks"] = amplitudes.median, amplitudes.spread, each.owners
    priors["common growth"] = typical.growth.common_move / typical.growth.move
    own = inputs.growth._asdict() | made.grown._asdict()
    rows["of growth"] = {k: x[..., 0, made.grid.real.ravel()].T for k, x in own.items()}
    return data, rows | {"period": np.nonzero(made.grid.real)[0]}, priors


def test_flows_posterior_density_is_numpyros(x64):
    """Up to a constant, at draws from the prior, and given the same basis functions."""
    data, rows, priors = flow_problem()
    posterior, rng = flow_calibration.MODEL.posterior(data), np.random.default_rng(0)
    factor = (
        0.5
        * posterior.process.basis.rows[0].T[flow_calibration.simulator().design.grid.real.ravel()]
    )

    @jax.jit
    def difference(params):
        sites = {name: x.squeeze() for name, x in params.items()}
        sites |= {
            f"{name}_z": sites[f"{name}_coefficients"]
            for name in flow_calibration.simulator().design.predictors.terms
        }
        sites |= {"w": sites["field"].T, "level": sites["log_scale"]}
        positive = {k: posterior.priors[k].value(sites[k]) for k in posterior.having(Amplitude)}
        positive["along"] = jnp.exp(0.7 * sites["log_along"] - 1)
        positive["excess"] = jnp.exp(sites["log_freedom"] + 0.5)
        positive["growth_excess"] = jnp.exp(sites["growth_log_freedom"] + 0.5)
        theirs = log_density(peer.flow_model, (rows, priors, factor), {}, sites | positive)[0]
        return (
            posterior.log_density(params)
            - theirs
            - sum(jnp.log(x).sum() for x in positive.values())
        )

    draws = [{k: rng.normal(size=shape) for k, shape in posterior.shapes.items()} for _ in range(4)]
    assert np.ptp([difference(params) for params in draws]) < 1e-6


def test_flow_agrees(x64):
    (data, rows, priors), model = flow_problem(), flow_calibration.MODEL
    fit, terms = (
        svmc.fit(model, data, chains=2, draws=1500),
        flow_calibration.simulator().design.predictors.terms,
    )
    factor = peer.dense_factor(rows["level"], model.kernel.omega, model.kernel.sigma)
    theirs = run_nuts(lambda: peer.flow_model(rows, priors, factor))
    ours = {name: x.values.reshape(2, 1500, -1) for name, x in fit.idata.posterior.items()}
    for name, named in terms.items():
        assert_agree(
            np.concatenate([ours[f"{name}.{term}"] for term in named], -1), theirs[f"{name} terms"]
        )
    for effect, blocks in flow_calibration.simulator().blocks.items():
        each = [ours[f"{effect}.{name}.amplitude"] for name in blocks.names]
        ours[f"{effect}_amplitude"] = np.concatenate(each, axis=-1)
    for name in [name for name in theirs if name.endswith(("amplitude", "along", "freedom"))]:
        assert_agree(
            np.log(ours[name]).reshape(2, 1500, *theirs[name].shape[2:]), np.log(theirs[name])
        )


@pytest.mark.long
def test_flows_calibration():
    rows = [flow_calibration.ranks(seed, [100]) for seed in range(48)]
    assert (
        calibration.z_scores(calibration.as_fitted(rows)).abs().max(axis=None) < calibration.LIMIT
    )


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        *[("iVM", 3), ("SvM", 3), ("SvM-c", 3), ("SvM-a", 3)],
        *[long("iV", 6), long("SvM-c", 6), long("SvM-p", 3), long("learned", 3)],
    ],
)
def test_calibration(name, parts):
    assert calibration.calibrate(name, parts, 24, 100).abs().max(axis=None) < calibration.LIMIT


def test_calibration_catches_a_wrong_likelihood(monkeypatch):
    simulate = svmc.simulate
    monkeypatch.setattr(svmc, "simulate", lambda *a, rho, **k: simulate(*a, rho=3 * rho, **k))
    assert calibration.calibrate("SvM", 3, 24, 100).abs().max(axis=None) > calibration.LIMIT
