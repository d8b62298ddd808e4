"""Clear errors for mistakes in a model of one's own, before anything is sampled.

The model is tried on a few rows of the data.
"""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass, replace
from typing import Any

import jax
import numpy as np

from svmc.compiling import jitted
from svmc.data.observations import Rows
from svmc.errors import InputError
from svmc.gp.kernels import SCALES
from svmc.gp.process import Params
from svmc.messages import listing
from svmc.models.base import Model
from svmc.models.directional import DirectionModel, Natural, Projected
from svmc.models.encoding import can_be_saved
from svmc.models.posterior import Posterior, values_of
from svmc.models.priors import Amplitude, GaussianProcess, Prior, Priors, Regression, Residual

TRIAL_ROWS = 23  # unlike any usual number of components or axes, so that shapes tell them apart
MEANT_AS_ARGUMENTS = ("K", "kernel")


def check_definition(model: Model, data: Rows) -> None:
    with _blaming(model, "the class"):
        _check_class(model)
    with _blaming(model, "resolve"):
        if type(resolved := model.resolve(data)) is not type(model):
            raise InputError("It must return the model, as in self.updated(centre=1.5).")
        _check_arguments(resolved)
    few = np.linspace(0, len(data) - 1, TRIAL_ROWS).astype(int)
    with _blaming(model, "observe"):
        _check_observed(resolved, data, few)
    with _blaming(model, "prior"):
        _check_priors(resolved, data, few)
        posterior = resolved.joined(data.take(few), None)
    with _blaming(model, "likelihood"), jax.enable_x64(True):
        _check_likelihood(resolved, posterior)


def check_draws(model: Model, data: Rows, draws: Params) -> None:
    """That a saved fit's parameters are still those of its class."""
    with _blaming(model, "prior"):
        declared = model.declare(data)
    open_rank = [*declared.further, "field"]

    def outline(shapes: dict[str, tuple]) -> dict[str, tuple]:
        kept = {name: shape for name, shape in shapes.items() if name not in SCALES and all(shape)}
        return {name: shape[:-1] if name in open_rank else shape for name, shape in kept.items()}

    now = outline({k: p.shape for k, p in declared.priors.items() if not isinstance(p, Residual)})
    then = outline({name: x.shape[2:] for name, x in draws.items()})
    if changed := sorted(name for name in now | then if now.get(name) != then.get(name)):
        raise InputError(
            f"{type(model).__name__} has changed since this fit was saved, in its parameters "
            f"{listing(changed)}. Define it as it was then."
        )


@contextmanager
def _blaming(model: Model, part: str) -> Iterator[None]:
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


def _check_observed(model: Model, data: Rows, few: np.ndarray) -> None:
    whole, part = (jax.tree.leaves(model.observe(rows)) for rows in (data, data.take(few)))
    shapes = [getattr(x, "shape", ()) for x in whole + part]
    if not whole or [s[-1:] for s in shapes] != [(len(data),)] * len(whole) + [few.shape] * len(
        part
    ):
        raise InputError(
            f"It must give an array, or a tuple of them, with the {len(data):,} observations along "
            f"the last axis, not shapes {shapes[: len(whole)]}."
        )
    if not all(np.isfinite(x).all() for x in whole):
        raise InputError("It gives numbers that are not finite.")
    _check_row_by_row("What it gives", [x[..., few] for x in whole], part)


def _check_priors(model: Model, data: Rows, few: np.ndarray) -> None:
    declared = model.prior(data)
    if not isinstance(declared, dict) or not declared:
        raise InputError("It must return a dict of the parameters' priors, by name.")
    for name, prior in declared.items():
        _check_prior(name, prior, declared, len(data))
    model.declare(data)
    for name, prior in model.prior(data.take(few)).items():
        if isinstance(whole := declared[name], Regression):
            whole = replace(whole, features=np.asarray(whole.features)[:, few])
        elif isinstance(whole, GaussianProcess) and whole.coordinates is not None:
            whole = whole._replace(coordinates=np.asarray(whole.coordinates)[few])
        if not isinstance(prior, Residual):
            _check_row_by_row(f"The prior of {name!r}", whole, prior)
    values = [name for name, prior in declared.items() if not isinstance(prior, Amplitude)]
    try:
        inspect.signature(type(model).likelihood).bind(**dict.fromkeys(values))
    except TypeError as error:
        raise InputError(
            f"It names {listing(values)}, which must be the arguments of likelihood: {error}."
        ) from None
    if isinstance(model.reported, str) or not set(model.reported) <= set(values):
        raise InputError(
            f"reported must be a tuple of names among {listing(values)}, not {model.reported!r}."
        )


def _check_prior(name: Any, prior: Any, declared: Priors, n: int) -> None:
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"{name!r} cannot be the name of a parameter.")
    if isinstance(prior, GaussianProcess):
        return
    if not isinstance(prior, Prior):
        raise InputError(f"{name!r} must have a prior from svmc.priors, not {prior!r}.")
    shape = prior.shape
    if not (isinstance(shape, tuple) and shape and all(isinstance(size, int) for size in shape)):
        raise InputError(f"The shape of {name!r} must be a tuple such as (1,), not {shape!r}.")
    if isinstance(prior, Regression) and len(shape) != 3:
        raise InputError(
            f"The shape of {name!r} must be (groups, axes, coefficients), such as "
            f"{(1, 1, shape[-1])}, not {shape}."
        )
    if isinstance(prior, Regression) and np.shape(prior.features) != (shape[-1], n):
        raise InputError(
            f"The features of {name!r} must have a row for each coefficient and a column for each "
            f"observation, {(shape[-1], n)}, not {np.shape(prior.features)}."
        )
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(prior)):
        raise InputError(f"The prior of {name!r} has numbers that are not finite.")
    if isinstance(prior, Amplitude):
        scaled = declared.get(prior.of)
        is_field = isinstance(scaled, GaussianProcess) and not np.any(scaled.mean)
        if not (is_field or isinstance(scaled, Regression)):
            raise InputError(
                f"The amplitude {name!r} must be of a field with mean 0 or of a regression, and "
                f"{prior.of!r} is neither."
            )
        G, A = np.shape(scaled.mean) if is_field else scaled.shape[:2]  # type: ignore[union-attr]
        axes_fit = isinstance(prior.axes, range) and set(prior.axes) <= set(range(A))
        if not axes_fit or shape not in ((1,), (A,), (G, 1), (G, A), (0,)):
            raise InputError(
                f"The amplitude {name!r} must have axes within range({A}) and a shape such as (1,) "
                f"or {(G, 1)}, not {prior.axes!r} and {shape}."
            )


def _check_row_by_row(subject: str, among_all: Any, alone: Any) -> None:
    """Held-out rows are given to the model by themselves, and must mean what they would here."""

    def agree(a: Any, b: Any) -> bool:
        if np.asarray(a).dtype == object:
            return bool(a == b)
        return np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-6, atol=1e-12)

    (ours, outline), (theirs, other) = jax.tree.flatten(among_all), jax.tree.flatten(alone)
    if outline != other or not all(map(agree, ours, theirs)):  # type: ignore[operator]
        raise InputError(
            f"{subject} depends on which rows the data have, as a mean or a count of them does, so "
            "it would be another at new rows. Make that an argument, which resolve can choose."
        )


def _trial(params: Params, posterior: Posterior) -> tuple[Any, Any]:
    mixture = posterior.mixture(params, posterior.fields(params))
    return mixture.log_joint(posterior.observed), mixture.describe()


def _check_likelihood(model: Model, posterior: Posterior) -> None:
    rng, K, n = np.random.default_rng(0), model.K, TRIAL_ROWS
    params = {name: rng.normal(0, 0.3, shape) for name, shape in posterior.shapes.items()}

    def check_mixture(params: Params) -> None:
        values = values_of(posterior.priors, params, posterior.fields(params))
        try:
            mixture = type(model).likelihood(**values)
            _check_mixture(model, mixture, posterior.observed)
            mixture.log_joint(posterior.observed)
        except (TypeError, ValueError, IndexError) as error:
            if isinstance(error, jax.errors.JAXTypeError):
                raise
            shapes = ", ".join(f"{name} {x.shape}" for name, x in values.items())
            hint = f"With {n} observations, the parameters' shapes are {shapes}."
            raise InputError(f"{str(error).rstrip('.')}. {hint}") from error

    jax.eval_shape(check_mixture, params)
    log_joint, described = jax.device_get(jitted(_trial)(params, posterior))
    if log_joint.shape != (K, n):
        raise InputError(
            f"log_joint must have shape (K, n), here {(K, n)}, and not {log_joint.shape}."
        )
    if not np.isfinite(log_joint).all():
        raise InputError(
            "The log density is not finite near the centre of the priors. A Normal parameter can "
            "be negative: take its exp for a scale."
        )
    for name, x in described.items():
        if x.ndim not in (2, 3) or x.shape[:2] not in ((K, 1), (K, n)):
            raise InputError(
                f"describe must give {name!r} the shape (K, n) or (K, 1), with K = {K} and "
                f"n = {n}, and not {x.shape}."
            )
    if not np.allclose(described.get("weight", np.ones((K, 1))).sum(axis=0), 1):
        raise InputError("describe must give the components' 'weight', and these must add up to 1.")
    if taken := set(model.reported) & {*described, *posterior.having(Amplitude), "weight"}:
        raise InputError(f"reported has {listing(sorted(taken))}, which names another quantity.")


def _check_mixture(model: Model, mixture: Any, observed: Any) -> None:
    if not isinstance(model, DirectionModel):
        if not all(hasattr(mixture, method) for method in ("log_joint", "describe")):
            raise InputError("It must return an object with the methods log_joint and describe")
        return
    if not isinstance(mixture, Natural | Projected):
        raise InputError("It must return a DirectionModel.Natural or a DirectionModel.Projected")
    for name, x in mixture._asdict().items():
        first = (model.K, len(observed.y)) if name == "z" else (model.K,)
        if (shape := getattr(x, "shape", ())) not in ((*first, 1), (*first, TRIAL_ROWS)):
            raise InputError(
                f"{name} must have shape {(*first, TRIAL_ROWS)} or {(*first, 1)}, not {shape}"
            )
