import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import svmc
from experiments.cases import case, small_panel
from svmc.compiling import compiled
from svmc.inference.mcmc import warmup
from svmc.inference.metric.coordinates import Coordinates
from svmc.inference.target import Target


def started(name):
    """A chain at a random point, with that point's metric."""
    if name == "Flow":
        model, data = svmc.Flow(), svmc.read_panel(small_panel(12, 3), unit="unit", period="year")
    else:
        model, data = svmc.SvMa(2), case("B", 30)[1]
    model = model.resolve(data := model.accept(data))
    target, rng = Target.of(model, data, model.bases(data)), np.random.default_rng(0)
    point = {name: rng.normal(0, 0.2, shape) for name, shape in target.posterior.shapes.items()}
    return target, warmup.start_chains(rng, [point], target, True)[0]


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
