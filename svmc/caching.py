"""Keeping compiled programs on disk, so that a later process need not compile them again."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

SETTINGS = (
    "jax_compilation_cache_dir",
    "jax_enable_compilation_cache",
    "jax_persistent_cache_min_compile_time_secs",
)


@contextmanager
def caching() -> Iterator[None]:
    """Use the cache for a while, and put JAX's settings back. A user's own cache is left alone."""
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    before = {name: jax.config.values[name] for name in SETTINGS}
    if before["jax_compilation_cache_dir"] or not before["jax_enable_compilation_cache"]:
        yield
        return
    cache_compilations()
    reset_cache()
    try:
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
        reset_cache()


def cache_compilations() -> None:
    """Keep compiled programs between runs, if there is somewhere to write them."""
    import jax

    folder = Path(jax.config.values["jax_compilation_cache_dir"] or user_cache_path("svmc"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        jax.config.update("jax_enable_compilation_cache", False)
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    with suppress(ImportError, AttributeError):  # JAX has no public way to do this
        _discard_unreadable_entries()


@cache
def _discard_unreadable_entries() -> None:
    """JAX never replaces an entry, so one that was cut off would be compiled on every run."""
    import jax
    from jax._src import compilation_cache

    load = compilation_cache.get_executable_and_time

    def load_or_discard(cache_key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return load(cache_key, *arguments, **options)
        except Exception:
            folder = Path(jax.config.values["jax_compilation_cache_dir"])
            (folder / f"{cache_key}-cache").unlink(missing_ok=True)
            raise

    compilation_cache.get_executable_and_time = load_or_discard  # type: ignore[assignment]
