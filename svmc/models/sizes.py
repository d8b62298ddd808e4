"""Sizes are rounded up, so that like data share compiled code."""

SIGNIFICANT_BITS = 4  # so that at most an eighth is padding


def rounded_up(size: int, bits: int = SIGNIFICANT_BITS) -> int:
    step = 2 ** max(size.bit_length() - bits, 0)
    return -(-size // step) * step
