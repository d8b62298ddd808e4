import os
import shutil
import tempfile

import pytest

# These fit models of the same shapes, so one worker compiles each shape once for all of them.
SHARING = {"test_against_numpyro", "test_experiments", "test_fit"}
UNOPTIMISED = "--xla_backend_optimization_level=0"


def pytest_configure(config):
    """One compilation cache for the session's workers and subprocesses, and no display."""
    os.environ["MPLBACKEND"] = "Agg"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="svmc-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
    # The tests' problems are so small that optimising their code takes longer than running it.
    os.environ.setdefault("XLA_FLAGS", UNOPTIMISED)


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


@pytest.fixture(scope="module")
def optimised():
    """svmc's own level of optimisation, for modules whose chains run longer than they compile."""
    from svmc.support import compiling

    def forget_options():
        compiling.options.cache_clear()
        compiling.jitted.cache_clear()

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XLA_FLAGS", os.environ["XLA_FLAGS"].replace(UNOPTIMISED, ""))
        forget_options()
        yield
    forget_options()


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield
