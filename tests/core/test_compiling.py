import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from svmc.support.compiling import compiled, stored

USERS_JIT = """
import jax, numpy as np
{before}
import svmc
rows = np.random.default_rng(0).normal(size=(20_000, 8)).astype("f4")
matrix = np.eye(2, 6, dtype="f4")
data = svmc.Directions.from_angles(np.zeros(20_000), np.zeros(20_000))
posterior = svmc.IV().posterior(data)
jax.eval_shape(posterior.log_density, {{k: np.ones(x) for k, x in posterior.shapes.items()}})
found = jax.jit(jax.vmap(lambda c: c[:2] + (matrix * c[2:]).sum(axis=1)))(rows)
np.testing.assert_allclose(found, rows[:, :2] + rows[:, 2:4], atol=1e-4)
"""


def test_the_compiler_options_avoid_jaxs_wrong_sums():
    """A plain jit of this is wrong from row 16,384 on, under JAX 0.10.2."""
    rng = np.random.default_rng(0)
    matrix, rows = rng.normal(size=(2, 6)).astype("f4"), rng.normal(size=(20_000, 8)).astype("f4")
    found = compiled(jax.vmap(lambda c: c[:2] + jnp.sum(matrix * c[2:], axis=1)))(rows)
    np.testing.assert_allclose(found, rows[:, :2] + rows[:, 2:] @ matrix.T, atol=1e-4)


@pytest.mark.skipif(jax.__version__ != "0.10.2", reason="Only that version has the fault.")
@pytest.mark.parametrize("started", [False, True])
def test_a_users_own_jit_is_right_or_refused(started):
    code = USERS_JIT.format(before="jax.numpy.ones(2) + 1" * started)
    environment = os.environ | {"XLA_FLAGS": "", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    ran = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert "Import svmc first" in ran.stderr if started else ran.returncode == 0, ran.stderr


def test_a_stored_array_compiles_within_a_loop_that_is_small_enough_for_one_kernel():
    rows = np.arange(8, dtype="f4").reshape(4, 2)
    found = compiled(lambda rows: jax.lax.map(lambda row: jnp.exp(stored(-row)), rows))(rows)
    np.testing.assert_allclose(found, np.exp(-rows), rtol=1e-6)
