"""What the sampler does for mixtures whose means are z / |z|. It leaves any other as it is.

Such a mean swings through every direction as z passes 0, where forces have no bound. And the
likelihood ignores the length of z, which an optimiser would shrink to buy a rougher field.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from svmc.gp.process import Fields, Params, Process
from svmc.models.directional import Projected, UnitVectors
from svmc.models.posterior import Posterior, log_total
from svmc.support.compiling import compiled, stored
from svmc.support.processes import to_host
from svmc.vmf.series import concentration

SHRINKING_PENALTY = 20.0
HIGHEST_STARTING_RHO = 10.0  # for each dimension
FAR = 5  # prior standard deviations from z = 0, beyond which EM does not get there by itself
CONSTANT_NOISE = 2.0  # times sigma, with which a constant field is fitted at each observation
# Fields that start short have lengths between these multiples of sigma, and that relative error.
SHORT_STARTS, SHORT_LENGTHS, SHORT_NOISE = 8, (0.3, 0.8), 0.3


def squared_width(params: Params, posterior: Posterior) -> Float[Array, "K n"] | None:
    """Return about the variance to which each observation alone would pin its z down."""
    mixture = posterior.mixture(params, posterior.fields(params))
    if not isinstance(mixture, Projected):
        return None
    return jnp.broadcast_to(_squared_width(mixture), (len(mixture.z), posterior.size))


def _squared_width(mixture: Projected) -> Float[Array, "K #n"]:
    return _squared_length(mixture) / (1 + concentration(stored(mixture.log_rho)))


def _squared_length(mixture: Projected) -> Float[Array, "K #n"]:
    return jnp.sum(mixture.z**2, axis=1)


def softened_pointwise(
    posterior: Posterior, params: Params, fields: Fields | None, radius: Float[Array, "K n"] | None
) -> Float[Array, " n"]:
    """A stand-in for `posterior.pointwise`, in which rho fades where the width is below `radius`.

    Its curvature is bounded, however short z or high rho, and it is the same elsewhere.
    """
    if radius is None:
        return posterior.pointwise(params, fields)
    mixture = posterior.mixture(params, fields)
    outside = jax.nn.relu(1 - stored(_squared_width(mixture) / radius**2))
    log_joint = mixture.log_joint(posterior.observed, fading=1 - outside**2)
    return log_total(posterior.masked_joint(log_joint))


def shrinking_penalty(params: Params, start: Params, posterior: Posterior) -> Array | float:
    """Return the penalty on an optimiser that has made z shorter than it was at the start."""
    mixtures = [posterior.mixture(each, posterior.fields(each)) for each in (params, start)]
    if not isinstance(mixtures[0], Projected):
        return 0.0
    now, before = map(_squared_length, mixtures)
    log_ratio = (jnp.log(now) - jnp.log(before).mean(axis=1, keepdims=True)) / 2
    return SHRINKING_PENALTY * jnp.sum(jnp.mean(jnp.minimum(log_ratio, 0) ** 2, axis=1))


def highest_starting_nu(posterior: Posterior) -> float:
    """Return a ceiling on EM's nu, which falls as the rank nears n.

    A field of that rank can pass through every observation. That sends rho up with it, and chains
    find their way up from a low rho much faster than down.
    """
    D, n = posterior.observed.y.shape
    rank = 1 if posterior.process is None else posterior.process.basis.rank
    return float(np.log(D * np.clip((n / rank) ** 2, 1, HIGHEST_STARTING_RHO)))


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


@compiled
def _sums_with(process: Process, params: Params, y: Array) -> Array:
    sigma = process.sigma.at(params.get("sigma"))[:, None, None]
    return sigma * process.basis.at(params).rows @ y.T


def constant_field(process: Process, params: Params) -> Float[np.ndarray, "S 1 r"]:
    """The w of a field of ones, by ridge regression, since the exact one has a large norm."""
    gram, sums = to_host(_gram_and_sums(process, params))
    sigma = to_host(process.sigma.at(params.get("sigma")))[:, None, None]
    ridge = (CONSTANT_NOISE * sigma) ** 2 * np.eye(gram.shape[1])
    return np.linalg.solve(gram + ridge, sums.astype(float)).mT


@compiled
def _gram_and_sums(process: Process, params: Params) -> tuple[Array, Array]:
    rows, sigma = (
        process.basis.at(params).rows,
        process.sigma.at(params.get("sigma"))[:, None, None],
    )
    return sigma**2 * (rows @ rows.mT), sigma * rows.sum(axis=-1, keepdims=True)
