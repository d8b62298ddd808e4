"""SvM-p: constant means, with weights that vary with the location."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svmc.gp.process import Params
from svmc.models.base import Kernels, Model
from svmc.models.posterior import Components, Form, Values, constant_log_weight


def _log_weight(values: Array) -> Array:
    return jax.nn.log_softmax(jnp.pad(values[:, 0], ((0, 1), (0, 0))), axis=0)


def link(params: Params, values: Values) -> Components:
    log_weight = constant_log_weight(params) if values is None else _log_weight(values)
    return Components(log_weight, params["mean"][:, :, None])


def group_likelihood(
    logit: Array, k: Array, values: Array, labels: Array, rho: Array, y: Array
) -> Array:
    """What the labels say of the k-th field."""
    log_weight = _log_weight(values.at[k].set(logit))
    return jnp.take_along_axis(log_weight, labels[None], axis=0)[0]


@dataclass(frozen=True, repr=False)
class SvMp(Model):
    """A mixture of K von Mises-Fisher distributions whose weights are a softmax of fields.

    `kernel` is one kernel, or one for each of the first K - 1 components.
    """

    K: int
    kernel: Kernels = None

    form = Form(link, group_likelihood)
    constants = ("mean",)

    @property
    def groups(self) -> int:
        return self.K - 1

    def offset(self) -> np.ndarray:
        return np.zeros((self.groups, 1))

    def priors(self) -> list[str]:
        return [
            f"weight = softmax(f, 0), f ~ GP(0, {' or '.join(map(repr, self.kernels))})",
            "mean ~ uniform on the sphere",
            f"log rho = nu ~ Normal(0, {self.tau:g})",
        ]
