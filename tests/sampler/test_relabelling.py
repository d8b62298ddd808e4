import numpy as np
import pytest

import svmc
from experiments.cases import case
from svmc.inference.mcmc.relabelling import Relabelling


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
def test_a_swap_keeps_the_means_whatever_the_unit_of_z(scale, x64):
    model, data = case("B", n=200)
    kernel = svmc.SquaredExponential(0.5, 0.5 * scale)
    posterior = model.updated(kernel=kernel, mu=scale * np.array(model.mu)).posterior(data)
    params = {name: np.zeros(shape) for name, shape in posterior.shapes.items()}
    swaps = Relabelling.swaps(params, posterior)
    assert [swap.source.tolist() for swap in swaps] == [[1, 0, 2], [2, 1, 0], [0, 2, 1]]
    for swap in swaps:
        both = params, swap.apply(params, posterior)
        before, after = (posterior.mixture(x, posterior.fields(x)).mean for x in both)
        assert np.median(np.sum(before[swap.source] * after, axis=1)) > 0.98
