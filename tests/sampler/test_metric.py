import jax
import numpy as np

import svmc
from svmc.inference.mcmc import warmup
from svmc.inference.metric import estimation as metric
from svmc.inference.target import Target


def test_the_metric_ignores_how_a_field_is_split_between_its_amplitude_and_coefficients(x64):
    """Otherwise it misses the ridge along which the field and mu cancel."""
    model = svmc.SvMa(1, svmc.SquaredExponential(0.5), scale=10.0)
    data = svmc.simulate(model, 200, seed=0)
    model = model.resolve(data)
    target = Target.of(model, data, model.bases(data))
    blank = warmup.blank_chain(target)
    draw = jax.device_get(target.posterior.draw_prior(jax.random.key(0)))

    def dense(*shifts):
        draws = [
            draw | {"amplitude": draw["amplitude"] + x, "field": draw["field"] / np.exp(x)}
            for x in shifts
        ]
        return metric.estimate(draws, target, blank.tuning)[0].metric.dense

    np.testing.assert_allclose(dense(-0.5, 0.5), dense(0.0, 0.0), atol=1e-3)
