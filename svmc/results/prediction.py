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
from jaxtyping import PyTree
from scipy.linalg import cholesky
from threadpoolctl import ThreadpoolController

from svmc.data.observations import RowData
from svmc.gp.basis import correlation
from svmc.gp.kernels import Scale
from svmc.gp.process import Params
from svmc.inference.driver import Draws
from svmc.models import Model
from svmc.models.declared import Declared, Field
from svmc.models.posterior import Watched
from svmc.models.priors import MAIN, Normal, Prior, Regression, Residual
from svmc.support.compiling import compiled, numbers_in
from svmc.support.devices import preferring

LARGEST_BLOCK = 512  # locations whose remaining uncertainty is drawn jointly
BLOCK_VALUES = 16_000_000  # draws times locations times components times axes
# BLAS's threads would fight XLA's, and round differently under each launcher.
one_blas_thread = ThreadpoolController().wrap(limits=1, user_api="blas")


class Draw(NamedTuple):
    """One posterior draw. `local` has its fields and regressions at some locations."""

    kind: type[Model]
    priors: dict[str, Prior]
    params: Params
    local: Params
    seed: Array

    def mixture(self, residual: Array | float = 0.0) -> Any:
        """Return the mixture, with any residual at these standard normal values."""
        names = [name for name, prior in self.priors.items() if isinstance(prior, Residual)]
        params = self.params | dict.fromkeys(names, jnp.reshape(residual, (1, -1)))
        return self.kind.mixture(self.priors, params | self.local, self.local.get(MAIN))


class Predictor:
    def __init__(self, model: Model, data: RowData, draws: Draws, device: str) -> None:
        self.model, self.size, self.device = model, draws.trace.lp.size, device
        self.params = {k: x.reshape(self.size, *x.shape[2:]) for k, x in draws.trace.params.items()}
        # Priors for one row, so that the size of the data is no part of what is compiled.
        self.declared = model.declare(row := data.take(np.zeros(1, int)))
        self.bases = self.declared.bases_by_name(draws.bases)
        self.priors = {
            name: Normal(prior.shape) if isinstance(prior, Regression) else prior
            for name, prior in self.declared.priors.items()
        }
        further = sum(field.mean.size for field in self.declared.further.values())
        self.values_per_location = self.size * (model.K * numbers_in(model.observe(row)) + further)

    def blocks(self, count: int) -> Iterator[np.ndarray]:
        size = int(np.clip(BLOCK_VALUES // self.values_per_location, 8, LARGEST_BLOCK))
        size = -(-count // -(-count // size))  # even blocks, so that at most two shapes compile
        return (np.arange(start, min(start + size, count)) for start in range(0, count, size))

    def _fields_of(self, declared: Declared) -> dict[str, Field]:
        """Return the fields, with the omega that was chosen for each further one."""
        fields = {} if declared.main is None else {MAIN: declared.main}
        for name, field in declared.further.items():
            omega = float(self.bases[name][0].omega)
            fields[name] = field._replace(kernels=(field.kernels[0].resolve(omega),))
        return fields

    def _scale(self, name: str, field: Field, scale: str) -> np.ndarray:
        """Return each kernel's omega or sigma, for each draw if it was learned."""
        return Scale.of(field.kernels, scale).at(self.params.get(scale) if name == MAIN else None)

    def _conditionals(
        self, name: str, field: Field
    ) -> Iterator[tuple[slice, slice | np.ndarray, np.ndarray, np.ndarray]]:
        """Yield each kernel's groups and, by omega, its draws, B and what B leaves out."""
        kernels, x, omegas = field.kernels, field.coordinates, self._scale(name, field, "omega")
        for s, (kernel, basis) in enumerate(zip(kernels, self.bases[name], strict=True)):
            groups = slice(None) if len(kernels) == 1 else slice(s, s + 1)
            drawn = np.broadcast_to(omegas[..., s], self.size)
            for omega in (distinct := np.unique(drawn)):
                design = basis.evaluate(kernel, omega, x)
                rows = slice(None) if len(distinct) == 1 else np.flatnonzero(drawn == omega)
                yield groups, rows, design, correlation(kernel, omega, x, x) - design.T @ design

    @one_blas_thread
    def remaining_variance(self, rows: RowData) -> float:
        """The share of the prior variance that a basis leaves out, summed over the locations."""
        fields = self._fields_of(self.model.declare(rows)).items()
        each = (np.trace(rest) for field in fields for *_, rest in self._conditionals(*field))
        return max(each, default=0.0)

    @one_blas_thread
    def local(self, rows: RowData, rng: np.random.Generator | None) -> Params:
        """Draws of each field and regression at these rows: (draw, ..., location).

        `rng=None` leaves out the uncertainty that remains beyond the bases.
        """
        declared = self.model.declare(rows)
        local = {k: self._field(k, field, rng) for k, field in self._fields_of(declared).items()}
        for name, prior in declared.priors.items():
            if isinstance(prior, Regression):
                local[name] = self.params[name] @ np.asarray(prior.features)
        return local

    def _field(self, name: str, field: Field, rng: np.random.Generator | None) -> np.ndarray:
        w, n = self.params[name], len(field.coordinates)
        values = np.empty((*w.shape[:-1], n), np.float32)
        for groups, rows, design, rest in self._conditionals(name, field):
            own = w[rows, groups, :, : len(design)]
            unit = own.reshape(-1, len(design)) @ design.astype(np.float32)
            if rng is not None:
                root = cholesky(rest + 1e-9 * np.eye(n)).astype(np.float32)
                unit += rng.standard_normal(unit.shape, np.float32) @ root
            values[rows, groups] = unit.reshape(*own.shape[:-1], -1)
        values *= self._scale(name, field, "sigma")[..., None, None]
        values += field.mean[:, :, None]
        return values

    def each_draw(
        self, function: Callable, local: Params, *shared: PyTree, seeds: np.ndarray | None = None
    ) -> PyTree:
        """Return `function(draw, *shared)` for every `Draw`, as NumPy arrays."""
        params = {k: x for k, x in self.params.items() if k in self.priors and k not in local}
        seeds = np.zeros(self.size, int) if seeds is None else seeds
        with jax.enable_x64(True), preferring(self.device):
            mapped = _mapped(function, cast(Hashable, type(self.model)))
            return jax.device_get(mapped(self.priors, (params, local, seeds), *shared))

    def log_joint(self, local: Params, rows: RowData) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log density (draw, location), and its labels' probabilities."""
        spread = max((p.sd for p in self.priors.values() if isinstance(p, Residual)), default=0)
        count = min(int(5 + 60 * spread), 150) if spread else 1
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        quadrature = (nodes, np.log(weights / weights.sum()))
        return self.each_draw(_log_joint, local, self.model.observe(rows), *quadrature)


@cache
def _mapped(function: Callable, kind: Any) -> Callable:
    return compiled(partial(_over_draws, function, kind))


def _over_draws(
    function: Callable, kind: type[Model], priors: dict[str, Prior], draws: tuple, *shared: PyTree
) -> Any:
    def one(draw: tuple) -> PyTree:
        draw = jax.tree.map(lambda x: x.astype(float) if x.dtype.kind == "f" else x, draw)
        return function(Draw(kind, priors, *draw), *shared)

    return jax.lax.map(one, draws)


def _log_joint(
    draw: Draw, observed: PyTree, nodes: Array, log_weights: Array
) -> tuple[Array, Array]:
    """A residual is integrated out by Gauss-Hermite quadrature."""
    at_nodes = jax.vmap(lambda node: draw.mixture(node).log_joint(observed))(nodes)
    terms = log_weights[:, None, None] + at_nodes
    top = terms.max(axis=(0, 1))
    shares = jnp.exp(terms - top[None, None]).sum(axis=0)
    total = shares.sum(axis=0)
    return top + jnp.log(total), jnp.float32(shares / total[None])


def described(draw: Draw) -> Watched:
    return Watched.of(draw.kind, draw.priors, draw.params, draw.local)


def means(draw: Draw) -> Array:
    return draw.mixture().projected().mean.mT


def weights(draw: Draw) -> Array:
    return described(draw).components["weight"]


def concentrations(draw: Draw) -> Array:
    return jnp.exp(draw.mixture().projected().log_rho)


def new_directions(draw: Draw, rows: Array) -> Array:
    """One direction at each location, with a label and a residual of its own."""
    label_key, residual_key, direction_key = jax.random.split(jax.random.key(draw.seed), 3)
    mixture = draw.mixture(jax.random.normal(residual_key, rows.shape))
    return mixture.projected().sample(label_key, direction_key, len(rows))[1]
