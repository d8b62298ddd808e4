"""What a command sets for its whole process: logging, signals and JAX's defaults."""

import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_dir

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
def jax_defaults() -> Iterator[None]:
    """Set these where the user has not. JAX reads them as it is imported, in workers too."""
    defaults = {
        "JAX_COMPILATION_CACHE_DIR": user_cache_dir("svmc"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # else it takes 75% of every card that it sees
    }
    unset = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(unset)
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]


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
