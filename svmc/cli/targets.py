"""`model._target_`: the class of a model, which may be in a module of the user's."""

import dataclasses
import os
import sys
from importlib import import_module
from typing import Any

import svmc
from svmc.support.errors import InputError
from svmc.support.messages import suggestion

KEY = "model._target_"


def model_class(target: Any) -> type:
    """Import it, from the current folder if it is not installed."""
    module, _, name = str(target).rpartition(".")
    if not all(word.isidentifier() for word in (*module.split("."), name)):
        raise InputError(f"{KEY} must be a module and a class, as in mine.MyModel, not {target!r}.")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        home = import_module(module)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        raise InputError(f"Cannot import {module} for {KEY}={target}. {reason}") from error
    if not hasattr(home, name):
        raise InputError(f"{module} has no {name!r}.{suggestion(name, dir(home))}")
    if not (isinstance(kind := getattr(home, name), type) and issubclass(kind, svmc.Model)):
        raise InputError(f"{target} must be a subclass of svmc.Model or svmc.DirectionModel.")
    if not dataclasses.is_dataclass(kind):
        raise InputError(f"{target} needs the decorator @dataclass(frozen=True).")
    return kind


def arguments(target: Any) -> dict[str, Any]:
    """Return the class's arguments with their defaults, or None where a config cannot hold one."""

    def plain(default: Any) -> Any:
        return default if isinstance(default, int | float | str) else None

    return {f.name: plain(f.default) for f in dataclasses.fields(model_class(target)) if f.init}
