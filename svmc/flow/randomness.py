"""Random numbers under one set of names, from NumPy or from JAX."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


class RoughGenerator:
    """What Flow's draws ask of NumPy's generator, in JAX. It compiles quickly, and only tunes."""

    def __init__(self, key: Array) -> None:
        self.keys = iter(jax.random.split(key, 7))

    def random(self, size: tuple[int, ...]) -> Array:
        return jax.random.uniform(next(self.keys), size)

    def standard_normal(self, size: tuple[int, ...]) -> Array:
        return jax.random.normal(next(self.keys), size)

    def logistic(self, size: tuple[int, ...]) -> Array:
        return jax.random.logistic(next(self.keys), size)

    def gumbel(self, size: tuple[int, ...]) -> Array:
        return jax.random.gumbel(next(self.keys), size)

    def chisquare(self, df: Array, size: tuple[int, ...]) -> Array:
        """Draw by Wilson and Hilferty's approximation."""
        variance = 2 / (9 * df)
        cube_root = 1 - variance + jnp.sqrt(variance) * self.standard_normal(size)
        return df * jnp.maximum(cube_root, 0.1) ** 3


Generator = np.random.Generator | RoughGenerator
