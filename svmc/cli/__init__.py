"""The command line. Nothing heavy is imported until a command needs it."""

import sys
from collections.abc import Sequence
from importlib import import_module

from svmc.cli import usage
from svmc.cli.process import console, exit_on_signals, jax_defaults
from svmc.support.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    command, *words = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        if (text := usage.asked_for(command, words)) is not None:
            print(text)
            return 0
        with console(), exit_on_signals(), jax_defaults():
            getattr(import_module("svmc.cli.commands"), command)(words)
    except InputError as error:
        return _stop(str(error), 2)
    except BrokenPipeError:
        return 141
    except OSError as error:
        return _stop(f"Cannot use {error.filename or 'a file'}: {error.strerror or error}.", 2)
    except (KeyboardInterrupt, SystemExit) as stop:
        advice = " The same command resumes." if command in ("fit", "forecast", "phases") else ""
        return _stop(f"Stopped.{advice}", getattr(stop, "code", 130))
    return 0


def _stop(message: str, status: int) -> int:
    print(f"svmc: {message}", file=sys.stderr)
    return status
