"""The models in NumPyro with a dense covariance: the tests' oracle, and the benchmark's peer.

It shares no code with svmc. Fields are non-centred and labels are summed out.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import i0e, logsumexp


def log_density(cosine: Array, rho: Array, D: int) -> Array:
    """The von Mises-Fisher density from its closed forms, which exist for D = 2 and 5."""
    if D == 2:
        return rho * (cosine - 1) - jnp.log(2 * jnp.pi * i0e(rho))
    assert D == 5
    large, small = jnp.maximum(rho, 0.3), jnp.minimum(rho, 0.3)
    closed = jnp.log((large - 1 + (large + 1) * jnp.exp(-2 * large)) / 2) - 3 * jnp.log(large)
    series = jnp.log(1 / 3 + small**2 / 30 + small**4 / 840) - small
    return rho * (cosine - 1) - jnp.log(8 * jnp.pi**2) - jnp.where(rho > 0.3, closed, series)


def dense_factor(x: np.ndarray, omega: float, sigma: float) -> Array:
    """The Cholesky factor of a squared exponential covariance. It needs float64."""
    squared = ((x[:, None] - x[None]) ** 2).sum(axis=-1)
    return sigma * jnp.linalg.cholesky(jnp.exp(-squared / (2 * omega**2)) + 1e-8 * jnp.eye(len(x)))


def _fields(factor: Array, count: int) -> Array:
    """Shape (n, count), for a factor (n, rank)."""
    return factor @ numpyro.sample("w", dist.Normal().expand([factor.shape[1], count]))


def _observe(y: Array, log_weight: Array, mean: Array, log_rho: Array) -> None:
    """The arguments have shapes (n, K) and (n, K, D). Rows past those of `y` are held out."""
    n, D = y.shape
    cosine = jnp.sum(mean[:n] * y[:, None], axis=-1)
    terms = log_weight[:n] + log_density(cosine, jnp.exp(log_rho[:n]), D)
    numpyro.factor("y", logsumexp(terms, axis=1).sum())


def svmc_model(y: Array, factor: Array, mu: Array, watch: Array, tau: float = 5.0) -> None:
    """SvM-c with varsigma = 0.05. The mean is recorded at the rows `watch` of the factor."""
    K, D = mu.shape
    weight = numpyro.sample("weight", dist.Dirichlet(jnp.ones(K)))
    nu = numpyro.sample("nu", dist.Normal(0, tau).expand([K]))
    phi = numpyro.sample("phi", dist.Normal().expand([len(y), K]))
    z = mu[None] + _fields(factor, K * D).reshape(-1, K, D)
    mean = z / jnp.linalg.norm(z, axis=-1, keepdims=True)
    numpyro.deterministic("mean", mean[watch])
    _observe(y, jnp.log(weight)[None], mean, nu[None] + 0.05 * phi)


def learned_model(
    y: Array, x: np.ndarray, mu: Array, watch: Array, tau: float, priors: dict
) -> None:
    """SvM-c with log-normal omega and sigma; `priors` has the median and spread of each."""
    scales = {
        name: numpyro.sample(name, dist.LogNormal(np.log(median), spread))
        for name, (median, spread) in priors.items()
    }
    svmc_model(y, dense_factor(x, **scales), mu, watch, tau)


def svmp_model(y: Array, factor: Array, K: int, watch: Array) -> None:
    logits = jnp.concatenate([_fields(factor, K - 1), jnp.zeros((len(factor), 1))], axis=1)
    log_weight = jax.nn.log_softmax(logits)
    numpyro.deterministic("weight", jnp.exp(log_weight[watch]))
    nu = numpyro.sample("nu", dist.Normal(0, 5).expand([K]))
    angle = numpyro.sample("angle", dist.Uniform(-jnp.pi, jnp.pi).expand([K]))
    mean = numpyro.deterministic("mean", jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=1)[None])
    _observe(y, log_weight, mean, nu[None])
