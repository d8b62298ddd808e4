import jax
import numpy as np

import svmc
from svmc.inference.metric.head import possible_heads, shortest_head
from svmc.inference.target import Target

MODEL = svmc.SvM(svmc.SquaredExponential(0.1, 0.5), [0, 1])


def test_a_heads_product_and_gradient_are_those_of_a_basis_with_zeros_for_its_tail():
    rng = np.random.default_rng(0)
    data = svmc.Directions.from_angles(rng.random((128, 2)), rng.uniform(0, 6, 128))
    target = Target.of(MODEL, data, MODEL.bases(data))
    posterior = target.posterior
    w, cotangent = rng.normal(size=(2, 1, 2, 128)).astype("f4")
    assert possible_heads(posterior) == [32, 64, 128]

    @jax.jit
    def both_ways(head):
        basis = target.for_gradients({}, head).process.basis
        fields, backward = jax.vjp(lambda w: basis.project(w, {}), w)
        return fields, backward(cotangent)[0]

    for head in possible_heads(posterior):
        rows = posterior.process.basis.rows[0] * (np.arange(128) < head)[:, None]
        fields, gradient = both_ways(head)
        np.testing.assert_allclose(fields, w @ rows, atol=1e-4)
        np.testing.assert_allclose(gradient, cotangent @ rows.T, atol=1e-4)

    information = np.broadcast_to(1.0 * (np.arange(128) < 40), w.shape)
    assert shortest_head(information, posterior) == 64
