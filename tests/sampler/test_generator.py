import jax
import numpy as np
from scipy import stats

from svmc.inference.mcmc.generator import as_key


def key_at(state):
    return as_key(np.array([state], np.uint64).view(np.uint32))


def test_the_stream_is_splitmix64s_published_one(x64):
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert jax.random.bits(key_at(1234567), (3,), np.uint64).tolist() == published


def test_split_and_folded_keys_give_independent_normal_draws(x64):
    folded = jax.vmap(jax.random.fold_in, (None, 0))(key_at(0), np.arange(20))
    keys = jax.numpy.concatenate([jax.random.split(key_at(0), 20), folded])
    draws = np.asarray(jax.vmap(lambda key: jax.random.normal(key, (5000,)))(keys))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-4
    correlations = np.corrcoef(draws)[np.triu_indices(40, 1)]
    assert stats.kstest(correlations * np.sqrt(5000), "norm").pvalue > 1e-4
    assert np.abs(correlations).max() < 4.5 / np.sqrt(5000)
