import os
import shutil
import tempfile

import pytest

# These fit models of the same shapes, so one worker compiles each shape once for all of them.
SHARING = {"test_against_numpyro", "test_experiments", "test_fit"}


def pytest_configure(config):
    """One compilation cache for the session's workers and subprocesses, and no display."""
    os.environ["MPLBACKEND"] = "Agg"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="svmc-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
    # The tests' problems are so small that optimising their code takes longer than running it.
    os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        shared = item.path.stem in SHARING
        item.add_marker(pytest.mark.xdist_group("fits" if shared else item.path.stem))


@pytest.fixture
def caplog(caplog):
    """Notes are logged as information."""
    caplog.set_level("INFO", "svmc")
    return caplog


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield
