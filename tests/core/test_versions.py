"""A built-in model's density may change only together with its version.

If this fails, raise the model's `density_version`, and add its new value here. Leave the old ones.
"""

import zlib

import jax
import numpy as np
import pytest

import svmc
from experiments.cases import JOIN, small_panel, small_side_table
from experiments.flow_calibration import simulator
from svmc.support.classes import DEFINED, is_built_in

LOG_DENSITIES = {
    ("IV", 1): -62.01414824,
    ("IVM", 1): -68.03956235,
    ("SvM", 1): -19.07346994,
    ("Flow", 3): 120.2341261,
    ("Flow", 4): 216.4763423,
    ("SvMc", 1): -25.52361102,
    ("SvMp", 1): -66.55167919,
    ("SvMa", 1): -36.28210904,
}
KERNEL = svmc.SquaredExponential(1.0, 0.5)
PANEL = svmc.read_panel(small_panel(), unit="unit", period="year").join(small_side_table(), **JOIN)
MODELS = [svmc.IV(), svmc.IVM(2), svmc.SvM(KERNEL), svmc.Flow(2, KERNEL, season=2)]
MODELS += [kind(2, KERNEL) for kind in (svmc.SvMc, svmc.SvMp, svmc.SvMa)]


def log_density(model):
    """At a fixed point. A field's coefficients are 0, since the signs of its basis may differ."""
    is_flow = isinstance(model, svmc.Flow)
    posterior = model.posterior(simulator().history if is_flow else PANEL.moves(2000, 2002))
    params = {
        name: np.random.default_rng(zlib.crc32(name.encode())).normal(0, 0.3, shape)
        for name, shape in posterior.shapes.items()
    }
    params |= {name: 0 * params[name] for name in params.keys() & {"field"}}
    with jax.enable_x64(True):
        return float(jax.jit(type(posterior).log_density)(posterior, params))


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_the_density_is_that_of_its_version(model):
    recorded = LOG_DENSITIES[type(model).__name__, model.density_version]
    assert log_density(model) == pytest.approx(recorded, rel=1e-7)


def test_every_public_model_is_covered():
    public = {name for name, kind in DEFINED.items() if is_built_in(kind) and name in svmc.__all__}
    bases = {"Model", "DirectionModel", "Kernel", "SquaredExponential", "Matern", "LogNormal"}
    assert public - bases == {type(model).__name__ for model in MODELS}
