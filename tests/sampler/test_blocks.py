import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.diagnostics import effective_sample_size

from experiments import geweke
from svmc.inference.mcmc.blocks.fields import slice_step
from svmc.inference.state import State
from svmc.models.posterior import Posterior
from svmc.models.priors import FlatDirichlet


def largest_z(block, model, parts):
    z = geweke.z_scores(block, geweke.example(model, parts), chains=1500, steps=4)
    assert z, "the block moved nothing"
    return np.abs(list(z.values())).max()


@pytest.mark.parametrize(
    ("block", "model", "parts"),
    [
        ("labels", "SvM-p", 3),
        ("weights", "iVM", 3),
        ("means", "iVM", 6),
        ("fields", "SvM-c", 6),
        ("concentration", "SvM-c", 3),
        ("joint", "SvM-c", 3),
        ("scales", "learned", 3),
    ],
)
def test_each_block_keeps_the_joint_distribution(block, model, parts):
    assert largest_z(block, model, parts) < geweke.LIMIT


def test_a_dropped_jacobian_is_caught(monkeypatch):
    monkeypatch.setattr(FlatDirichlet, "log_density", lambda self, logit: 0.0)
    assert largest_z("joint", "iVM", 3) > geweke.LIMIT


def test_a_wrong_dirichlet_count_is_caught(monkeypatch):
    right = State.members
    one_short = lambda self, K: right(self._replace(labels=self.labels.at[0].set(0)), K)  # noqa: E731
    monkeypatch.setattr(State, "members", one_short)
    assert largest_z("weights", "iVM", 3) > geweke.LIMIT


def test_a_block_that_counts_padding_is_caught(monkeypatch):
    monkeypatch.setattr(Posterior, "masked", lambda self, terms, fill=0: terms)
    assert largest_z("weights", "iVM", 3) > geweke.LIMIT


def slice_chain(log_likelihood, prior_mean, start, count=20_000):
    def step(x, key):
        first, second = jax.random.split(key)
        noise = jax.random.normal(first)

        def at(cos, sin):
            return prior_mean + cos * (x - prior_mean) + sin * noise

        x = at(*slice_step(second, lambda *point: log_likelihood(at(*point))))
        return x, x

    return np.asarray(
        jax.lax.scan(step, start, jax.random.split(jax.random.key(0), count))[1], float
    )


def assert_mean(draws, expected):
    assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(
        effective_sample_size(draws[None])
    )


def test_slice_step_with_a_prior_mean():
    draws = slice_chain(lambda x: -((x - 1) ** 2) / 2, 3.0, 2.0)
    assert_mean(draws, 2)
    assert_mean((draws - 2) ** 2, 0.5)


def test_slice_step_refuses_nan():
    assert_mean(slice_chain(lambda x: jnp.where(x < 0, jnp.nan, 0.0), 0.0, 1.0), 0.797885)


@pytest.mark.parametrize("level", [-1e9, -np.inf, np.nan])
def test_slice_step_ends_where_blackjax_alone_would_hang(level):
    assert np.isfinite(slice_chain(lambda x: level - x**2, 0.0, 1.0, count=50)).all()
