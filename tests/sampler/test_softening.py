import jax
import numpy as np
import pytest

from experiments.cases import case
from svmc.inference import projected


@pytest.mark.parametrize("nu", [3.0, 6.0, 9.0])
def test_the_softened_curvature_has_one_bound_at_any_length_and_concentration(nu, x64):
    """Else a step that suits the typical rho diverges where rho is high and z is short."""
    model, data = case("B", 200)
    posterior, rng, radius = model.resolve(data).posterior(data), np.random.default_rng(0), 0.1
    params = {name: np.zeros(shape) for name, shape in posterior.shapes.items()}
    params["nu"] += nu
    K, D, n = posterior.fields(params).shape
    z = np.geomspace(1e-3, 30, n) * np.tile(rng.normal(size=(D, n)), (K, 1, 1))

    def log_likelihood(shift):
        """All the components move as one, so that their labels play no part."""
        return projected.softened_pointwise(posterior, params, z + shift, radius).sum()

    nudge = 1e-6 * np.eye(D)[:, :1]
    slopes = [jax.grad(log_likelihood)(np.tile(sign * nudge, n)) for sign in (1, -1)]
    curvature = np.abs(slopes[0] - slopes[1]) / 2e-6
    # Unsoftened, it would be about rho / |z|^2, which is over 1e7 here.
    assert 1 < curvature.max() * radius**2 < 100
