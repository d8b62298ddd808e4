"""Models as JSON text, for saved fits and checkpoints.

A class is named, and is looked up among those that are defined already. Nothing is imported.
"""

import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from svmc.errors import InputError
from svmc.gp.kernels import LogNormal, Matern, SquaredExponential
from svmc.models.base import DEFINED, Model, class_name

KERNELS = {kind.__name__: kind for kind in (LogNormal, Matern, SquaredExponential)}


def to_json(value: Any) -> str:
    """Of a model, or of anything else that JSON can hold or that has a text."""
    return json.dumps(value, default=_encode)


def model_from_json(text: str) -> Model:
    return json.loads(text, object_hook=_decode)


def can_be_saved(argument: Any) -> bool:
    if isinstance(argument, list | tuple):
        return all(map(can_be_saved, argument))
    plain = isinstance(argument, int | float | str | np.number | np.bool_ | None)
    return plain or type(argument) in KERNELS.values()


def _encode(value: Any) -> Any:
    if not is_dataclass(value):
        return value.item() if isinstance(value, np.generic) else str(value)
    arguments = {f.name: getattr(value, f.name) for f in fields(value) if f.init}
    return {"class": class_name(type(value)), **arguments}


def _decode(entry: dict[str, Any]) -> Any:
    name = entry.pop("class")
    kind = KERNELS.get(name) or _model_class(name)
    try:
        return kind(**{key: _as_tuples(value) for key, value in entry.items()})
    except TypeError as error:
        raise InputError(
            f"{name} no longer takes the arguments that were saved: {error}."
        ) from None


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _model_class(name: str) -> type[Model]:
    """A class that a script defined, in `__main__`, may since be imported, or the reverse."""
    if name in DEFINED:
        return DEFINED[name]
    module, _, own = name.rpartition(".")
    if not module:
        raise InputError(f"This svmc has no model called {name!r}. It may need upgrading.")
    namesakes = [
        kind
        for other, kind in DEFINED.items()
        if other.endswith(f".{own}") and "__main__" in (module, kind.__module__)
    ]
    if len(namesakes) == 1:
        return namesakes[0]
    remedy = f"Import {module} first; on the command line, add model._target_={name}."
    raise InputError(
        f"The model's class, {name}, is not defined, and opening a fit never imports a module. "
        + ("Run or import the code that defines it first." if module == "__main__" else remedy)
    )
