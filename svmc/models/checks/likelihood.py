"""Checks of a likelihood, at one value of the parameters."""

from typing import Any

import jax
import numpy as np

from svmc.gp.process import Params
from svmc.models.base import Model
from svmc.models.directional import DirectionModel, Natural, Projected
from svmc.models.posterior import Posterior, values_of
from svmc.models.priors import (
    Amplitude,
    FlatDirichlet,
    LogConcentration,
    Residual,
    UniformDirection,
    log_weights,
)
from svmc.support.compiling import compiled
from svmc.support.errors import InputError
from svmc.support.messages import listing


def _trial_params(posterior: Posterior) -> Params:
    rng = np.random.default_rng(0)
    return {name: rng.normal(0, 0.3, shape) for name, shape in posterior.shapes.items()}


def _trial(params: Params, posterior: Posterior) -> tuple[Any, Any]:
    mixture = posterior.mixture(params, posterior.fields(params))
    return mixture.log_joint(posterior.observed), mixture.describe()


def check_likelihood(model: Model, posterior: Posterior) -> None:
    params, K, n = _trial_params(posterior), model.K, posterior.size

    def check_mixture(params: Params) -> None:
        values = values_of(posterior.priors, params, posterior.fields(params))
        try:
            mixture = type(model).likelihood(**values)
            _check_mixture(model, mixture, posterior)
            mixture.log_joint(posterior.observed)
        except (TypeError, ValueError, IndexError) as error:
            if isinstance(error, jax.errors.JAXTypeError):
                raise
            shapes = ", ".join(f"{name} {x.shape}" for name, x in values.items())
            hint = f"With {n} observations, the parameters' shapes are {shapes}."
            raise InputError(f"{str(error).rstrip('.')}. {hint}") from error

    jax.eval_shape(check_mixture, params)
    log_joint, described = jax.device_get(compiled(_trial)(params, posterior))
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


def _check_mixture(model: Model, mixture: Any, posterior: Posterior) -> None:
    if not isinstance(model, DirectionModel):
        if not all(hasattr(mixture, method) for method in ("log_joint", "describe")):
            raise InputError("It must return an object with the methods log_joint and describe")
        return
    if not isinstance(mixture, Natural | Projected):
        raise InputError("It must return a DirectionModel.Natural or a DirectionModel.Projected")
    D, n = posterior.observed.y.shape
    for name, x in mixture._asdict().items():
        first = (model.K, D) if name == "z" else (model.K,)
        if (shape := getattr(x, "shape", ())) not in ((*first, 1), (*first, n)):
            raise InputError(f"{name} must have shape {(*first, n)} or {(*first, 1)}, not {shape}")


def check_conjugate(posterior: Posterior) -> None:
    """A subclass of one of the paper's models inherits priors whose Gibbs steps assume its form."""
    if not (names := posterior.having(FlatDirichlet, UniformDirection, LogConcentration, Residual)):
        return
    params = _trial_params(posterior)
    mixture = posterior.mixture(params, posterior.fields(params))
    nus, residuals = posterior.having(LogConcentration), posterior.having(Residual)
    spread = sum(posterior.priors[name].value(params[name]) for name in residuals)
    assumed = [
        ("log_weight", log_weights(params[k])[:, None]) for k in posterior.having(FlatDirichlet)
    ]
    assumed += [("z", params[k][..., None]) for k in posterior.having(UniformDirection)]
    assumed += [("log_rho", params[k][:, None] + spread) for k in nus]
    needs_nu = posterior.having(UniformDirection, Residual)
    if (needs_nu and not nus) or not all(
        np.allclose(getattr(mixture, k, np.nan), x) for k, x in assumed
    ):
        raise InputError(
            f"The priors of {listing(names)} hold only where they are the weights, means and "
            "concentrations just as in the paper's models. Use those in svmc.priors."
        )
