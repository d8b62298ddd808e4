"""The von Mises-Fisher density, with respect to surface measure."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from svmc.vmf.bessel import log_scaled_bessel


def log_peak(dimension: int, rho: ArrayLike) -> Array:
    """The log density at the mean: the log normaliser plus rho."""
    return -dimension / 2 * math.log(2 * math.pi) - log_scaled_bessel(dimension / 2 - 1, rho)


def log_density(y: ArrayLike, mean: ArrayLike, rho: ArrayLike) -> Array:
    """Log density of unit vectors `y` (..., D) about unit vectors `mean`, with `rho` (...) >= 0."""
    y, mean = jnp.broadcast_arrays(jnp.asarray(y), jnp.asarray(mean))
    # Half the squared chord is 1 - mean.y, and keeps its digits when rho is large.
    versine = jnp.sum((y - mean) ** 2, axis=-1) / 2
    peak, rho, versine = jnp.broadcast_arrays(log_peak(y.shape[-1], rho), rho, versine)
    return peak - rho * versine
