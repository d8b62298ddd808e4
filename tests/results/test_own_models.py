"""Models that are written with the public names alone, and mistakes in them."""

import logging
import math
import sys
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import NamedTuple

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpyro.diagnostics import effective_sample_size
from scipy import stats

import svmc
from svmc.cli import config, job
from svmc.models.checks import check_definition
from svmc.priors import Amplitude, GaussianProcess, Normal, Regression
from svmc.support.classes import DEFINED

NOISE, LEVEL_SD, TREND_MEAN, SEASON_MEAN = 0.3, 2.0, -1.0, 0.5
SEASON = svmc.SquaredExponential(2.0, 0.7)
SETTINGS = {"chains": 2, "warmup": 100, "draws": 500}
ZERO = np.zeros((1, 1))


class Gaussian(NamedTuple):
    mean: jnp.ndarray

    def log_joint(self, y):
        return norm.logpdf(y, self.mean, NOISE)

    def describe(self):
        return {"mean": self.mean}


@dataclass(frozen=True)
class TwoFields(svmc.Model):
    """Its posterior is known exactly. Three names are ones that the sampler has too."""

    kernel: svmc.SquaredExponential = svmc.SquaredExponential(0.3, 1.0)  # noqa: RUF009
    reported = ("trend", "field", "sigma")

    def observe(self, data):
        return data.y

    def prior(self, data):
        return {
            "sigma": Normal((1,), LEVEL_SD),
            "field": GaussianProcess(SEASON, ZERO + SEASON_MEAN, coordinates=data.month),
            "trend": GaussianProcess(self.kernel, ZERO + TREND_MEAN),
            "omega": Regression((1, 1, 1), data.price[None]),
        }

    @staticmethod
    def likelihood(sigma, field, trend, omega):
        return Gaussian(sigma + field[:, 0] + trend[:, 0] + omega[:, 0])


def rows(seed, n, span=1.0):
    rng = np.random.default_rng(seed)
    x, month, price = span * rng.random(n), span * 12 * rng.random(n), rng.normal(size=n)
    y = np.sin(6 * x) + np.cos(month / 2) + 0.5 * price + NOISE * rng.normal(size=n)
    return {"locations": x, "month": month, "price": price, "y": y}


TRAIN, NEW = rows(0, 40), rows(1, 12, span=2.0)  # half of the new rows lie beyond the old


def covariances(a, b):
    return {
        "sigma": np.full((len(a["y"]), len(b["y"])), LEVEL_SD**2),
        "field": SEASON(a["month"][:, None], b["month"][:, None]),
        "trend": TwoFields().kernel(a["locations"][:, None], b["locations"][:, None]),
        "omega": np.outer(a["price"], b["price"]),
    }


def exact(*terms):
    """The posterior mean and standard deviation of a sum of terms at the new rows."""
    means = {"sigma": 0, "field": SEASON_MEAN, "trend": TREND_MEAN, "omega": 0}
    total = sum(covariances(TRAIN, TRAIN).values()) + NOISE**2 * np.eye(40)
    cross, own = (sum(covariances(NEW, other)[term] for term in terms) for other in (TRAIN, NEW))
    gain = np.linalg.solve(total, cross.T).T
    mean = sum(means[term] for term in terms) + gain @ (TRAIN["y"] - sum(means.values()))
    return mean, np.sqrt(np.diag(own - gain @ cross.T))


def assert_near(draws, expected):
    """The mean of draws (chain, draw, ...), within 4.5 Monte Carlo standard errors."""
    error = draws.std(axis=(0, 1)) / np.sqrt(effective_sample_size(draws).clip(max=1000))
    assert np.abs((draws.mean(axis=(0, 1)) - expected) / error).max() < 4.5


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    return tmp_path_factory.mktemp("own") / "checkpoint.npz"


@pytest.fixture(scope="module")
def fit(checkpoint):
    return svmc.fit(TwoFields(), TRAIN, checkpoint=checkpoint, **SETTINGS)


def assert_exact(fit):
    found = fit.evaluate({name: x for name, x in NEW.items() if name != "y"})
    terms = {name: [name] for name in TwoFields.reported}
    for name, summed in (terms | {"mean": ["sigma", "field", "trend", "omega"]}).items():
        mean, sd = exact(*summed)
        standard = (found[name].sel(component=0).values - mean) / sd
        assert_near(standard, 0)
        assert_near(standard**2, 1)


def test_each_field_has_its_exact_posterior_at_new_locations(fit):
    assert_exact(fit)


@pytest.mark.long
def test_learned_scales_and_amplitudes_that_their_priors_pin_down_change_nothing():
    kernel = svmc.SquaredExponential(svmc.LogNormal(0.3, 1e-3), svmc.LogNormal(1.0, 1e-3))
    model = changed(size=Amplitude((1,), "omega", range(1), spread=1e-3))(kernel)
    assert_exact(svmc.fit(model, TRAIN, **SETTINGS))


def test_its_score_is_the_exact_predictive_density(fit):
    mean, sd = exact("sigma", "field", "trend", "omega")
    expected = stats.norm.logpdf(NEW["y"], mean, np.hypot(sd, NOISE))
    density = stats.norm.pdf(NEW["y"], fit.evaluate(NEW)["mean"].sel(component=0).values, NOISE)
    error = density.std(axis=(0, 1)) / np.sqrt(effective_sample_size(density).clip(max=1000))
    assert np.abs((np.exp(fit.score(NEW).pointwise) - np.exp(expected)) / error).max() < 4.5


def test_it_is_saved_opened_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    opened = svmc.load(tmp_path / "fit.nc")
    assert isinstance(opened, svmc.Fit) and opened.model == fit.model
    assert opened.summary().equals(fit.summary())
    assert opened.evaluate(NEW).equals(fit.evaluate(NEW))
    assert opened.idata.log_likelihood["y"].shape == (2, 500, 40)
    svmc.plots.report.write_report(opened, tmp_path / "report.html")
    assert "trend[0]" in (tmp_path / "report.html").read_text()


def test_its_checkpoint_resumes(fit, checkpoint, caplog):
    caplog.set_level(logging.INFO, "svmc")
    again = svmc.fit(TwoFields(), SimpleNamespace(**TRAIN), checkpoint=checkpoint, **SETTINGS)
    assert "Resuming" in caplog.text and again.summary().equals(fit.summary())


def test_without_its_class_it_opens_whole_and_imports_nothing(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(TwoFields, "__module__", "elsewhere")
    fit.save(tmp_path / "fit.nc")
    (tmp_path / "elsewhere.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    opened = svmc.load(tmp_path / "fit.nc")
    assert opened.summary().equals(fit.summary()) and opened.verdict == fit.verdict
    assert opened.idata.posterior["trend"].equals(fit.idata.posterior["trend"])
    with pytest.raises(svmc.InputError, match=r"elsewhere\.TwoFields is not defined"):
        opened.score(NEW)
    assert "elsewhere" not in sys.modules

    monkeypatch.setitem(DEFINED, "elsewhere.TwoFields", changed(sigma=Normal((2,))))
    opened.save(tmp_path / "again.nc")
    with pytest.raises(svmc.InputError, match=r"has changed .*sigma"):
        svmc.load(tmp_path / "again.nc").score(NEW)


@pytest.mark.parametrize("name", ["NOISE", "LEVEL_SD", "SEASON_MEAN"])
def test_old_draws_are_not_used_once_a_global_has_changed(fit, checkpoint, name, monkeypatch):
    monkeypatch.setitem(globals(), name, 0.9)
    with pytest.raises(svmc.InputError, match="its density has other values"):
        fit.score(NEW)
    with pytest.raises(svmc.InputError, match="another model"):
        svmc.fit(TwoFields(), TRAIN, checkpoint=checkpoint, **SETTINGS)


@dataclass(frozen=True)
class Level(svmc.Model):
    def observe(self, data):
        return data.y

    def prior(self, data):
        return {"level": Normal((1, 1), 100.0)}

    @staticmethod
    def likelihood(level):
        return Gaussian(level)


def test_a_changed_global_gives_the_new_posterior_in_the_same_process(monkeypatch):
    for noise in (0.3, 3.0):
        monkeypatch.setitem(globals(), "NOISE", noise)
        draws = svmc.fit(Level(), TRAIN, **SETTINGS).idata.posterior["mean"].values
        assert_near((draws - TRAIN["y"].mean()) ** 2, noise**2 / 40)


@dataclass(frozen=True)
class Cauchy(svmc.Kernel):
    omega: float | None = None
    sigma: float = 0.5
    power: float = 1.0

    def correlation(self, squared):
        return (1 + squared) ** -self.power


def test_a_kernel_of_ones_own_is_saved_and_opened(tmp_path):
    fit = svmc.fit(TwoFields(Cauchy(0.6, power=2.0)), TRAIN, chains=2, warmup=25, draws=25)
    fit.save(tmp_path / "fit.nc")
    opened = svmc.load(tmp_path / "fit.nc")
    assert opened.model.kernel == Cauchy(0.6, power=2.0)
    assert opened.evaluate(NEW).equals(fit.evaluate(NEW))


def test_compare_ranks_by_leave_one_out_and_refuses_the_fitted_rows(fit):
    table = svmc.compare({"fields": fit})
    loo = arviz.loo(fit.idata)
    assert table["elpd"].item() == pytest.approx(
        loo.get("elpd_loo") if hasattr(loo, "get") else loo.elpd, abs=0.5
    )
    for fitted in (TRAIN, {name: x[:9] for name, x in TRAIN.items()}):
        with pytest.raises(svmc.InputError, match="was fitted to"):
            svmc.compare({"fields": fit}, fitted)


def test_what_it_cannot_give_is_refused(fit):
    with pytest.raises(svmc.InputError, match="no column 'month'"):
        fit.evaluate([0.5])
    with pytest.raises(svmc.InputError, match="no column 'y'"):
        fit.score({name: x for name, x in NEW.items() if name != "y"})
    for ask in (fit.predict, fit.mean_direction, fit.concentration, fit.forecast):
        with pytest.raises(svmc.InputError, match="has no"):
            ask(1)


def changed(members=(), **priors):
    """`TwoFields` with other members, or other priors: each given, or a function of the data."""

    def prior(self, data):
        new = {name: each(data) if callable(each) else each for name, each in priors.items()}
        return TwoFields.prior(self, data) | new

    return type("Changed", (TwoFields,), {"prior": prior, **dict(members)})


def likelihood(function):
    return changed({"likelihood": staticmethod(function)})


def season(kernel=SEASON, mean=ZERO, of=lambda data: data.month):
    return changed(field=lambda data: GaussianProcess(kernel, mean, of(data)))


MISTAKES = {
    "needs the decorator": changed({"__annotations__": {"size": int}, "size": 1}),
    "must call super": changed({"__post_init__": lambda self: None}),
    "observe is missing": changed({"observe": svmc.Model.observe}),
    "must be a @staticmethod": changed({"likelihood": lambda self, **values: None}),
    "must return the model": changed({"resolve": lambda self, data: None}),
    "along the last axis": changed({"observe": lambda self, data: data.y[:, None]}),
    "What it gives depends": changed({"observe": lambda self, data: data.y - data.y.mean()}),
    "no column 'z'": changed({"observe": lambda self, data: data.z}),
    "tuple of names": changed({"reported": ("slope",)}),
    "must have a prior from": changed(sigma=1.0),
    "must be a tuple such as": changed(sigma=Normal(1)),
    "arguments of likelihood": changed(extra=Normal((1,))),
    "'sigma' depends on which rows": changed(sigma=lambda data: Normal((len(data),))),
    "a row for each coefficient": changed(omega=lambda data: Regression((1, 1, 1), data.price)),
    "axes, coefficients": changed(omega=lambda data: Regression((1,), data.price[None])),
    r"axes within range\(1\)": changed(size=Amplitude((1,), "omega", range(2))),
    "must be of a field with mean 0": changed(size=Amplitude((1,), "field", range(1))),
    "'field' depends on which rows": season(of=lambda data: data.month / data.month.mean()),
    "a row for each of the 40": season(of=lambda data: data.month[None]),
    r"shape \(groups, axes\)": season(mean=0.0),
    "needs a kernel": season(kernel=None),
    "can learn its omega": season(kernel=SEASON.learned()),
    "Split 'field'": season(kernel=(SEASON, SEASON), mean=np.zeros((2, 1))),
    "log_joint and describe": likelihood(lambda trend, **_: trend),
    "use jax.numpy": likelihood(lambda trend, **_: Gaussian(np.exp(trend[0]))),
    "jnp.where for if": likelihood(lambda sigma, **_: Gaussian(math.exp(sigma[0]))),
    r"trend \(1, 1, 23\)": likelihood(lambda trend, **_: Gaussian(trend + jnp.ones(2))),
    r"must have shape \(K, n\)": likelihood(lambda trend, **_: Gaussian(trend)),
    "not finite": likelihood(lambda trend, **_: Gaussian(jnp.log(trend[0]))),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_in_a_model_is_named(message):
    with pytest.raises(svmc.InputError, match=message):
        svmc.fit(MISTAKES[message](), TRAIN)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"y": [1.0]}, "has no locations"),
        (TRAIN | {"y": [1.0]}, "y has 1 row, but locations has 40"),
        (TRAIN | {"y": np.full(40, np.nan)}, "must be finite"),
        (TRAIN | {"name": ["a"] * 40}, "name must be a rectangular array of numbers"),
    ],
)
def test_a_mistake_in_its_data_is_named(data, message):
    with pytest.raises(svmc.InputError, match=message):
        svmc.fit(TwoFields(), data)


@dataclass(frozen=True)
class Constant(svmc.DirectionModel):
    K: int = 2
    scale: float = 10.0
    reported = ("z",)

    def prior(self, data):
        K, D = self.K, data.directions.shape[1]
        return {"z": Normal((K, D, 1), self.scale), "logit": Normal((K, 1))}

    @staticmethod
    def likelihood(z, logit):
        return svmc.DirectionModel.Natural(jax.nn.log_softmax(logit, axis=0), z)


def two_ways():
    rng = np.random.default_rng(0)
    angles = rng.vonmises(np.where(np.arange(120) < 90, 0, np.pi), 20)
    return svmc.Directions.from_angles(rng.random((120, 2)), angles)


def test_mistakes_in_a_model_of_directions_are_named():
    Natural = svmc.DirectionModel.Natural
    for message, function in {
        "must return a DirectionModel": lambda z, logit: Gaussian(z),
        "z must have shape": lambda z, logit: Natural(logit, z[..., 0]),
        "add up to 1": lambda z, logit: Natural(logit, z),
    }.items():
        wrong = type("Wrong", (Constant,), {"likelihood": staticmethod(function)})
        with pytest.raises(svmc.InputError, match=message):
            svmc.fit(wrong(), two_ways())
    with pytest.raises(svmc.InputError, match="scale is a ndarray, which cannot be saved"):
        svmc.fit(replace(Constant(), scale=np.ones(1)), two_ways())


def test_a_likelihood_that_an_inherited_gibbs_step_does_not_suit_is_refused():
    class Tighter(svmc.IV):
        @staticmethod
        def likelihood(logit, mean, nu):
            return svmc.IV.likelihood(logit, mean, nu + 1)

    with pytest.raises(svmc.InputError, match="just as in the paper's models"):
        svmc.fit(Tighter(), two_ways())


@pytest.mark.long
def test_a_mixture_of_directions_has_its_components_matched():
    fit = svmc.fit(Constant(), two_ways())
    means = fit.summary()["mean"]
    assert fit.converged and means["weight[0]"] == pytest.approx(0.75, abs=0.05)
    assert means["z.0[0]"] > 10 > -10 > means["z.0[1]"]
    assert "points along (1.00" in fit.findings()[0]


@pytest.mark.long
@pytest.mark.parametrize(
    "model", [svmc.IVM(2), svmc.SvMc(2), svmc.SvMp(2), svmc.SvMa(2)], ids=lambda m: type(m).__name__
)
def test_our_models_pass_the_same_checks(model):
    assert check_definition(model, two_ways()) is None


def test_a_sweep_crosses_each_class_with_its_own_arguments():
    words = [f"model._target_={__name__}.Constant,{__name__}.TwoFields,svmc.IV"]
    configs = config.compose("fit", [*words, "model.scale=1,2"], sweep=True)
    models = [Constant(scale=1), Constant(scale=2), TwoFields(), svmc.IV()]
    assert [job.build_model(each) for each in configs] == models
    assert len({job.folder_name(each) for each in configs}) == 4
    with pytest.raises(svmc.InputError, match=r"Did you mean 'model\.scale'"):
        config.compose("fit", [*words, "model.scales=1"], sweep=True)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("Constant", "a module and a class"),
        ("nowhere.Constant", "Cannot import nowhere"),
        (f"{__name__}.Constants", "Did you mean 'Constant'"),
        (f"{__name__}.Gaussian", "must be a subclass"),
    ],
)
def test_a_target_that_is_no_model_is_refused(target, message):
    with pytest.raises(svmc.InputError, match=message):
        config.compose("fit", [f"model._target_={target}"])
