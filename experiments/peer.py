"""The models in NumPyro with a dense covariance: the tests' oracle.

It shares no code with svmc. Fields are non-centred and labels are summed out.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln, i0e, logsumexp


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


def _normal(name: str, shape: tuple[int, ...], sd: float = 1.0, mean: Array | float = 0.0) -> Array:
    return mean + sd * numpyro.sample(name, dist.Normal().expand(shape))


def svma_model(y: Array, factor: Array, K: int, scale: float, watch: Array) -> None:
    """The sums of weight times z, and times log rho, are recorded at the rows `watch`."""
    D = y.shape[1]
    fields = _fields(factor, K * (D + 1)).reshape(-1, K, D + 1)
    amplitude = numpyro.sample("amplitude", dist.LogNormal(np.log(scale), 1).expand([K, 1]))
    z = _normal("mu", (K, D), scale) + amplitude * fields[..., :D]
    spread = numpyro.sample("weight_amplitude", dist.LogNormal(np.log(3), 0.5))
    log_weight = jax.nn.log_softmax(_normal("level", (K,), 1.5) + spread * fields[..., D])
    rho, weight = jnp.linalg.norm(z, axis=-1), jnp.exp(log_weight)
    numpyro.deterministic("z", jnp.sum(weight[..., None] * z, axis=1)[watch])
    numpyro.deterministic("nu", jnp.sum(weight * jnp.log(rho), axis=1)[watch])
    _observe(y, log_weight, z / rho[..., None], jnp.log(rho))


def flow_move(
    start: Array, end: Array, mean: Array, scale: Array, along: Array, nu: Array
) -> Array:
    """The log density of one move, up to a constant, from its scale matrix written out in full.

    The radial direction, and each part that ends at 0, get a variance of 1 and a value of 0.
    """
    inside = end > 0
    a = start * inside / jnp.linalg.norm(start * inside)
    ratio = jnp.where(inside, end, 1) / jnp.where(inside, a, 1)
    change = a * jnp.where(ratio >= 0.5, ratio - 1, (jnp.log(2 * ratio) - 1) / 2)
    tangent = jnp.diag(1.0 * inside) - jnp.outer(a, a)
    matrix = tangent @ (jnp.diag(scale**2) + along**2 * jnp.outer(mean, mean)) @ tangent
    matrix += jnp.eye(len(a)) - tangent
    x, d = tangent @ (change - mean), jnp.sum(inside) - 1
    peak = gammaln((nu + d) / 2) - gammaln(nu / 2) - d / 2 * jnp.log(nu * jnp.pi)
    # Cholesky's steps, spelled out: LAPACK is slow on many small matrices.
    log_root, squared = 0.0, 0.0
    for j in range(len(a)):
        pivot, column = matrix[j, j], matrix[:, j]
        log_root, squared = log_root + jnp.log(pivot) / 2, squared + x[j] ** 2 / pivot
        x, matrix = x - column * x[j] / pivot, matrix - jnp.outer(column, column) / pivot
    return peak - log_root - (nu + d) / 2 * jnp.log1p(squared / nu)


def flow_model(rows: dict, priors: dict, factor: Array) -> None:
    """Flow with K = 1, given each row's features, and the priors of the terms' coefficients."""
    last, end, period = rows["last_row"], rows["end"], rows["period"]
    P, T = end.shape[1], period.max() + 1

    def amplitude(name: str, median: Any, spread: Any) -> Array:
        return numpyro.sample(f"{name}_amplitude", dist.LogNormal(np.log(median), spread))

    def terms(name: str) -> Array:
        mean, sd = priors[name]
        return rows[name] @ numpyro.deterministic(
            f"{name} terms", _normal(f"{name}_z", mean.shape, sd, mean)
        )

    def on_all_units(name: str, median: float) -> Array:
        return amplitude(name, median, 0.4) * _normal(name, (T, P))[period]

    def regression(name: str, periods: tuple[int, ...]) -> Array:
        """The features come block by block, and the shock's first is 1."""
        median, spread, block = priors[f"{name} blocks"]
        coefficients = (
            _normal(name, (*periods, P, len(block))) * amplitude(name, median, spread)[block]
        )
        if periods:
            coefficients = coefficients.at[..., 0].multiply(priors["common move"])[period]
        return (coefficients @ rows[f"{name} features"][..., None])[..., 0]

    drift = amplitude("field", 0.6, 0.7) * _fields(factor, P) + regression("drift", ())
    drift += _normal("drift_all_units", (P,), 0.4 * priors["common move"])
    shock = regression("shock", (T,))
    mean = terms("mean") + rows["drift_unit"] * drift + rows["shock_unit"] * shock
    log_scale = rows["offset"] + _normal("level", (P,)) + terms("log_scale")
    log_scale += on_all_units("period_log_scale", 0.2)
    along = numpyro.sample("along", dist.LogNormal(-1, 0.7))
    nu = numpyro.deterministic("freedom", 4 + numpyro.sample("excess", dist.LogNormal(0.5, 1)))

    odds = _normal("zero_odds", (P,), 2.0) + on_all_units("period_zero_odds", 1.0)
    zeros = dist.Bernoulli(logits=odds + terms("zero"))
    not_all = jnp.log1p(-zeros.probs.prod(axis=1))
    numpyro.factor("zeros", zeros.log_prob(end == 0).sum() - not_all.sum())
    may_stay = np.all((end == 0) == (last == 0), axis=1) & (np.sum(end > 0, axis=1) > 1)
    stayed = may_stay & np.all(np.abs(end - last) < 1e-12, axis=1)
    stay = dist.Bernoulli(
        logits=_normal("no_change_odds", (), 2.0, -4.0) + terms("no_change")[:, 0]
    )
    numpyro.sample("stayed", stay.mask(may_stay), obs=stayed)
    each = (x[~stayed] for x in (rows["start"], end, mean, jnp.exp(log_scale)))
    numpyro.factor("moves", jax.vmap(lambda *row: flow_move(*row, along, nu))(*each).sum())

    common, own = priors["common growth"], rows["of growth"]

    def on_growth(name: str, periods: tuple[int, ...]) -> Array:
        median, spread, block = priors[f"{name} blocks"]
        coefficients = (
            _normal(name, (*periods, len(block))) * amplitude(name, median, spread)[block]
        )
        if periods:
            coefficients = coefficients.at[:, 0].multiply(common)[period]
        return jnp.sum(coefficients * rows[f"{name} features"], axis=1)

    drift = _normal("growth_drift_all_units", (), 0.7 * common) + on_growth("growth_drift", ())
    swing = _normal("swing_coefficients", (2 * P,), np.repeat([0.3, 0.4 * common], P) / np.sqrt(P))
    shock = on_growth("growth_shock", (T,)) + own["swing"] @ swing
    mean = terms("growth")[:, 0] + own["drift_unit"] * drift + own["shock_unit"] * shock
    log_scale = own["log_scale"] + _normal("growth_log_scale", ()) + terms("growth_log_scale")[:, 0]
    freedom = 4 + numpyro.sample("growth_excess", dist.LogNormal(0.5, 1))
    student = dist.StudentT(freedom, 0, jnp.exp(log_scale) + 0.02 * own["shock_unit"])
    half = (own["growth"] - mean) / 2
    numpyro.factor(
        "growth", jnp.sum(student.log_prob(2 * jnp.sinh(half)) + jnp.log(jnp.cosh(half)))
    )
