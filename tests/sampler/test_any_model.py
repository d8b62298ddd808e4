"""The sampler needs only what a model declares, and the layers below it know nothing of it."""

import re
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.diagnostics import effective_sample_size

import svmc
from svmc.inference.driver import sample
from svmc.inference.settings import Settings
from svmc.models import Model
from svmc.models.priors import GaussianProcess, Normal

LAYERS = ["vmf", "data", "reading", "gp", "models", "inference", "results", "plots", "cli"]
NOISE = 0.3


class Gaussian(NamedTuple):
    mean: jnp.ndarray

    def log_joint(self, y):
        return -(((y - self.mean) / NOISE) ** 2) / 2

    def describe(self):
        return {"weight": jnp.ones((1, 1)), "level": self.mean}


@dataclass(frozen=True, repr=False)
class Regression(Model):
    """Real numbers about a constant and a field, whose posterior is known exactly."""

    K: int = 1
    kernel: svmc.SquaredExponential = svmc.SquaredExponential(0.3, 1.0)  # noqa: RUF009
    groups = 1

    def prior(self, data):
        return {
            "level": Normal((1,), 2.0),
            "field": GaussianProcess(self.kernels, np.zeros((1, 1))),
        }

    @staticmethod
    def likelihood(level, field):
        return Gaussian(level[:, None] + field[:, 0])

    def observe(self, data):
        return data.y[None]

    def in_words(self):
        return ["y ~ Normal(level + f, 0.3)"]


def test_a_model_that_is_not_of_directions_gets_the_right_posterior():
    rng = np.random.default_rng(0)
    x = rng.random((40, 1))
    data = SimpleNamespace(locations=x, y=np.sin(6 * x[:, 0]) + NOISE * rng.normal(size=40))
    model, draws, _ = sample(Regression(), data, Settings(chains=2, warmup=100, draws=500))

    prior = model.kernel(x, x) + 2.0**2
    gain = np.linalg.solve(prior + NOISE**2 * np.eye(40), prior).T
    mean, sd = gain @ data.y, np.sqrt(np.diag(prior - gain @ prior))
    standard = (draws.trace.watched.components["level"][:, :, 0] - mean[draws.probes]) / sd[
        draws.probes
    ]
    for moment in (standard, standard**2 - 1):
        error = moment.std(axis=(0, 1)) / np.sqrt(effective_sample_size(moment).clip(max=1000))
        assert np.abs(moment.mean(axis=(0, 1)) / error).max() < 4.5


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_before_it(layer):
    source = "".join(p.read_text() for p in Path(svmc.__file__).with_name(layer).rglob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) svmc\.(\w+)", source, flags=re.M))
    assert not imported & set(LAYERS[LAYERS.index(layer) + 1 :])
