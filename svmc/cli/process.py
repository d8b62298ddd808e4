"""What a command sets for its whole process: logging and signals."""

import io
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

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
