"""A new `CachedFunction` has nothing in memory, and so stands for a later process."""

import os
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest

import svmc
from svmc import caching
from svmc.compiling import CachedFunction
from svmc.inference.mcmc.gibbs import run_chunk
from svmc.models.posterior import Posterior
from svmc.vmf.series import concentration

X = np.arange(3, dtype="f4")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """That of svmc's entries. JAX's own cache stays where it is."""
    entry = caching.entry
    monkeypatch.setattr(caching, "entry", lambda program: tmp_path / entry(program).name)
    return tmp_path


def test_svmcs_own_program_is_neither_traced_nor_compiled_again(folder, monkeypatch):
    first = CachedFunction(concentration)(X)
    caching._set_up_lapack()
    monkeypatch.setattr(jax, "jit", None)
    np.testing.assert_array_equal(CachedFunction(concentration)(X), first)
    np.testing.assert_allclose(first, np.exp(X), rtol=1e-6)


def test_another_shape_precision_or_source_has_another_entry(folder, monkeypatch):
    CachedFunction(concentration)(X)
    assert CachedFunction(concentration)(X[:2]).shape == (2,)
    with jax.enable_x64(True):
        CachedFunction(concentration)(X)
    assert len(list(folder.iterdir())) == 3
    monkeypatch.undo()
    before = caching.entry(b"")
    monkeypatch.setattr(caching, "_installation", lambda: "edited")
    assert caching.entry(b"") != before


def test_a_users_edit_is_never_answered_from_the_cache(folder):
    """The first two differ only in which argument they read, and the next in a large constant."""
    weights, others = np.ones((2, 5000), "f4")
    others[2500] = 2
    versions = [
        lambda a, b: a.sum(),
        lambda a, b: b.sum(),
        lambda a, b: (a[1] * weights).sum(),
        lambda a, b: (a[1] * others).sum(),
    ]
    for _ in range(2):
        assert [CachedFunction(each)(X, 2 * X) for each in versions] == [3, 6, 5000, 5001]
        assert len(list(folder.iterdir())) == 4


def test_only_what_is_all_svmcs_is_known_by_name():
    class Own(svmc.IV):
        pass

    posterior = svmc.IV().posterior(svmc.Directions.from_angles([0, 1], [0, 1]))
    ours, theirs = (jax.tree.structure(replace(posterior, kind=each)) for each in (svmc.IV, Own))
    assert caching.identity((Posterior.log_density, ours))
    assert caching.identity(partial(concentration, 1)) != caching.identity(concentration)
    assert caching.identity(theirs) is None
    assert caching.identity(jax.vmap(run_chunk)) is None  # which has the name of `run_chunk`
    assert caching.identity(type("Own", (), {"__module__": "builtins"})) is None


@pytest.mark.parametrize("left", [0, 0.25])
def test_a_cut_off_entry_is_replaced(folder, left):
    first = CachedFunction(concentration)(X)
    (entry,) = folder.iterdir()
    whole = entry.stat().st_size
    os.truncate(entry, int(left * whole))
    np.testing.assert_array_equal(CachedFunction(concentration)(X), first)
    assert entry.stat().st_size > whole // 2


def test_an_unwritable_folder_is_no_error_and_shows_only_in_the_debug_log(folder, caplog):
    folder.rmdir()
    folder.touch()
    with caplog.at_level("DEBUG", "svmc"), warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(CachedFunction(concentration)(X), np.exp(X), rtol=1e-6)
    assert "could not save" in caplog.text
    assert {record.levelname for record in caplog.records} == {"DEBUG"}


def test_a_function_that_calls_back_into_python_runs_each_time(folder):
    seen = []
    for _ in range(2):
        jax.block_until_ready(CachedFunction(lambda x: jax.debug.callback(seen.append, x) or x)(X))
    assert len(seen) == 2


def in_new_process(**variables):
    """The program calls LAPACK, which a process that has traced nothing has not set up."""
    code = """if True:
        import jax, numpy
        from svmc.compiling import compiled
        from svmc.inference.metric.cascade import Triangles
        settings = dict(jax.config.values)
        doubling = Triangles.of(numpy.eye(3)[None] / 2, ones := numpy.ones((1, 3)))
        assert compiled(Triangles.values)(doubling, ones, ones).sum() == 6
        assert jax.config.values == settings
    """
    env = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    subprocess.run([sys.executable, "-c", code], env=env | variables, check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME places the cache")
def test_python_users_have_the_cache_with_their_settings_unchanged_unless_it_is_off(tmp_path):
    in_new_process(XDG_CACHE_HOME=tmp_path, JAX_ENABLE_COMPILATION_CACHE="false")
    assert not list(tmp_path.iterdir())
    for _ in range(2):
        in_new_process(XDG_CACHE_HOME=tmp_path)
        assert len(list(tmp_path.glob("svmc/*/*"))) == 1


def test_an_entry_works_though_jaxs_own_cache_had_seen_its_program(tmp_path):
    """What JAX has loaded from there can be saved again, and then fails only when it is run."""
    both = {
        "JAX_COMPILATION_CACHE_DIR": tmp_path,
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    in_new_process(**both)
    (entry,) = tmp_path.glob("svmc-*/*")
    entry.unlink()
    in_new_process(**both)
    in_new_process(**both)
    assert entry.exists()
