"""Models as JSON text, for saved fits and checkpoints.

A class is named, and is looked up among those that are defined already. Nothing is imported.
"""

import json
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from svmc.models.base import Model
from svmc.support.classes import DEFINED, Registered, class_name
from svmc.support.errors import InputError


@dataclass(frozen=True, repr=False)
class UndefinedModel(Model):
    """The stand-in for a saved fit's model that cannot be made here, for this `reason`."""

    K: int
    text: str
    reason: str

    def __repr__(self) -> str:
        return json.loads(self.text)["class"]


def to_json(value: object) -> str:
    """Encode a model, or anything else that JSON can hold or that has a text."""
    return value.text if isinstance(value, UndefinedModel) else json.dumps(value, default=_encode)


def model_from_json(text: str) -> Model:
    return json.loads(text, object_hook=_decode)


def can_be_saved(argument: object) -> bool:
    if isinstance(argument, list | tuple):
        return all(map(can_be_saved, argument))
    if isinstance(argument, Registered) and is_dataclass(argument):
        return all(map(can_be_saved, _arguments(argument).values()))
    return isinstance(argument, int | float | str | np.number | np.bool_ | None)


def _arguments(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value) if field.init}


def _encode(value: Any) -> Any:
    if is_dataclass(value):
        return {"class": class_name(type(value)), **_arguments(value)}
    return value.item() if isinstance(value, np.generic) else str(value)


def _decode(entry: dict[str, Any]) -> Any:
    name = entry.pop("class")
    kind = _defined_class(name)
    try:
        return kind(**{key: _as_tuples(value) for key, value in entry.items()})
    except TypeError as error:
        raise InputError(
            f"{name} no longer takes the arguments that were saved: {error}."
        ) from None


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _defined_class(name: str) -> type:
    """A class that a script defined, in `__main__`, may since be imported, or the reverse."""
    if name in DEFINED:
        return DEFINED[name]
    module, _, own = name.rpartition(".")
    if not module:
        raise InputError(f"This svmc has no class called {name!r}. It may need upgrading.")
    namesakes = [
        kind
        for other, kind in DEFINED.items()
        if other.endswith(f".{own}") and "__main__" in (module, kind.__module__)
    ]
    if len(namesakes) == 1:
        return namesakes[0]
    remedy = f"Import {module} first; on the command line, add model._target_={name}."
    raise InputError(
        f"The class {name} is not defined, and opening a fit never imports a module. "
        + ("Run or import the code that defines it first." if module == "__main__" else remedy)
    )
