"""The chains' random numbers: SplitMix64 (Steele, Lea and Flood, 2014) as a JAX generator.

XLA writes a generator out afresh wherever a key is split or used. With JAX's own, of some hundred
operations each, that was most of the code of a sweep, and most of the time to compile it.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import define_prng_impl

KEY_WORDS = 2  # of 32 bits, as for JAX's default
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIXING = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


def new_key(rng: np.random.Generator) -> np.ndarray:
    """The raw data of a key."""
    return rng.integers(2**32, size=KEY_WORDS, dtype=np.uint32)


def _output(key: Array, position: Array) -> Array:
    """The number at `position`, from 0, in the stream that starts at `key`."""
    x = jax.lax.bitcast_convert_type(key, np.uint64) + (position + np.uint64(1)) * GOLDEN
    for shift, multiplier in MIXING:
        x = (x ^ (x >> np.uint64(shift))) * multiplier
    return x ^ (x >> np.uint64(31))


def _stream(key: Array, shape: tuple[int, ...]) -> Array:
    return _output(key, jnp.arange(math.prod(shape), dtype=np.uint64).reshape(shape))


def _as_key(number: Array) -> Array:
    return jax.lax.bitcast_convert_type(number, np.uint32)


SPLITMIX = define_prng_impl(
    key_shape=(KEY_WORDS,),
    seed=lambda seed: _as_key(seed.astype(np.uint64)),
    split=lambda key, shape: _as_key(_stream(key, shape)),
    random_bits=lambda key, width, shape: _stream(key, shape).astype(f"uint{width}"),
    # From the far end of the stream, which `split` never reaches.
    fold_in=lambda key, data: _as_key(_output(key, ~jnp.uint64(data) - np.uint64(1))),
    name="splitmix64",
    tag="smx",
)


def as_key(words: Array) -> Array:
    """JAX has 64-bit integers only along with float64, so float32 runs use its default."""
    return jax.random.wrap_key_data(
        words, impl=SPLITMIX if jax.enable_x64.value else "threefry2x32"
    )
