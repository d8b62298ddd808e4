"""The mixture at any locations, a block of locations at a time.

Draws are flattened over chains and carry the sampler's own labels here; `Fit` matches them.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import cholesky
from threadpoolctl import ThreadpoolController

from svmc.compiling import jitted
from svmc.data import Directions
from svmc.gp.basis import correlation
from svmc.gp.kernels import Scale
from svmc.gp.process import Fields, Params
from svmc.inference.driver import Draws
from svmc.models import Model
from svmc.models.base import split_priors
from svmc.models.directional import UnitVectors
from svmc.models.priors import GaussianProcess, Prior, Residual

LARGEST_BLOCK = 512  # locations whose remaining uncertainty is drawn jointly
BLOCK_VALUES = 16_000_000  # draws times locations times components times axes
# BLAS's threads would fight XLA's, and round differently under each launcher.
one_blas_thread = ThreadpoolController().wrap(limits=1, user_api="blas")


class Draw(NamedTuple):
    """One posterior draw, with its fields at some locations."""

    kind: type[Model]
    priors: dict[str, Prior]
    params: Params
    fields: Fields | None
    seed: Array

    def mixture(self, residual: Array | float = 0.0) -> Any:
        """With any residual at this standard normal value, or at one for each location."""
        names = [name for name, prior in self.priors.items() if isinstance(prior, Residual)]
        params = self.params | dict.fromkeys(names, jnp.reshape(residual, (1, -1)))
        return self.kind.mixture(self.priors, params, self.fields)


class Predictor:
    def __init__(self, model: Model, data: Directions, draws: Draws) -> None:
        self.model, self.bases, self.size = model, draws.bases, draws.trace.lp.size
        self.params = {k: x.reshape(self.size, *x.shape[2:]) for k, x in draws.trace.params.items()}
        # Priors for one row, so that the size of the data is no part of what is compiled.
        self.priors, self.gp = split_priors(model.prior(data.take(np.zeros(1, int))))
        self.values_per_location = self.size * model.K * data.directions.shape[1]

    def blocks(self, count: int) -> Iterator[slice]:
        size = int(np.clip(BLOCK_VALUES // self.values_per_location, 8, LARGEST_BLOCK))
        size = -(-count // -(-count // size))  # even blocks, so that at most two shapes compile
        return (slice(start, start + size) for start in range(0, count, size))

    def _conditionals(
        self, locations: np.ndarray
    ) -> Iterator[tuple[slice, Any, np.ndarray, np.ndarray]]:
        """For each kernel and value of omega: its groups, its draws, B and what B leaves out."""
        kernels, x = self.model.kernels, self.model.coordinates(locations)
        omegas = Scale.of(kernels, "omega").at(self.params.get("omega"))
        for s, (kernel, basis) in enumerate(zip(kernels, self.bases, strict=True)):
            groups = slice(None) if len(kernels) == 1 else slice(s, s + 1)
            drawn = np.broadcast_to(omegas[..., s], self.size)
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
        if not isinstance(self.gp, GaussianProcess) or not self.gp.kernels:
            return None
        w = self.params["field"]
        fields = np.empty((*w.shape[:-1], len(x)), np.float32)
        for groups, rows, design, rest in self._conditionals(x):
            own = w[rows, groups, :, : len(design)]
            unit = own.reshape(-1, len(design)) @ design.astype(np.float32)
            if rng is not None:
                root = cholesky(rest + 1e-9 * np.eye(len(x))).astype(np.float32)
                unit += rng.standard_normal(unit.shape, np.float32) @ root
            fields[rows, groups] = unit.reshape(*own.shape[:-1], -1)
        sigma = Scale.of(self.gp.kernels, "sigma").at(self.params.get("sigma"))
        fields *= sigma[..., None, None]
        fields += self.gp.mean[:, :, None]
        return fields

    def each_draw(
        self, function: Callable, fields: Any, *shared: Any, seeds: np.ndarray | None = None
    ) -> Any:
        """`function(draw, *shared)` for every `Draw`, as NumPy arrays."""
        params = {name: x for name, x in self.params.items() if name in self.priors}
        seeds = np.zeros(self.size, int) if seeds is None else seeds
        with jax.enable_x64(True):
            mapped = _mapped(function, cast(Hashable, type(self.model)))
            return jax.device_get(mapped(self.priors, (params, fields, seeds), *shared))

    def log_joint(self, fields: Any, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each direction's log density (draw, location), and its labels' probabilities."""
        spread = max((p.sd for p in self.priors.values() if isinstance(p, Residual)), default=0)
        count = min(int(5 + 60 * spread), 150) if spread else 1
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        quadrature = (nodes, np.log(weights / weights.sum()))
        return self.each_draw(_log_joint, fields, UnitVectors.of(y), *quadrature)


@cache
def _mapped(function: Callable, kind: Any) -> Callable:
    def one(priors: dict[str, Prior], shared: tuple, draw: tuple) -> Any:
        draw = jax.tree.map(lambda x: x.astype(float) if x.dtype.kind == "f" else x, draw)
        return function(Draw(kind, priors, *draw), *shared)

    return jitted(lambda priors, draws, *shared: jax.lax.map(partial(one, priors, shared), draws))


def _log_joint(
    draw: Draw, observed: UnitVectors, nodes: Array, log_weights: Array
) -> tuple[Array, Array]:
    """A residual is integrated out by Gauss-Hermite quadrature."""
    at_nodes = jax.vmap(lambda node: draw.mixture(node).log_joint(observed))(nodes)
    terms = log_weights[:, None, None] + at_nodes
    top = terms.max(axis=(0, 1))
    shares = jnp.exp(terms - top[None, None]).sum(axis=0)
    total = shares.sum(axis=0)
    return top + jnp.log(total), jnp.float32(shares / total[None])


def means(draw: Draw) -> Array:
    return draw.mixture().projected().mean.mT


def weights(draw: Draw) -> Array:
    return jnp.exp(draw.mixture().log_weight)


def concentrations(draw: Draw) -> Array:
    return jnp.exp(draw.mixture().projected().log_rho)


def new_directions(draw: Draw, rows: Array) -> Array:
    """One direction at each location, with a label and a residual of its own."""
    label_key, residual_key, direction_key = jax.random.split(jax.random.key(draw.seed), 3)
    mixture = draw.mixture(jax.random.normal(residual_key, rows.shape))
    return mixture.projected().sample(label_key, direction_key, len(rows))[1]
