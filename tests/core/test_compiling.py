import jax
import jax.numpy as jnp
import numpy as np

from svmc.compiling import compiled, stored


def test_the_compiler_options_avoid_jaxs_wrong_sums():
    """A plain jit of this is wrong from row 16,384 on, under JAX 0.10.2."""
    rng = np.random.default_rng(0)
    matrix, rows = rng.normal(size=(2, 6)).astype("f4"), rng.normal(size=(20_000, 8)).astype("f4")
    found = compiled(jax.vmap(lambda c: c[:2] + jnp.sum(matrix * c[2:], axis=1)))(rows)
    np.testing.assert_allclose(found, rows[:, :2] + rows[:, 2:] @ matrix.T, atol=1e-4)


def test_a_stored_array_compiles_within_a_loop_that_is_small_enough_for_one_kernel():
    rows = np.arange(8, dtype="f4").reshape(4, 2)
    found = compiled(lambda rows: jax.lax.map(lambda row: jnp.exp(stored(-row)), rows))(rows)
    np.testing.assert_allclose(found, np.exp(-rows), rtol=1e-6)
