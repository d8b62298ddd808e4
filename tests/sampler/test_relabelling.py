import numpy as np
import pytest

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
