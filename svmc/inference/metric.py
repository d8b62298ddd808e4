"""The joint move's metric: the prior's precision plus the Fisher information.

The information is the sum over observations of the outer product of their scores, averaged over
warm-up draws. Scores come from automatic differentiation, so a model need say nothing about them.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float
from scipy.linalg import cholesky, solve_triangular

from svmc.compiling import compiled, in_turn
from svmc.gp.process import Params
from svmc.inference import projected
from svmc.inference.blocks.joint import constants
from svmc.inference.blocks.scales import initial_jumps
from svmc.inference.patterns import DENSE_SIZE
from svmc.inference.state import Metric, ScaleTuning, Tuning
from svmc.inference.target import Target
from svmc.models.posterior import Posterior

SOFTENING = 0.4  # of the typical |z|: a draw that strays nearer to 0 must not set the metric
PIECE = 4096  # observations at a time


class Features(NamedTuple):
    """The functions on whose coefficients information is measured, for G A fields."""

    functions: Float[np.ndarray, "S r n"]
    G: int
    A: int
    leading: int  # of each field, in the dense part

    @classmethod
    def of(cls, target: Target) -> Self:
        if (process := target.posterior.process) is None:
            return cls(np.zeros((1, 0, 0)), 0, 0, 0)
        G, A, r = process.shape
        if target.patterns is not None:
            return cls(np.asarray(target.patterns.functions), G, A, target.patterns.J)
        sigma = np.asarray(process.sigma.median)[:, None, None]
        rows = np.asarray(process.basis.at({}).rows)
        return cls(sigma * rows, G, A, min(r, DENSE_SIZE // (G * A)))

    @property
    def dense_size(self) -> int:
        return self.G * self.A * self.leading


def blank(target: Target, params: Params, tuning: Tuning) -> Tuning:
    """`tuning` with the shapes that `estimate` fills in."""
    features = Features.of(target)
    size = features.dense_size + sum(x.size for x in constants(target.posterior, params).values())
    length = jax.eval_shape(projected.squared_length, params, target.posterior)
    if length is not None:
        tuning = tuning._replace(typical_length=np.ones(length.shape, "f4"))
    if target.patterns is not None:
        return tuning._replace(scales=ScaleTuning(np.eye(size), initial_jumps(params)))
    rest = features.functions.shape[1] - features.leading
    diagonal = np.ones((features.G, features.A, rest), "f4")
    return tuning._replace(metric=Metric(np.eye(size, dtype="f4"), diagonal))


@compiled
def scores(params: Params, posterior: Posterior, radius: Array | None) -> Array:
    """Each observation's gradient in its own field values, then in the constants: (G A + c, n)."""
    flat, unravel = ravel_pytree(constants(posterior, params))
    fields = posterior.fields(params)

    def pointwise(flat: Array, fields: Array | None) -> Array:
        return projected.softened_pointwise(posterior, params | unravel(flat), fields, radius)

    rows = jax.jacfwd(pointwise)(flat, fields).T
    if fields is not None:
        local = jax.grad(lambda fields: pointwise(flat, fields).sum())(fields)
        rows = jnp.concatenate([local.reshape(-1, fields.shape[-1]), rows])
    return jnp.nan_to_num(jnp.float32(rows), posinf=0, neginf=0)


def _information(score: np.ndarray, features: Features) -> tuple[np.ndarray, np.ndarray]:
    """From scores (draw, G A + c, n): the dense part, and the diagonal (G, A, r) of the fields."""
    functions, G, A, leading = features
    F, (draws, rows, n) = G * A, score.shape
    edges = np.cumsum([0] + [leading] * F + [1] * (rows - F))
    dense, diagonal = np.zeros((edges[-1], edges[-1])), np.zeros((F, functions.shape[1]))
    for start in range(0, n, PIECE):
        piece = score[..., start : start + PIECE].astype(float) / np.sqrt(draws)
        own = [functions[f // A % len(functions), :, start : start + PIECE] for f in range(F)]
        ones = np.ones((1, piece.shape[-1]))  # what a constant's coefficient multiplies
        designs = [each[:leading] for each in own] + [ones] * (rows - F)
        for i, design in enumerate(designs):
            products = np.einsum("dn,djn->jn", piece[:, i], piece[:, : i + 1])
            weighted = np.concatenate([d * p for d, p in zip(designs, products, strict=False)])
            dense[edges[i] : edges[i + 1], : edges[i + 1]] += design @ weighted.T
            if i < F:
                diagonal[i] += own[i] ** 2 @ products[i]
    dense = np.tril(dense) + np.tril(dense, -1).T
    dense[np.diag_indices_from(dense)] *= 1 + 1e-9  # tied data can make it singular to rounding
    return dense, diagonal.reshape(G, A, functions.shape[1])


def estimate(draws: list[Params], target: Target, tuning: Tuning) -> tuple[Tuning, float]:
    """Also returns the log volume of the posterior about the draws, as the metric sees it."""
    posterior, features, radius = target.posterior, Features.of(target), None
    if tuning.typical_length is not None:
        squares = [compiled(projected.squared_length)(draw, posterior) for draw in draws]
        length = np.sqrt(sum(map(np.asarray, squares)) / len(draws))
        tuning, radius = tuning._replace(typical_length=length.astype("f4")), SOFTENING * length
    score = np.stack([scores(draw, posterior, radius) for draw in draws])
    dense, diagonal = _information(score, features)

    named = sorted(constants(posterior, draws[0]).items())
    prior = [np.full(x.size, posterior.priors[name].precision()) for name, x in named]
    dense += np.diag(np.concatenate([np.zeros(features.dense_size), *prior]))
    if tuning.scales is None:
        whitened = np.arange(len(dense)) < features.dense_size
        lower = cholesky(dense + np.diag(whitened), lower=True)
        root = solve_triangular(lower, np.eye(len(dense)), lower=True).T
        beyond = (1 + diagonal[..., features.leading :]) ** -0.5
        metrics = [Metric(root.astype("f4", order="C"), beyond.astype("f4"))]
        tuning = tuning._replace(metric=metrics[0])
    else:
        metrics = [compiled(at_scales)(draw, target, dense) for draw in draws]
        tuning = tuning._replace(scales=tuning.scales._replace(information=dense))
    log_volumes = [np.log(np.diag(m.dense)).sum() + np.log(m.diagonal).sum() for m in metrics]
    return tuning, float(np.mean(log_volumes))


def at_scales(params: Params, target: Target, information: Array) -> Metric:
    """The metric that suits the current values of learned scales.

    w is rotated so that its first J entries alone reach the first J patterns. The data are taken
    to say as much of each later pattern as of the average of those.
    """
    process, patterns = target.posterior.process, target.patterns
    assert process is not None and patterns is not None
    (G, A), J = process.mean.shape, patterns.J
    size = G * A * J
    rotation, upper = in_turn(jnp.linalg.qr, patterns.loadings(process, params))

    def in_terms_of_w(rows: Array) -> Array:
        fields = upper[:, None, :J, :J] @ rows[:size].reshape(G, A, J, -1)
        return jnp.concatenate([fields.reshape(size, -1), rows[size:]])

    typical = jnp.diag(information)[:size].reshape(G, A, J).mean(axis=-1, keepdims=True)
    diagonal = 1 + typical * jnp.sum(upper[:, None, :, J:] ** 2, axis=-1)
    leading = jnp.pad(diagonal[..., :J].ravel(), (0, len(information) - size))
    lower = jnp.linalg.cholesky(in_terms_of_w(in_terms_of_w(information).T) + jnp.diag(leading))
    root = jax.scipy.linalg.solve_triangular(lower, jnp.eye(len(lower)), lower=True).T
    return Metric(jnp.float32(root), jnp.float32(diagonal[..., J:] ** -0.5), rotation)
