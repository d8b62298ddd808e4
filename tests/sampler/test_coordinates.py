import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from jax.test_util import check_grads

import svmc
from experiments.cases import case, small_panel
from svmc.inference.mcmc import warmup
from svmc.inference.metric.cascade import Cascade
from svmc.inference.metric.coordinates import Coordinates
from svmc.inference.target import Target
from svmc.support.compiling import compiled


def started(name):
    """A chain at a random point, with that point's metric."""
    if name == "Flow":
        model, data = svmc.Flow(), svmc.read_panel(small_panel(12, 3), unit="unit", period="year")
    else:
        model, data = svmc.SvMa(2), case("B", 30)[1]
    model = model.resolve(data := model.accept(data))
    target, rng = Target.of(model, data, model.bases(data)), np.random.default_rng(0)
    point = {name: rng.normal(0, 0.2, shape) for name, shape in target.posterior.shapes.items()}
    return target, warmup.start_chains(rng, [point], target, warmup.blank_chain(target))[0]


@pytest.mark.parametrize("name", ["Flow", "SvM-a"])
def test_coordinates_invert_and_have_the_jacobian_that_differentiation_gives(name, x64):
    target, chain = started(name)
    coordinates = Coordinates(target.posterior, chain.tuning.metric)
    size = ravel_pytree(chain.params)[0].size

    @compiled
    def measure(position):
        slopes = jax.jacfwd(lambda x: ravel_pytree(coordinates.params(x))[0])(position)
        back = coordinates.position(coordinates.params(position))
        return back, slopes, coordinates.log_jacobian(position)

    constants, stated = [], []
    for position in np.random.default_rng(1).normal(size=(3, size)):
        back, slopes, log_jacobian = measure(position)
        np.testing.assert_allclose(back, position, atol=1e-8)
        constants.append(np.linalg.slogdet(slopes)[1] - log_jacobian)
        stated.append(log_jacobian)
    assert np.ptp(constants) < 1e-8 and np.ptp(stated) > 0.1


def regression_by_period(h=3, T=2, b=3, rows=2):
    """A cascade whose entries can stand in for each other, and the data's information on them."""
    rng, information, periods = np.random.default_rng(0), np.zeros((h + T * b,) * 2), []
    for t in range(T):
        features, own = 5 * rng.normal(size=(rows, h + b)), np.r_[:h, h + t * b + np.arange(b)]
        information[np.ix_(own, own)] += features.T @ features
        periods.append(features[:, h:].T @ features)
    dense = information[:h, :h] + np.eye(h)
    return Cascade.of(dense, np.stack(periods), np.zeros(len(information))), information


@pytest.mark.parametrize("amplitude", [0.01, 0.3, 5.0])
@pytest.mark.parametrize("entry", [1, 4, 8])
def test_a_residual_stays_standard_and_independent_at_any_amplitude(entry, amplitude, x64):
    """So do all that come after it. Else a small amplitude would be the neck of a funnel."""
    cascade, information = regression_by_period()
    size = len(information)
    growth = np.where(np.arange(size) == entry, amplitude, 1.0)
    scale = growth / np.sqrt(1 + (1 - cascade.spreads**2) * (growth**2 - 1))
    linear = jax.jacfwd(cascade.residuals)(np.zeros(size), scale)
    covariance = linear @ np.linalg.solve(information + np.diag(growth**-2), linear.T)
    np.testing.assert_allclose(covariance[entry:], np.eye(size)[entry:], atol=1e-4)


def test_a_cascades_gradients_are_those_of_finite_differences(x64):
    cascade, information = regression_by_period()
    residuals, logs = np.random.default_rng(1).normal(size=(2, len(information)))
    check_grads(jax.jit(cascade.values), (residuals, np.exp(logs)), order=1, modes=["rev"])
