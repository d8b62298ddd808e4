import arviz
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from svmc.inference.diagnostics import diagnose
from svmc.inference.matching import match, permute
from svmc.inference.mcmc.warmup import windows


@pytest.mark.parametrize("length", [40, 801])
def test_diagnostics_are_arvizs(length):
    noise = np.random.default_rng(0).normal(size=(3, 4, length))
    draws = np.stack(
        [noise[0], lfilter([1], [1, -0.8], noise[1]), noise[2] * [[1], [1], [1], [3]]], -1
    )
    health, dataset = diagnose(draws), xr.Dataset({"x": (("chain", "draw", "i"), draws)})
    np.testing.assert_allclose(health.rhat, arviz.rhat(dataset)["x"], rtol=1e-4)
    np.testing.assert_allclose(health.bulk, arviz.ess(dataset)["x"], rtol=1e-4)
    tail = arviz.ess(dataset, method="tail", prob=0.05)  # ArviZ 1 has another default
    np.testing.assert_allclose(health.tail, tail["x"], rtol=1e-4)


@pytest.mark.parametrize("anchored", [False, True])
def test_swapped_components_are_matched(anchored):
    rng = np.random.default_rng(0)
    swap = np.zeros((3, 200, 2), int) + np.array([0, 1])
    swap[1], swap[2, :50] = [1, 0], [1, 0]  # a whole chain, and part of another
    weight = permute(rng.dirichlet([30, 70], (3, 200)), swap)
    mean = permute(np.eye(2) + rng.normal(0, 0.1, (3, 200, 2, 2)), swap)
    components = {"weight": weight, "nu": rng.normal(size=(3, 200, 2)), "mean": mean}
    order = match(components, np.zeros((3, 200)), anchored)
    expected = [0.3, 0.7] if anchored else [0.7, 0.3]
    np.testing.assert_allclose(permute(weight, order).mean(axis=1), [expected] * 3, atol=0.015)


@pytest.mark.parametrize("warmup", [0, 1, 25, 26, 100, 500, 1234, 10_000])
def test_warmup_windows_add_up(warmup):
    assert 0 <= sum(windows(warmup, None)) - warmup < 25
