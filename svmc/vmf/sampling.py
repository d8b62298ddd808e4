"""Drawing from the von Mises-Fisher distribution."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

MAX_TRIES = 100  # about two proposals in three are accepted, at worst


def _unit(x: Array) -> Array:
    return x / jnp.linalg.norm(x, axis=-1, keepdims=True)


@jax.jit
def sample(key: Array, mean: ArrayLike, rho: ArrayLike) -> Array:
    """One draw for each unit vector `mean` (..., D) and concentration `rho` (...), broadcast.

    This is Wood's rejection sampler, with the proposal written as a uniform direction pulled
    toward the mean, which needs neither a beta variate nor a rotation.
    """
    dtype = jnp.result_type(mean, rho, float)
    centre, kappa = jnp.broadcast_arrays(
        jnp.asarray(mean, dtype), jnp.asarray(rho, dtype)[..., None]
    )
    kappa = kappa[..., :1]
    freedom = centre.shape[-1] - 1
    b = freedom / (2 * kappa + jnp.hypot(2 * kappa, freedom))
    pivot = 2 * b / (1 + b)

    def propose(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tries, done, y = carry
        normal, coin = jax.random.split(jax.random.fold_in(key, tries))
        u = _unit(jax.random.normal(normal, centre.shape, dtype))
        near = jnp.sum((u - centre) ** 2, axis=-1, keepdims=True) / 4
        far = jnp.sum((u + centre) ** 2, axis=-1, keepdims=True) / 4
        divisor = far + b * near
        versine = 2 * b * near / divisor
        proposal = (1 - versine) * centre + jnp.sqrt(b) / divisor * (u - (far - near) * centre)
        log_ratio = kappa * (pivot - versine) + freedom * jnp.log((1 + b) / (2 * divisor))
        rejected = log_ratio < jnp.log(jax.random.uniform(coin, kappa.shape, dtype))
        return tries + 1, done | ~rejected, jnp.where(done, y, _unit(proposal))

    return jax.lax.while_loop(
        lambda carry: (carry[0] < MAX_TRIES) & ~jnp.all(carry[1]),
        propose,
        (jnp.array(0), jnp.zeros(kappa.shape, bool), centre),
    )[2]
