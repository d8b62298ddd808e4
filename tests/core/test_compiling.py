import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from svmc.compiling import jitted, stored


def test_the_compiler_options_avoid_jaxs_wrong_sums():
    """A plain jit of this is wrong from row 16,384 on, under JAX 0.10.2."""
    rng = np.random.default_rng(0)
    matrix, rows = rng.normal(size=(2, 6)).astype("f4"), rng.normal(size=(20_000, 8)).astype("f4")
    found = jitted(jax.vmap(lambda c: c[:2] + jnp.sum(matrix * c[2:], axis=1)))(rows)
    np.testing.assert_allclose(found, rows[:, :2] + rows[:, 2:] @ matrix.T, atol=1e-4)


def test_a_stored_array_compiles_within_a_loop_that_is_small_enough_for_one_kernel():
    rows = np.arange(8, dtype="f4").reshape(4, 2)
    found = jitted(lambda rows: jax.lax.map(lambda row: jnp.exp(stored(-row)), rows))(rows)
    np.testing.assert_allclose(found, np.exp(-rows), rtol=1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME places the cache")
def test_caching_keeps_what_is_compiled_within_it_and_puts_jaxs_settings_back(tmp_path):
    code = """if True:
        import jax, svmc.caching
        def before(x): return x + 1
        def within(x): return x + 2
        def after(x): return x + 3
        settings = dict(jax.config.values)
        jax.jit(before)(1)
        with svmc.caching.caching():
            jax.jit(within)(1)
        jax.jit(after)(1)
        assert jax.config.values == settings
    """
    env = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    subprocess.run([sys.executable, "-c", code], env=env | {"XDG_CACHE_HOME": tmp_path}, check=True)
    assert [path.name.partition("-")[0] for path in tmp_path.glob("svmc/*-cache")] == ["jit_within"]
