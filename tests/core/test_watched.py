"""No parameter of any model escapes the diagnostics."""

import jax
import numpy as np
import pytest

import svmc
from experiments.cases import small_panel

KERNEL = svmc.SquaredExponential(0.3, 0.5)
MODELS = [svmc.IV(), svmc.IVM(2), svmc.SvM(KERNEL), svmc.SvMc(2, KERNEL.learned())]
MODELS += [svmc.SvMp(2, KERNEL), svmc.SvMa(2), svmc.Flow(), svmc.Flow(2)]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: f"{type(model).__name__}{model.K}")
def test_every_parameter_moves_something_that_is_watched(model, x64):
    """But for the residuals of single observations, which a fit does not keep."""
    panel = svmc.read_panel(small_panel(), unit="unit", period="year")
    posterior = model.posterior(panel if isinstance(model, svmc.Flow) else panel.moves(2000, 2002))
    rng = np.random.default_rng(0)
    params = {name: rng.normal(0, 0.5, shape) for name, shape in posterior.shapes.items()}

    @jax.jit
    def slopes(params, posterior):
        def mixed(params):
            watched = posterior.watch(params, posterior.fields(params), np.arange(posterior.size))
            return sum((x * rng.normal(size=x.shape)).sum() for x in jax.tree.leaves(watched))

        return jax.grad(mixed)(params)

    unwatched = [name for name, x in slopes(params, posterior).items() if not np.any(x)]
    assert set(unwatched) <= {"phi"}
