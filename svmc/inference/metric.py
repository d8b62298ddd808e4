"""The joint move's metric: the prior's precision plus the Fisher information.

The information is the sum over observations of the outer product of their scores, averaged over
warm-up draws. Scores come from automatic differentiation, so a model need say nothing about them.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from scipy.linalg import cholesky, solve_triangular

from svmc.compiling import compiled, in_turn
from svmc.gp.process import DENSE_SIZE, Params
from svmc.inference.blocks.joint import scalars
from svmc.inference.state import Metric, Tuning
from svmc.models.posterior import Posterior

CORE = 0.4  # of the typical |z|: a draw that strays nearer to 0 must not set the metric
PIECE = 4096  # observations at a time


@compiled
def squared_length(params: Params, posterior: Posterior) -> Array:
    z = posterior.form.link(params, posterior.values(params)).z
    return jnp.broadcast_to(jnp.sum(z**2, axis=1), (len(z), posterior.y.shape[1]))


@compiled
def scores(params: Params, posterior: Posterior) -> Array:
    """Each observation's gradient in its own field values, then in the scalars: (G A + s, n)."""
    n = posterior.y.shape[1]
    flat, unravel = ravel_pytree(scalars(params))

    def pointwise(flat: Array) -> Array:
        moved = params | unravel(flat)
        return posterior.pointwise(moved, posterior.values(moved))

    rows = jax.jacfwd(pointwise)(flat).T
    if posterior.process is not None:
        local = jax.grad(lambda v: posterior.pointwise(params, v).sum())(posterior.values(params))
        rows = jnp.concatenate([local.reshape(-1, n), rows])
    return jnp.nan_to_num(jnp.float32(rows), posinf=0, neginf=0)


def _features(posterior: Posterior) -> tuple[np.ndarray, int, int, int]:
    """The functions (S, r, n) whose coefficients are measured; G; A; and how many are dense."""
    if (process := posterior.process) is None:
        return np.zeros((1, 0, posterior.y.shape[1])), 0, 0, 0
    G, A, r = process.shape
    if process.patterns is not None:
        return np.asarray(process.patterns), G, A, process.patterns.shape[1]
    sigma = np.asarray(process.sigma.median)[:, None, None]
    return sigma * np.asarray(process.design), G, A, min(r, DENSE_SIZE // (G * A))


def blank(posterior: Posterior, params: Params) -> dict[str, Any]:
    """Fields of a `Tuning`, with the shapes that `estimate` gives them."""
    features, G, A, m = _features(posterior)
    size = G * A * m + sum(value.size for value in scalars(params).values())
    length = np.ones((len(params["nu"]), features.shape[-1]), "f4")
    if {"omega", "sigma"} & set(params):
        return {"length": length, "information": np.eye(size)}
    tail = np.ones((G, A, features.shape[1] - m), "f4")
    return {"length": length, "metric": Metric(np.eye(size, dtype="f4"), tail)}


def _information(score: np.ndarray, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """From scores (draw, G A + s, n): the dense part, and the diagonal (G, A, rest) beyond it."""
    design, G, A, m = _features(posterior)
    F, (_, r, n) = G * A, design.shape
    edges = np.cumsum([0] + [m] * F + [1] * (score.shape[1] - F))
    head, diagonal = np.zeros((edges[-1], edges[-1])), np.zeros((F, r))
    for start in range(0, n, PIECE):
        piece = score[..., start : start + PIECE].astype(float) / np.sqrt(len(score))
        rows = [design[f // A % len(design), :, start : start + PIECE] for f in range(F)]
        features = [row[:m] for row in rows] + [np.ones((1, piece.shape[-1]))] * len(edges[F + 1 :])
        for i, feature in enumerate(features):
            local = np.einsum("dn,djn->jn", piece[:, i], piece[:, : i + 1])
            weighted = np.concatenate([f * h for f, h in zip(features, local, strict=False)])
            head[edges[i] : edges[i + 1], : edges[i + 1]] += feature @ weighted.T
            if i < F:
                diagonal[i] += rows[i] ** 2 @ local[i]
    head = np.tril(head) + np.tril(head, -1).T
    head[np.diag_indices_from(head)] *= 1 + 1e-9  # tied data can make it singular to rounding
    return head, diagonal.reshape(G, A, r)[..., m:]


def estimate(draws: list[Params], posterior: Posterior, tuning: Tuning) -> tuple[Tuning, float]:
    """Also returns the log volume of the posterior about the draws, as the metric sees it."""
    squares = sum(np.asarray(squared_length(draw, posterior)) for draw in draws)
    length = np.sqrt(squares / len(draws))
    score = np.stack([scores(draw, posterior.softened(CORE * length)) for draw in draws])
    head, diagonal = _information(score, posterior)
    named = sorted(scalars(draws[0]).items())
    prior = np.concatenate([np.full(v.size, posterior.prior_precision(k)) for k, v in named])
    fields = len(head) - len(prior)
    head[fields:, fields:] += np.diag(prior)
    tuning = tuning._replace(length=length.astype("f4"))
    if tuning.information is None:
        lower = cholesky(head + np.diag(np.arange(len(head)) < fields), lower=True)
        root = solve_triangular(lower, np.eye(len(head)), lower=True).T
        metrics = [Metric(root.astype("f4", order="C"), ((1 + diagonal) ** -0.5).astype("f4"))]
        tuning = tuning._replace(metric=metrics[0])
    else:
        tuning = tuning._replace(information=head)
        metrics = [compiled(at_scales)(draw, posterior, tuning.information) for draw in draws]
    log_volumes = [np.log(np.diag(each.head)).sum() + np.log(each.tail).sum() for each in metrics]
    return tuning, float(np.mean(log_volumes))


def at_scales(params: Params, posterior: Posterior, information: Array) -> Metric:
    """The metric that suits the current values of learned scales.

    w is rotated so that its first J entries alone reach the first J patterns. The data are taken
    to say as much of each later pattern as of the average of those.
    """
    process = posterior.process
    assert process is not None and process.patterns is not None
    (G, A), J = process.offset.shape, process.patterns.shape[1]
    size = G * A * J
    rotation, upper = in_turn(jnp.linalg.qr, process.loadings(params))

    def in_terms_of_w(rows: Array) -> Array:
        fields = upper[:, None, :J, :J] @ rows[:size].reshape(G, A, J, -1)
        return jnp.concatenate([fields.reshape(size, -1), rows[size:]])

    typical = jnp.diag(information)[:size].reshape(G, A, J).mean(axis=-1, keepdims=True)
    diagonal = 1 + typical * jnp.sum(upper[:, None, :, J:] ** 2, axis=-1)
    leading = jnp.pad(diagonal[..., :J].ravel(), (0, len(information) - size))
    lower = jnp.linalg.cholesky(in_terms_of_w(in_terms_of_w(information).T) + jnp.diag(leading))
    root = jax.scipy.linalg.solve_triangular(lower, jnp.eye(len(lower)), lower=True).T
    return Metric(jnp.float32(root), jnp.float32(diagonal[..., J:] ** -0.5), rotation)
