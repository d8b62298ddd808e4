"""Which density a fit was drawn from, so that its draws are never used with another.

A built-in model declares a version. A user's code may change at any time, even through a global
that it reads, so it is known by the values that it computes at a fixed point.
"""

import hashlib
from collections.abc import Hashable
from typing import NamedTuple, Self

import jax
import numpy as np

from svmc.data.history import Data
from svmc.data.observations import RowData
from svmc.gp.kernels import Kernel
from svmc.gp.process import Params
from svmc.models.base import Model
from svmc.models.checks import blaming, changed_parameters
from svmc.models.encoding import UndefinedModel
from svmc.models.posterior import Posterior
from svmc.models.priors import MAIN
from svmc.support.classes import is_built_in
from svmc.support.compiling import compiled
from svmc.support.devices import preferring
from svmc.support.errors import InputError
from svmc.support.messages import listing

TRIAL_ROWS = 500  # spread through the data
DIGITS = 6  # of the values that are compared: far fewer than any two machines agree on
SQUARED_DISTANCES = np.array([0.1, 1.0, 4.0])  # at which kernels are tried

_traced: dict[Hashable, str] = {}  # the program that a user's model gave, by its inputs' shapes


class Definition(NamedTuple):
    version: int
    terms: dict[str, list[str]]  # see `Model.term_names`
    checksum: str | None  # for a user's code

    @classmethod
    def of(cls, model: Model, data: Data) -> Self:
        """Take that of a resolved model, as its code stands now."""
        return cls(model.density_version, model.term_names(data), checksum(model, data))

    def change(self, model: Model, data: Data, draws: Params) -> str:
        """Say how the model's code now differs from what made these draws, or return ""."""
        if isinstance(model, UndefinedModel):
            return model.reason
        changed = f"{type(model).__name__} has changed since this fit was made"
        if self.version != model.density_version:
            return f"{changed}, from version {self.version} to {model.density_version}."
        if self.terms != model.term_names(data):
            return f"{changed}, in its terms."
        try:
            if is_users_own(model, data) and (names := changed_parameters(model, data, draws)):
                return f"{changed}, in its parameters {listing(names)}."
            if self.checksum not in (checksum(model, data), None):
                return f"{changed}: its density has other values."
        except InputError as error:
            return f"{changed}. {error}"
        return ""


def is_users_own(model: Model, data: Data) -> bool:
    return not is_built_in(type(model)) and isinstance(data, RowData)


def checksum(model: Model, data: Data) -> str | None:
    """Hash the values of a resolved model that has any code of a user's."""
    if all(is_built_in(type(each)) for each in (model, *model.kernels)):
        return None
    with blaming(model, "the density"), jax.enable_x64(True), preferring("cpu"):
        values = [kernel.correlation(SQUARED_DISTANCES) for kernel in model.kernels]
        values += jax.tree.leaves(trial_values(model, data)) if isinstance(data, RowData) else []
    sums = (np.ravel(x) @ (2 + np.cos(np.arange(np.size(x)))) for x in values)
    return hashlib.sha256(" ".join(f"{x:.{DIGITS}g}" for x in sums).encode()).hexdigest()[:16]


def trial_values(model: Model, data: RowData) -> tuple:
    """Return what sets the fields' priors, and the density with fields that are fixed noise."""
    rows = data.take(np.linspace(0, len(data) - 1, TRIAL_ROWS).astype(int))
    declared, rng = model.declare(rows), np.random.default_rng(0)
    fields = [field for field in (declared.main, *declared.further.values()) if field]
    params = {}
    for name, prior in sorted(declared.priors.items()):
        is_field = name == MAIN or name in declared.further
        params[name] = rng.normal(
            0, 0.3, (*prior.shape[:-1], len(rows)) if is_field else prior.shape
        )
    priors = jax.tree.map(np.asarray, declared.priors)
    posterior = Posterior(type(model), priors, None, model.observe(rows))
    kernels = [kernel for field in fields for kernel in field.kernels]
    _forget_outdated_programs(posterior, params, kernels)
    covariances = [kernel.resolve(1.0)(*[SQUARED_DISTANCES[:, None]] * 2) for kernel in kernels]
    density = jax.device_get(compiled(_density)(posterior, params))
    return covariances, [(field.mean, field.coordinates) for field in fields], density


def _density(posterior: Posterior, params: Params) -> tuple:
    mixture = posterior.mixture(params, params.get(MAIN))
    return posterior.log_prior(params), mixture.log_joint(posterior.observed), mixture.describe()


def _forget_outdated_programs(posterior: Posterior, params: Params, kernels: list[Kernel]) -> None:
    """JAX knows a program by the model's class, and would not see a helper or a global change."""

    def traced_afresh(posterior: Posterior, params: Params, squared: jax.Array) -> tuple:
        return _density(posterior, params), [kernel.correlation(squared) for kernel in kernels]

    arguments = (posterior, params, SQUARED_DISTANCES)
    program = jax.jit(traced_afresh).lower(*arguments).as_text()
    leaves, structure = jax.tree.flatten(arguments)
    shapes = (structure, *kernels, *((x.shape, x.dtype) for x in leaves))
    if _traced.get(shapes, program) != program:
        jax.clear_caches()
        _traced.clear()
    _traced[shapes] = program
