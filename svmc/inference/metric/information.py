"""The Fisher information: the outer products of the observations' scores, over some draws.

Scores come from automatic differentiation, so a model need say nothing about them.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.inference import projected
from svmc.inference.metric.layout import by_period, constants, period_shapes
from svmc.inference.metric.patterns import DENSE_SIZE
from svmc.inference.placement import Placement
from svmc.inference.sharding import summed_over_shards
from svmc.inference.state import Coreset
from svmc.inference.target import Target
from svmc.models.posterior import Posterior
from svmc.models.priors import Linear, PeriodEffects, Regression, log_amplitudes
from svmc.support.compiling import compiled
from svmc.support.processes import to_host

PIECE = 2048  # observations at a time
DENSE_PER_VALUE = 20  # entries of the dense metric for each field value, lest it cost the more


class FieldFunctions(NamedTuple):
    """The functions on whose coefficients information is measured, for G A fields."""

    functions: Float[AnyArray, "S r n"]  # on the devices
    scale: Float[np.ndarray, " S"]  # which multiplies them
    G: int
    A: int
    leading: int  # of each field, in the dense part

    @classmethod
    def of(cls, target: Target) -> Self:
        if (process := target.posterior.process) is None:
            return cls(np.zeros((1, 0, target.posterior.size)), np.ones(1), 0, 0, 0)
        G, A, r = process.shape
        if (patterns := target.patterns) is not None:
            return cls(patterns.functions, np.ones(len(patterns.functions)), G, A, patterns.J)
        affordable = np.sqrt(DENSE_PER_VALUE * G * A * target.posterior.size)
        dense = int(np.clip(affordable, DENSE_SIZE // 2, DENSE_SIZE))
        return cls(process.basis.at({}).rows, process.sigma.median, G, A, min(r, dense // (G * A)))

    @property
    def dense_size(self) -> int:
        return self.G * self.A * self.leading


class Information(NamedTuple):
    dense: Float[np.ndarray, "h h"]  # the leading coefficients of the fields, then the constants
    fields: Float[np.ndarray, "G A r"]  # the diagonal, for all their coefficients
    periods: Float[np.ndarray, "T b h+b"]  # a period's effects, with the dense part and themselves
    later: Float[np.ndarray, "T later"]  # the diagonal, for those of features that do not lead


@compiled
def scores(params: Params, posterior: Posterior, radius: Array | None, seed: Array) -> Params:
    """Return the gradient of each observation's log likelihood, as (..., n).

    For the fields and the regressions it is the gradient in that observation's own values. A
    mixture that draws data `for_information` is scored on those, which gives the expected
    information. That has full rank even for the effects of a period with few observations.
    """
    fields = posterior.fields(params)
    if hasattr(mixture := posterior.mixture(params, fields), "for_information"):
        replicate = mixture.for_information(jax.random.key(seed), posterior.observed)
        posterior = replace(posterior, observed=replicate)
    local = posterior.sums(params)
    shared = {name: x for name, x in constants(posterior, params).items() if name not in local}
    posterior = posterior.with_values(local)
    local |= {} if fields is None else {"field": fields}

    def pointwise(shared: Params, local: Params) -> Array:
        values = params | shared | local
        return projected.softened_pointwise(posterior, values, local.get("field"), radius)

    found = jax.grad(lambda local: pointwise(shared, local).sum())(local)
    if shared:
        found |= {
            k: jnp.moveaxis(x, 0, -1) for k, x in jax.jacfwd(pointwise)(shared, local).items()
        }
    return jax.tree.map(lambda x: jnp.nan_to_num(jnp.float32(x), posinf=0, neginf=0), found)


def measure(
    draws: list[Params],
    amplitudes: Params,
    target: Target,
    radius: AnyArray | None,
    coreset: Coreset | None,
) -> Information:
    """Average the information over draws that share `amplitudes`, at all rows or a coreset's."""
    posterior, features, placement = target.posterior, FieldFunctions.of(target), target.placement
    if coreset:
        whole = (posterior, features.functions, radius)
        posterior, functions, radius = to_host(_at_rows(*whole, coreset.rows))
        features, placement = features._replace(functions=functions), Placement()
    scored = [scores(draw, posterior, radius, np.array(i)) for i, draw in enumerate(draws)]
    if coreset:
        scored = jax.tree.map(lambda x: np.asarray(x) * np.sqrt(coreset.weights.clip(0)), scored)
    arguments = (scored, replace(posterior, process=None), features)
    unscaled = summed_over_shards(_on_sums, arguments, placement)
    logs = log_amplitudes(posterior.priors, amplitudes)
    factors = {
        name: np.broadcast_to(np.exp(logs.get(name, 0) if name in posterior.linear else 0), shape)
        for name, shape in posterior.shapes.items()
    }
    others = [x.ravel() for x in constants(posterior, factors).values()]
    dense = np.concatenate([np.ones(features.dense_size), *others])
    leading, later = by_period(posterior, factors, np)
    both = np.hstack([np.tile(dense, (len(leading), 1)), leading])
    return unscaled._replace(
        dense=unscaled.dense * np.outer(dense, dense),
        periods=unscaled.periods * leading[:, :, None] * both[:, None],
        later=unscaled.later * later**2,
    )


@compiled
def _at_rows(posterior: Posterior, functions: Array, radius: AnyArray | None, rows: Array) -> tuple:
    def take(x: Array) -> Array:
        return x[..., rows]

    return posterior.map_rows(take), *jax.tree.map(take, (functions, radius))


def _on_sums(scored: list[Params], posterior: Posterior, features: FieldFunctions) -> Information:
    """Return the information in one shard, as if no regression had an amplitude."""
    draws, n = len(scored), posterior.size
    score = {name: np.stack([each[name].reshape(-1, n) for each in scored]) for name in scored[0]}
    priors = {name: prior.unsharded() for name, prior in posterior.priors_of(Linear).items()}
    functions, scale, G, A, leading = features
    effects = posterior.priors_of(PeriodEffects)
    T = max((prior.shape[0] for prior in effects.values()), default=0)

    def terms(piece: slice) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each parameter's scores and their features, in the metric's order."""
        for g in range(G):
            own = scale[g % len(scale)] * functions[g % len(scale), :leading, piece]
            yield score["field"][:, g * A : (g + 1) * A, piece], own
        for name in [*constants(posterior, posterior.shapes), *effects]:
            own, prior = score[name][..., piece], priors.get(name)
            if isinstance(prior, PeriodEffects):
                yield own, _features(prior, piece)[: prior.leading]
            elif isinstance(prior, Regression):
                yield own, _features(prior, piece)
            else:
                yield own, np.ones((1, own.shape[-1]))

    size = n // T if T else PIECE
    b = sum(np.prod(shape[1:]) for shape in period_shapes(posterior)[0].values())
    total, fields, periods = np.zeros(()), np.zeros((G, A, functions.shape[1])), []
    for piece in (slice(start, start + size) for start in range(0, n, size)):
        products = _outer_products(list(terms(piece))) / draws
        h = len(products) - b
        total = total + products[:h, :h]
        periods.append(products[h:].copy())
        if G:
            squares = np.mean(score["field"][..., piece].astype(float) ** 2, axis=0)
            fields += (
                squares.reshape(G, A, -1) @ (scale[:, None, None] * functions[..., piece]).mT ** 2
            )
    total[np.diag_indices_from(total)] *= 1 + 1e-9  # tied data can make it singular to rounding
    later = [_on_later_features(score[name], prior.unsharded()) for name, prior in effects.items()]
    return Information(total, fields, np.stack(periods)[:T], np.hstack(later or [np.zeros((0, 0))]))


def _features(prior: Linear, piece: slice) -> Float[np.ndarray, "r piece"]:
    """Return a regression's features at some observations: for period effects, one period's."""
    own = prior.features
    own = own[piece.start // own.shape[-1]] if isinstance(prior, PeriodEffects) else own[:, piece]
    if prior.by_unit is None:
        return own
    values, units = prior.by_unit
    return np.vstack([own, values[:, units[piece]]])


def _on_later_features(score: Float[np.ndarray, "draw A n"], prior: PeriodEffects) -> np.ndarray:
    squares, periods = np.mean(score.astype(float) ** 2, axis=0), prior.shape[0]
    pieces = _slices([score.shape[-1] // periods] * periods)
    each = [squares[:, t] @ _features(prior, t)[prior.leading :].T ** 2 for t in pieces]
    return np.stack([x.ravel() for x in each])


def _outer_products(terms: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Sum the outer products of scores (draw, axis, n) times features (r, n).

    The draws are summed first, so that the large products are taken once.
    """
    score = np.concatenate([each for each, _ in terms], axis=1).astype(float)
    by_observation = np.ascontiguousarray(score.T)
    pairs = np.ascontiguousarray((by_observation @ by_observation.mT).T)
    axes = _slices([each.shape[1] for each, _ in terms])
    entries = _slices([each.shape[1] * len(features) for each, features in terms])
    products = np.zeros((entries[-1].stop,) * 2)
    fewest_first = np.argsort([len(features) for _, features in terms], kind="stable")
    for i, j in combinations_with_replacement(fewest_first, 2):
        weighted = pairs[axes[i], None, axes[j]] * terms[i][1][:, None]
        block = weighted.reshape(-1, score.shape[-1]) @ terms[j][1].T
        products[entries[i], entries[j]] = block.reshape(products[entries[i], entries[j]].shape)
        products[entries[j], entries[i]] = products[entries[i], entries[j]].T.copy()
    return products


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
