"""The fields, given the labels, by elliptical slice sampling."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.elliptical_slice import EllipSliceState, elliptical_proposal
from jax import Array

from svmc.gp.kernels import AnyArray
from svmc.inference.state import State
from svmc.models.posterior import Posterior


def slice_step(key: Array, log_likelihood: Callable[[Array, Array], Array]) -> Array:
    """The cosine and sine that mix the current point with a draw from its prior.

    BlackJAX walks the ellipse through (1, 0) and (0, 1), so a proposal costs no matrix product.
    `log_likelihood(cos, sin)` gives terms to be summed. Measuring them from the current point
    keeps the slice's level exact in any precision, NaN counts as impossible, and the current point
    is always on the slice, so the loop ends.
    """
    here, there = jnp.eye(2)
    current = log_likelihood(*here)

    def change(point: Array) -> Array:
        total = jnp.sum(log_likelihood(*point) - current)
        arrived = (point[0] > 0) & (jnp.abs(point[1]) < jnp.finfo(point.dtype).eps)
        return jnp.where(arrived, 0.0, jnp.where(jnp.isnan(total), -jnp.inf, total))

    step = elliptical_proposal(change, lambda key, position: there, jnp.zeros(2))
    return step(key, EllipSliceState(here, jnp.zeros(())))[0].position


def elliptical_slice_fields(
    key: Array, state: State, posterior: Posterior, head: AnyArray | None
) -> State:
    """Take a step for each group: on both axes at once if it has two, and else axis by axis.

    The first `head` coefficients of each field stay put, unless those are all.
    """
    process, given_labels = posterior.process, posterior.kind.field_likelihood
    assert process is not None and given_labels is not None
    mixture = posterior.mixture(state.params, state.fields)
    likelihood = given_labels(mixture, state.labels, posterior.observed)
    G, A, rank = process.shape
    axes = np.ones((1, 2), bool) if A == 2 else np.eye(A, dtype=bool)
    keys = jax.random.split(key, 1 + G * len(axes))
    in_tail = True if head is None else jnp.arange(rank) >= head % rank
    current = state.params["field"] * in_tail
    noise = jax.random.normal(keys[0], process.shape) * in_tail
    both = state.params | {"field": jnp.concatenate([current, noise], axis=1)}
    current_fields, noise_fields = jnp.split(process.deviation(both), 2, axis=1)

    def one(carry: tuple, task: tuple) -> tuple[tuple, None]:
        (w, fields), (key, g, moving) = carry, task

        def turned(whole: Array, own: Array, other: Array, cos: Array, sin: Array) -> Array:
            return whole[g] + moving[:, None] * ((cos - 1) * own[g] + sin * other[g])

        candidate = partial(turned, fields, current_fields, noise_fields)
        point = slice_step(key, lambda *at: posterior.masked(likelihood(candidate(*at), g, fields)))
        w = w.at[g].set(turned(w, current, noise, *point))
        return (w, fields.at[g].set(candidate(*point))), None

    tasks = (keys[1:], np.repeat(np.arange(G), len(axes)), np.tile(axes, (G, 1)))
    (w, fields), _ = jax.lax.scan(one, (state.params["field"], state.fields), tasks)
    return state.with_params(field=w)._replace(fields=fields)
