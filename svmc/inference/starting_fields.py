"""Fields from which EM can reach what it would not find by itself, each by ridge regression."""

from itertools import combinations

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from svmc.gp.process import Params, Process
from svmc.models.directional import UnitVectors
from svmc.models.posterior import Posterior
from svmc.support.compiling import compiled
from svmc.support.processes import to_host

FAR = 5  # prior standard deviations from z = 0, beyond which EM does not get there by itself
# Times sigma, the error at each observation with which a constant is fitted, or another field.
CONSTANT_NOISE, EXCHANGE_NOISE = 2.0, 0.2
# Fields that start short have lengths between these multiples of sigma, and that relative error.
SHORT_STARTS, SHORT_LENGTHS, SHORT_NOISE = 8, (0.3, 0.8), 0.3


def aim(rng: np.random.Generator, starts: list[Params], posterior: Posterior) -> None:
    """Shift each field that has a prior direction from there to an observation.

    From a mu that points away from the data, EM would sooner make the component uniform.
    """
    process = posterior.process
    if process is None or not np.any(mu := np.asarray(process.mean)):
        return
    if not isinstance(posterior.observed, UnitVectors) or len(posterior.observed.y) != mu.shape[1]:
        return
    directions = to_host(posterior.observed.y).T
    constant = constant_field(process, starts[0])  # they share their kernels' scales
    for start in starts:
        chosen = directions[rng.integers(len(directions), size=len(mu))]
        shift = chosen * np.linalg.norm(mu, axis=1)[:, None] - mu
        start["field"] += shift[:, :, None] * constant


def short_starts(rng: np.random.Generator, start: Params, posterior: Posterior) -> list[Params]:
    """Return copies of a start, in each of which one field is a short fit to the directions.

    Near z = 0 a field can turn far faster than its kernel suggests. Where the prior keeps z far
    from there, that can be a mode of its own, and a heavy one, to which no other start leads.
    """
    process = posterior.process
    if process is None or not isinstance(posterior.observed, UnitVectors) or "nu" not in start:
        return []
    mu, sigma = np.asarray(process.mean), to_host(process.sigma.at(start.get("sigma"))).max()
    if mu.shape[1] != len(posterior.observed.y) or np.linalg.norm(mu, axis=1).min() < FAR * sigma:
        return []
    gram, sums = to_host(_gram_and_sums(process, start))
    with_directions, starts = to_host(_sums_with(process, start, posterior.observed.y)), []
    for number, length in enumerate(sigma * np.geomspace(*SHORT_LENGTHS, SHORT_STARTS)):
        k, field = number % len(mu), start["field"].copy()
        ridge, s = (SHORT_NOISE * length) ** 2 * np.eye(gram.shape[1]), k % len(gram)
        field[k] = np.linalg.solve(gram[s] + ridge, length * with_directions[s] - sums[s] * mu[k]).T
        nu = np.log(mu.shape[1]) + rng.normal(0, 0.5, len(mu)) + (np.arange(len(mu)) == k)
        starts.append(start | {"field": field, "nu": nu})
    return starts


def exchanges(params: Params, posterior: Posterior) -> list[Params]:
    """For each two components whose priors differ, return the parameters with those exchanged.

    Each takes the other's z at the observations, by ridge regression on its own basis.
    """
    process, reordered = posterior.process, posterior.kind.reordered
    if process is None or reordered is None:
        return []
    mu, own_kernels = np.asarray(process.mean), len(process.sigma.median) > 1
    K = len(mu)
    pairs = [(j, k) for j, k in combinations(range(K), 2) if own_kernels or any(mu[j] != mu[k])]
    if not pairs:
        return []
    gram, sums = to_host(_gram_and_sums(process, params))
    with_z = to_host(_sums_with_fields(process, params))
    precision = gram + _ridge(process, params, EXCHANGE_NOISE)

    def exchanged(pair: tuple[int, int]) -> Params:
        order, field = np.arange(K), params["field"].copy()
        for j, k in (pair, pair[::-1]):
            s, order[j] = j % len(gram), k
            field[j] = np.linalg.solve(precision[s], with_z[s, k] - sums[s] * mu[j]).T
        return reordered(params, order) | {"field": field}

    return [exchanged(pair) for pair in pairs]


def constant_field(process: Process, params: Params) -> Float[np.ndarray, "S 1 r"]:
    """The w of a field of ones, by ridge regression, since the exact one has a large norm."""
    gram, sums = to_host(_gram_and_sums(process, params))
    return np.linalg.solve(gram + _ridge(process, params, CONSTANT_NOISE), sums.astype(float)).mT


def _ridge(process: Process, params: Params, noise: float) -> Float[np.ndarray, "S r r"]:
    sigma = to_host(process.sigma.at(params.get("sigma")))[:, None, None]
    return (noise * sigma) ** 2 * np.eye(process.basis.rank)


@compiled
def _gram_and_sums(process: Process, params: Params) -> tuple[Array, Array]:
    rows = _scaled_basis(process, params)
    return rows @ rows.mT, rows.sum(axis=-1, keepdims=True)


@compiled
def _sums_with(process: Process, params: Params, y: Array) -> Float[Array, "S r D"]:
    return _scaled_basis(process, params) @ y.T


@compiled
def _sums_with_fields(process: Process, params: Params) -> Float[Array, "S K r D"]:
    return jnp.einsum("srn,kdn->skrd", _scaled_basis(process, params), process.fields(params))


def _scaled_basis(process: Process, params: Params) -> Float[Array, "S r n"]:
    return process.sigma.at(params.get("sigma"))[:, None, None] * process.basis.at(params).rows
