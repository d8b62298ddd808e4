"""Padding changes the size of a posterior, and nothing else. `test_blocks` tries each block."""

import jax
import numpy as np
import pytest

import svmc
from svmc.inference.target import Target


@pytest.mark.parametrize("model", [svmc.IVM(2), svmc.SvMc(2), svmc.SvMp(3), svmc.SvMa(2)])
def test_padding_leaves_the_density_and_its_gradient_as_they_were(model, x64):
    data = svmc.simulate(svmc.SvMc(2), 65)
    model = model.resolve(data)
    plain, target = model.posterior(data), Target.of(model, data, model.bases(data))
    assert (plain.size, target.posterior.size) == (65, 72) and target.probes.max() < 65
    rng = np.random.default_rng(0)
    params = {name: rng.normal(size=x) for name, x in plain.shapes.items() if name != "phi"}

    def density_and_gradient(posterior):
        return jax.jit(jax.value_and_grad(posterior.log_density))(params)

    found, expected = density_and_gradient(target.posterior), density_and_gradient(plain)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-9), found, expected)


def test_like_data_give_the_sampler_arguments_of_one_form():
    model = svmc.SvMc(2, svmc.SquaredExponential(0.5, 0.5), [[0, 1], [0, -1]])
    datasets = [svmc.simulate(model, n, seed=n) for n in (2000, 1950)]
    forms = [jax.tree.map(np.shape, Target.of(model, x, model.bases(x))) for x in datasets]
    assert str(forms[0]) == str(forms[1])
