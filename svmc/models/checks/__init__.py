"""Clear errors for mistakes in a model of one's own, before anything is sampled.

The model is tried on a few rows of the data.
"""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass
from typing import Any

import jax
import numpy as np

from svmc.data.observations import RowData
from svmc.gp.kernels import SCALES
from svmc.gp.process import Params
from svmc.models.base import Model
from svmc.models.checks.likelihood import check_conjugate, check_likelihood
from svmc.models.checks.rows import check_observed, check_priors
from svmc.models.encoding import can_be_saved
from svmc.models.priors import Residual
from svmc.support.errors import InputError

TRIAL_ROWS = 23  # unlike any usual number of components or axes, so that shapes tell them apart
MEANT_AS_ARGUMENTS = ("K", "kernel")


def check_definition(model: Model, data: RowData) -> None:
    with blaming(model, "the class"):
        _check_class(model)
    with blaming(model, "resolve"):
        if type(resolved := model.resolve(data)) is not type(model):
            raise InputError("It must return the model, as in self.updated(centre=1.5).")
        _check_arguments(resolved)
    few = np.linspace(0, len(data) - 1, TRIAL_ROWS).astype(int)
    with blaming(model, "observe"):
        check_observed(resolved, data, few)
    with blaming(model, "prior"):
        check_priors(resolved, data, few)
        posterior = resolved.joined(data.take(few), None)
    with blaming(model, "likelihood"), jax.enable_x64(True):
        check_likelihood(resolved, posterior)
        check_conjugate(posterior)


def changed_parameters(model: Model, data: Any, draws: Params) -> list[str]:
    """Return those in whose names or shapes some saved draws differ from the model's priors."""
    with blaming(model, "prior"):
        declared = model.declare(data.take(np.zeros(1, int)))
    open_rank = [*declared.further, "field"]

    def outline(shapes: dict[str, tuple]) -> dict[str, tuple]:
        kept = {name: shape for name, shape in shapes.items() if name not in SCALES and all(shape)}
        return {name: shape[:-1] if name in open_rank else shape for name, shape in kept.items()}

    now = outline({k: p.shape for k, p in declared.priors.items() if not isinstance(p, Residual)})
    then = outline({name: x.shape[2:] for name, x in draws.items()})
    return sorted(name for name in now | then if now.get(name) != then.get(name))


@contextmanager
def blaming(model: Model, part: str) -> Iterator[None]:
    where = f"In {part} of {type(model).__name__}"
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    except jax.errors.JAXTypeError as error:
        advice = "It runs under jax.jit, so use jax.numpy for numpy or math, and jnp.where for if."
        raise InputError(f"{where}: {advice}") from error
    except Exception as error:
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error


def _check_class(model: Model) -> None:
    kind = type(model)
    undeclared = inspect.get_annotations(kind) and "__dataclass_fields__" not in vars(kind)
    if undeclared or not is_dataclass(kind):
        raise InputError("It needs the decorator @dataclass(frozen=True).")
    if not hasattr(model, "K"):
        raise InputError("Its __post_init__ must call super().__post_init__().")
    for name in ("prior", "likelihood", "observe"):
        if getattr(kind, name, None) is getattr(Model, name, None):
            raise InputError(f"The method {name} is missing.")
    if not isinstance(inspect.getattr_static(kind, "likelihood"), staticmethod | classmethod):
        raise InputError(
            "likelihood must be a @staticmethod. It sees only the parameters: put the model's "
            "arguments into the priors, or into what observe gives."
        )
    for name in model.arguments():
        if hasattr(Model, name) and name not in MEANT_AS_ARGUMENTS:
            raise InputError(
                f"svmc.Model has a use for the name {name!r}, so it cannot be an argument. "
                "Rename it, or set it with no type annotation."
            )


def _check_arguments(model: Model) -> None:
    for name, value in model.arguments().items():
        if not can_be_saved(value):
            raise InputError(
                f"The argument {name} is a {type(value).__name__}, which cannot be saved with the "
                "fit. Use numbers, text, kernels, None, or tuples of these."
            )
