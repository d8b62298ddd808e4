"""Chains and rows over two CPU devices of one process. `make test-devices` runs these."""

import re
from dataclasses import dataclass
from functools import cache

import jax
import numpy as np
import pytest

import svmc
from experiments.agreement import LIMIT, largest_z, problem
from svmc import priors
from svmc.inference.mcmc import run, warmup
from svmc.inference.metric import estimation
from svmc.inference.placement import Placement
from svmc.inference.target import Target
from svmc.support.compiling import jitted

SIZES = {"chains": 2, "warmup": 150, "draws": 400}
KERNEL = svmc.SquaredExponential(0.7, 0.5)


@dataclass(frozen=True, repr=False)
class Own(svmc.DirectionModel):
    """With a regression, and a second field."""

    K: int = 1
    kernel: svmc.SquaredExponential = KERNEL

    def prior(self, data):
        return {
            "main": priors.GaussianProcess(self.kernels, np.zeros((1, 2))),
            "other": priors.GaussianProcess(KERNEL, np.ones((1, 2)), data.locations[:, :1]),
            "slope": priors.Regression((1, 2, 3), data.locations.T),
        }

    @staticmethod
    def likelihood(main, other, slope):
        return svmc.DirectionModel.Natural(np.zeros((1, 1), "f4"), main + other + slope)


MODELS = {
    "iVM": svmc.IVM(2),
    "SvM-p": svmc.SvMp(2, KERNEL),
    "learned": svmc.SvMc(2, KERNEL.learned()),
    "own": Own(),
}


def targets(name):
    """On one device, and split over two."""
    model, data = (MODELS[name], problem("SvM-c")[1]) if name in MODELS else problem(name)
    model = model.resolve(data := model.accept(data))
    bases = (
        model.bases(data, lowest_omega=np.array([0.5])) if name == "learned" else model.bases(data)
    )
    return [Target.of(model, data, bases, Placement.of("cpu", how)) for how in ("threads", "rows")]


def point(target):
    rng, shapes = np.random.default_rng(0), target.posterior.shapes
    return {name: rng.normal(0, 0.3, shape) for name, shape in shapes.items() if name != "phi"}


def density_and_watched(params, target):
    posterior = target.posterior
    watched = posterior.watch(params, posterior.fields(params), target.probes)
    return jax.value_and_grad(posterior.log_density)(params), watched


@pytest.mark.parametrize("name", ["SvM-c", "SvM-a", "Flow", *MODELS])
def test_split_rows_have_the_same_density_gradient_and_probes(name, x64):
    one, two = targets(name)
    assert jax.device_count() == 2
    for x in jax.tree.leaves(two):
        assert not isinstance(x, jax.Array) or 2 * x.addressable_data(0).size == x.size
    found, expected = (jitted(density_and_watched, "cpu")(point(one), x) for x in (two, one))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-8), found, expected)


@pytest.mark.parametrize("name", ["SvM-a", "own"])
def test_split_rows_give_the_same_metric(name, x64):
    expected, found = (
        estimation.estimate([point(each)], each, warmup.blank_chain(each).tuning).metric.dense
        for each in targets(name)
    )
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_flows_gradient_gathers_nothing(x64):
    target = targets("Flow")[1]
    gradient = jitted(lambda x, target: jax.grad(target.for_gradients({}).log_density)(x), "cpu")
    text = gradient.lower(point(target), target).compile().as_text()
    assert "all-reduce" in text and not re.search("all-gather|all-to-all|collective-permute", text)


@cache
def on_one_device(name):
    return svmc.fit(*problem(name), chain_method="threads", seed=1, **SIZES)


@pytest.mark.parametrize("method", [pytest.param("shard", marks=pytest.mark.long), "rows"])
@pytest.mark.parametrize("name", ["SvM-c", pytest.param("Flow", marks=pytest.mark.long)])
def test_two_devices_give_the_posterior_of_one(name, method):
    fit = svmc.fit(*problem(name), chain_method=method, **SIZES)
    assert (fit.record["devices"]["kind"], fit.record["devices"]["count"]) == ("cpu", 2)
    assert on_one_device(name).record["devices"]["count"] == 1
    assert largest_z(fit, on_one_device(name)) < LIMIT


@pytest.mark.long
def test_a_run_resumes_on_another_number_of_devices(tmp_path, monkeypatch, caplog):
    """The checkpoint has a residual for each row, and less padding than the run that resumes."""
    (model, data), advance = problem("SvM-c"), run.advance
    data = data.take(np.arange(149))
    options = SIZES | {"checkpoint": tmp_path / "run.npz"}

    def interrupted(state, *arguments):
        if state.warmed:
            raise KeyboardInterrupt
        return advance(state, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run, "advance", interrupted)
        patch.setattr("svmc.models.base.padded_length", lambda size: size)
        svmc.fit(model, data, chain_method="rows", **options)
    with caplog.at_level("INFO", "svmc"):
        resumed = svmc.fit(model, data, chain_method="threads", **options)
    assert "Resuming after 25 sweeps" in caplog.text
    assert (
        largest_z(resumed, svmc.fit(model, data, chain_method="threads", seed=1, **SIZES)) < LIMIT
    )
