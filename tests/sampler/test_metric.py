import jax
import numpy as np
import pytest

import svmc
from svmc.inference.mcmc import warmup
from svmc.inference.metric import estimation as metric
from svmc.inference.target import Target


def test_the_metric_ignores_how_a_field_is_split_between_its_amplitude_and_coefficients(x64):
    """Otherwise it misses the ridge along which the field and mu cancel."""
    model = svmc.SvMa(1, svmc.SquaredExponential(0.5), scale=10.0)
    data = svmc.simulate(model, 200, seed=0)
    model = model.resolve(data)
    target = Target.of(model, data, model.bases(data))
    blank = warmup.blank_chain(target)
    draw = jax.device_get(target.posterior.draw_prior(jax.random.key(0)))

    def dense(*shifts):
        draws = [
            draw | {"amplitude": draw["amplitude"] + x, "field": draw["field"] / np.exp(x)}
            for x in shifts
        ]
        return metric.estimate(draws, target, blank.tuning).metric.dense

    np.testing.assert_allclose(dense(-0.5, 0.5), dense(0.0, 0.0), atol=1e-3)


def test_the_metric_stretches_along_a_direction_that_it_understates_and_no_other(x64):
    model = svmc.SvMa(1, svmc.SquaredExponential(2.0), scale=4.0)
    data = svmc.simulate(model, 20, seed=0)
    target = Target.of(model.resolve(data), data, model.resolve(data).bases(data))
    blank, rng = warmup.blank_chain(target), np.random.default_rng(0)
    draws = [
        blank.params
        | {"field": rng.normal(size=blank.params["field"].shape), "mu": rng.normal(0, [[3, 1]])}
        for _ in range(2000)
    ]
    root = metric.stretched(blank.tuning.metric, draws, target.posterior).dense
    spreads = np.linalg.norm(root, axis=1)  # mu is last
    assert spreads[-2] == pytest.approx(3, abs=4.5 * 3 / np.sqrt(2 * len(draws)))
    assert np.delete(spreads, -2).max() < 1.1


def test_a_teams_metric_spans_the_draws_of_all_its_chains_and_no_others(x64):
    model = svmc.SvMa(1, svmc.SquaredExponential(2.0), scale=4.0)
    data = svmc.simulate(model, 20, seed=0)
    target = Target.of(model.resolve(data), data, model.resolve(data).bases(data))
    blank = warmup.blank_chain(target)
    draws = [[blank.params | {"mu": np.array([[x, 0.0]])}] * 200 for x in (-1, 1, 1)]
    chains, _ = warmup.adapt([blank] * 3, draws, np.array([0, 0, 1]), target, stretch=True)
    first, second, lone = (chain.tuning.metric.dense for chain in chains)
    np.testing.assert_array_equal(first, second)
    alone = metric.estimate(draws[2], target, blank.tuning).metric.dense
    np.testing.assert_allclose(lone, alone, atol=1e-6)
    both = draws[0] + draws[1]
    pooled = metric.estimate(both, target, blank.tuning).metric
    np.testing.assert_allclose(first, metric.stretched(pooled, both, target.posterior).dense)
