"""Sizes are rounded up, so that like data share compiled code."""

SIGNIFICANT_BITS = 4  # so that at most an eighth is padding
CACHE_STRIDE = 1024  # rows of a multiple of this length compete for one part of a processor's cache


def rounded_up(size: int, bits: int = SIGNIFICANT_BITS) -> int:
    step = 2 ** max(size.bit_length() - bits, 0)
    return -(-size // step) * step


def padded_length(observations: int) -> int:
    """Return the length of an array with a value for each observation, and its padding."""
    size = rounded_up(observations)
    return size if size % CACHE_STRIDE else size + 16
