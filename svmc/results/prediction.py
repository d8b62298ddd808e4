"""The mixture at any locations, a block of locations at a time.

Draws are flattened over chains and carry the sampler's own labels here; `Fit` matches them.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import cholesky
from threadpoolctl import ThreadpoolController

from svmc import vmf
from svmc.compiling import jitted
from svmc.gp.basis import correlation
from svmc.gp.process import Params, Scale
from svmc.inference.sample import Draws
from svmc.models import Model
from svmc.models.posterior import Components, Form, Values
from svmc.vmf.density import log_peak
from svmc.vmf.table import HIGHEST

LARGEST_BLOCK = 512  # locations whose remaining uncertainty is drawn jointly
# BLAS's threads would fight XLA's, and round differently under each launcher.
one_blas_thread = ThreadpoolController().wrap(limits=1, user_api="blas")
BLOCK_VALUES = 16_000_000  # draws times locations times components times axes


class Predictor(NamedTuple):
    model: Model
    draws: Draws

    def flat(self, *names: str) -> Params:
        """Those of the named parameters that the model has."""
        trace = self.draws.trace
        return {
            name: np.reshape(trace[name], (-1, *trace[name].shape[2:]))
            for name in names
            if name in trace
        }

    def blocks(self, count: int) -> Iterator[slice]:
        per_location = self.draws.trace["probe_z"][..., 0].size
        size = int(np.clip(BLOCK_VALUES // per_location, 8, LARGEST_BLOCK))
        size = -(-count // -(-count // size))  # even blocks, so that at most two shapes compile
        return (slice(start, start + size) for start in range(0, count, size))

    def _conditionals(self, x: np.ndarray) -> Iterator[tuple[slice, Any, np.ndarray, np.ndarray]]:
        """For each kernel and value of omega: its groups, its draws, B and what B leaves out."""
        kernels, size = self.model.kernels, self.draws.trace["lp"].size
        omegas = Scale.of(kernels, "omega").at(self.flat("omega").get("omega"))
        for s, (kernel, basis) in enumerate(zip(kernels, self.draws.bases, strict=True)):
            groups = slice(None) if len(kernels) == 1 else slice(s, s + 1)
            drawn = np.broadcast_to(omegas[..., s], size)
            for omega in (distinct := np.unique(drawn)):
                design = basis.evaluate(kernel, omega, x)
                rows = slice(None) if len(distinct) == 1 else np.flatnonzero(drawn == omega)
                yield groups, rows, design, correlation(kernel, omega, x, x) - design.T @ design

    @one_blas_thread
    def remaining_variance(self, x: np.ndarray) -> float:
        """The share of the prior variance that the basis leaves out, summed over the locations."""
        return max((np.trace(rest) for *_, rest in self._conditionals(x)), default=0.0)

    @one_blas_thread
    def fields(self, x: np.ndarray, rng: np.random.Generator | None) -> np.ndarray | None:
        """Draws (draw, G, A, location). `rng=None` leaves out the remaining uncertainty."""
        if not self.model.kernels:
            return None
        w = self.flat("field")["field"]
        values = np.empty((*w.shape[:-1], len(x)), np.float32)
        for groups, rows, design, rest in self._conditionals(x):
            own = w[rows, groups, :, : len(design)]
            unit = own.reshape(-1, len(design)) @ design.astype(np.float32)
            if rng is not None:
                root = cholesky(rest + 1e-9 * np.eye(len(x))).astype(np.float32)
                unit += rng.standard_normal(unit.shape, np.float32) @ root
            values[rows, groups] = unit.reshape(*own.shape[:-1], -1)
        values *= Scale.of(self.model.kernels, "sigma").at(self.flat("sigma").get("sigma"))[
            ..., None, None
        ]
        values += self.model.offset()[:, :, None]
        return values

    def each_draw(
        self, function: Callable, values: Any, *shared: Any, each: Params | None = None
    ) -> Any:
        """`function(components, params, *shared)` for every draw, as NumPy arrays."""
        params = self.flat("nu", "logit", "mean") | (each or {})
        with jax.enable_x64(True):
            return jax.device_get(_mapped(function, self.model.form)(params, values, *shared))

    def log_joint(self, values: Any, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each direction's log density (draw, location), and its labels' probabilities."""
        varsigma = self.model.varsigma
        nodes, weights = np.polynomial.hermite_e.hermegauss(
            min(int(5 + 60 * varsigma), 150) if varsigma else 1
        )
        with jax.enable_x64(True):
            rho = np.exp(
                np.minimum(self.flat("nu")["nu"][:, None] + varsigma * nodes[:, None], HIGHEST)
            )
            peak = np.asarray(log_peak(y.shape[1], rho.astype(float)))
        each = {"rho": rho, "peak": peak + np.log(weights / weights.sum())[:, None]}
        return self.each_draw(_log_joint, values, y.T, each=each)


@cache
def _mapped(function: Callable, form: Form) -> Callable:
    def one(shared: tuple, draw: tuple[Params, Values]) -> Any:
        params, values = jax.tree.map(lambda x: x.astype(float) if x.dtype.kind == "f" else x, draw)
        return function(form.link(params, values), params, *shared)

    return jitted(
        lambda params, values, *shared: jax.lax.map(partial(one, shared), (params, values))
    )


def _log_joint(components: Components, params: Params, y: Array) -> tuple[Array, Array]:
    """phi is integrated out by Gauss-Hermite quadrature, whose nodes are the first axis of rho."""
    versine = jnp.sum((components.mean - y[None]) ** 2, axis=1) / 2
    terms = (
        params["peak"][..., None]
        + components.log_weight[None]
        - params["rho"][..., None] * versine[None]
    )
    top = terms.max(axis=(0, 1))
    shares = jnp.exp(terms - top[None, None]).sum(axis=0)
    total = shares.sum(axis=0)
    return top + jnp.log(total), jnp.float32(shares / total[None])


def means(components: Components, params: Params) -> Array:
    return components.mean.mT


def weights(components: Components, params: Params) -> Array:
    return jnp.exp(components.log_weight)


def new_directions(components: Components, params: Params, varsigma: Array, rows: Array) -> Array:
    """One direction at each location, with a label and a phi of its own."""
    label, phi, direction = jax.random.split(jax.random.key(params["seed"]), 3)
    K, D, _ = components.z.shape
    log_weight = jnp.broadcast_to(components.log_weight, (K, len(rows)))
    labels = jax.random.categorical(label, log_weight, axis=0)
    log_rho = params["nu"][labels] + varsigma * jax.random.normal(phi, rows.shape)
    mean = jnp.broadcast_to(components.mean, (K, D, len(rows)))[labels, :, rows]
    return vmf.sample(direction, mean, jnp.exp(jnp.minimum(log_rho, HIGHEST)))
