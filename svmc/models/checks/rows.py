"""Checks of what a model makes of the data: its priors, and what it observes.

`few` numbers some rows, on which it must agree with what it makes of them all.
"""

import inspect
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from svmc.data.observations import RowData
from svmc.models.base import Model
from svmc.models.priors import (
    Amplitude,
    GaussianProcess,
    Prior,
    Priors,
    Regression,
    Residual,
)
from svmc.support.errors import InputError
from svmc.support.messages import listing


def check_observed(model: Model, data: RowData, few: np.ndarray) -> None:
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


def check_priors(model: Model, data: RowData, few: np.ndarray) -> None:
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
