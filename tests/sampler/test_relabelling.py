import numpy as np
import pytest

import svmc
from experiments.cases import case
from svmc.inference.mcmc.relabelling import Relabelling
from svmc.inference.starting_fields import exchanges


@pytest.mark.parametrize("order", [[1, 0, 2], [1, 2, 0]])
def test_fields_under_each_others_prior_means_are_put_back(order, x64):
    model, data = case("B", n=200)
    posterior, rng = model.posterior(data), np.random.default_rng(0)
    right = {name: rng.normal(size=shape) for name, shape in posterior.shapes.items()}
    right["field"] /= 2
    assert Relabelling.best([right], posterior) is None

    # The same mixture with its components in another order, by least squares on the basis.
    rows, z = 0.5 * posterior.process.basis.rows[0], np.asarray(posterior.fields(right))
    missing = z[order] - np.array(model.mu)[:, :, None] - right["field"][order] @ rows
    shift = missing @ rows.T @ np.linalg.inv(rows @ rows.T + np.eye(len(rows)))
    wrong = model.reordered(right, np.array(order)) | {"field": right["field"][order] + shift}
    mended = Relabelling.best([wrong], posterior).apply(wrong, posterior)

    for name in ("logit", "nu", "phi"):
        np.testing.assert_allclose(mended[name], right[name])
    before, after = (posterior.mixture(x, posterior.fields(x)).mean for x in (right, mended))
    assert np.median(np.sum(before * after, axis=1)) > 0.98


@pytest.mark.parametrize("scale", [0.01, 1, 100])
@pytest.mark.parametrize("own_kernels", [False, True])
def test_an_exchange_keeps_the_mixture_whatever_the_unit_of_z(scale, own_kernels, x64):
    model, data = case("B", n=200)
    kernels = [svmc.SquaredExponential(omega, 0.5 * scale) for omega in (0.5, 0.4, 0.6)]
    model = model.updated(
        kernel=kernels if own_kernels else kernels[0], mu=scale * np.array(model.mu)
    )
    posterior, rng = model.posterior(data), np.random.default_rng(0)
    params = {name: rng.normal(size=shape) / 2 for name, shape in posterior.shapes.items()}
    before = posterior.log_joint(params, posterior.fields(params))
    images = exchanges(params, posterior)
    for image, order in zip(images, [[1, 0, 2], [2, 1, 0], [0, 2, 1]], strict=True):
        after = posterior.log_joint(image, posterior.fields(image))
        assert np.abs(after - before[np.array(order)]).mean() < 0.01
        assert own_kernels or Relabelling.best([image], posterior).source.tolist() == order
