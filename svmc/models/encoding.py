"""Models as JSON text, for saved fits and checkpoints."""

import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from svmc import models
from svmc.gp import kernels


def to_json(value: Any) -> str:
    """Of a model, or of anything else that JSON can hold or that has a text."""
    return json.dumps(value, default=_encode)


def model_from_json(text: str) -> models.Model:
    return json.loads(text, object_hook=_decode)


def _encode(value: Any) -> Any:
    if not is_dataclass(value):
        return value.item() if isinstance(value, np.generic) else str(value)
    arguments = {f.name: getattr(value, f.name) for f in fields(value) if f.init}
    return {"class": type(value).__name__, **arguments}


def _decode(entry: dict[str, Any]) -> Any:
    allowed = (models.Model, kernels.Kernel, kernels.LogNormal)
    kind = (vars(kernels) | vars(models))[entry.pop("class")]
    if not (isinstance(kind, type) and issubclass(kind, allowed)):
        raise KeyError(kind)
    return kind(**entry)
