"""The joint move's metric: the prior's precision plus the Fisher information.

The information is the sum over observations of the outer product of their scores, averaged over
warm-up draws. Scores come from automatic differentiation, so a model need say nothing about them.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from scipy.linalg import cholesky, solve_triangular

from svmc.compiling import compiled
from svmc.gp.process import Params
from svmc.inference.blocks.joint import scalars
from svmc.inference.state import Metric
from svmc.models.posterior import Posterior

DENSE_SIZE = 640  # field coefficients in the dense part, at most
CORE = 0.4  # of the typical |z|: a draw that strays nearer to 0 must not set the metric
PIECE = 4096  # observations at a time


held_at = compiled(Posterior.hold_omega)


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
        sigma = posterior.process.sigma.at(params.get("sigma"))
        rows = jnp.concatenate([(sigma[:, None, None] * local).reshape(-1, n), rows])
    return jnp.nan_to_num(jnp.float32(rows), posinf=0, neginf=0)


def leading(shape: tuple[int, ...]) -> int:
    """How many basis functions of each field are in the dense part."""
    G, A, r = shape
    return min(r, DENSE_SIZE // max(G * A, 1))


def estimate(draws: list[Params], posterior: Posterior) -> tuple[Metric, np.ndarray]:
    """The metric, and an observation's average information on a field of each group."""
    process = held_at(posterior, draws[-1]).process
    G, A, r = shape = (0, 0, 0) if process is None else process.shape
    F, m, n = G * A, leading(shape), posterior.y.shape[1]
    design = np.zeros((1, 0, n)) if process is None else np.asarray(process.design)
    length = np.sqrt(
        sum(np.asarray(squared_length(draw, posterior)) for draw in draws) / len(draws)
    )
    score = np.stack([scores(draw, posterior.softened(CORE * length)) for draw in draws])
    prior = [
        np.full(v.size, posterior.prior_precision(k)) for k, v in sorted(scalars(draws[0]).items())
    ]
    head, diagonal = np.diag(np.concatenate([np.ones(F * m), *prior])), np.zeros((F, r))
    edges = np.cumsum([0] + [m] * F + [1] * (score.shape[1] - F))

    for start in range(0, n, PIECE):
        piece = score[..., start : start + PIECE].astype(float) / np.sqrt(len(draws))
        rows = [design[f // A % len(design), :, start : start + PIECE] for f in range(F)]
        features = [row[:m] for row in rows] + [np.ones((1, piece.shape[-1]))] * len(edges[F + 1 :])
        for i, feature in enumerate(features):
            local = np.einsum("dn,djn->jn", piece[:, i], piece[:, : i + 1])
            weighted = np.concatenate([f * h for f, h in zip(features, local, strict=False)])
            head[edges[i] : edges[i + 1], : edges[i + 1]] += feature @ weighted.T
            if i < F:
                diagonal[i] += rows[i] ** 2 @ local[i]

    head[np.diag_indices_from(head)] *= 1 + 1e-9  # tied data can make it singular to rounding
    root = solve_triangular(cholesky(head, lower=True), np.eye(len(head)), lower=True).T
    diagonal = diagonal.reshape(shape)
    metric = Metric(
        root.astype("f4", order="C"),
        ((1 + diagonal[..., m:]) ** -0.5).astype("f4"),
        length.astype("f4"),
    )
    squares = np.einsum("dfn,dfn->f", score[:, :F], score[:, :F], dtype=float).reshape(G, A)
    sigma = 1 if process is None else process.sigma.at(draws[-1].get("sigma"))
    return metric, squares.sum(axis=1) / (len(draws) * n * max(A, 1) * np.asarray(sigma) ** 2)
