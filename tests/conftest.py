import os
import shutil
import tempfile

import pytest


def pytest_configure(config):
    """One compilation cache for the session's workers and subprocesses, and no display."""
    os.environ["MPLBACKEND"] = "Agg"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="svmc-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield
