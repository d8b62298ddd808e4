"""What a command sets for its whole process: logging, signals and the compilation cache."""

import io
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

log = logging.getLogger("svmc")
STOP_SIGNALS = ("SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2")  # Slurm warns with any of them


@contextmanager
def _logging_to(handler: logging.Handler, *, alone: bool) -> Iterator[None]:
    before = log.handlers, log.level, logging.raiseExceptions
    log.handlers = [handler] if alone else [*log.handlers, handler]
    log.setLevel(logging.INFO)
    logging.raiseExceptions = False  # a full disk or a closed pipe must not add tracebacks
    try:
        yield
    finally:
        log.handlers, level, logging.raiseExceptions = before
        log.setLevel(level)
        with suppress(OSError):
            handler.close()


def console() -> AbstractContextManager[None]:
    """Print what the library logs, with escapes for what the terminal's encoding lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    return _logging_to(logging.StreamHandler(sys.stdout), alone=False)


def log_file(path: Path, *, alone: bool) -> AbstractContextManager[None]:
    """Append what the library logs to `path`, and with `alone`, print none of it."""
    handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    return _logging_to(handler, alone=alone)


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Turn signals that would kill the process into `SystemExit`, on which a fit checkpoints."""
    numbers = [getattr(signal, name) for name in STOP_SIGNALS if hasattr(signal, name)]
    free = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        free = []
    for number in free:
        signal.signal(number, lambda caught, _: sys.exit(128 + caught))
    try:
        yield
    finally:
        for number in free:
            signal.signal(number, signal.SIG_DFL)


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
