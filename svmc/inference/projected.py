"""What the sampler does for mixtures whose means are z / |z|. It leaves any other as it is.

Such a mean swings through every direction as z passes 0, where forces have no bound. And the
likelihood ignores the length of z, which an optimiser would shrink to buy a rougher field.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from svmc.gp.process import Fields, Params
from svmc.models.directional import Projected
from svmc.models.posterior import Posterior, log_total
from svmc.support.compiling import stored
from svmc.vmf.series import concentration

SHRINKING_PENALTY = 20.0
HIGHEST_STARTING_RHO = 10.0  # for each dimension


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
