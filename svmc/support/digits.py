"""Numbers to the digits that mean something."""

import math

import numpy as np

UNKNOWN = "\N{EN DASH}"


def two_digits(value: float, sign: bool = False) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-", sign=sign)


def percent(share: float) -> str:
    """Nearly all is not called all."""
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def beside(value: float | None, error: float | None) -> str:
    """Write `value` to the place of the second digit of its `error`, or of the first from 3 up."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if not error or not math.isfinite(error):
        return f"{value:z,.2f}".rstrip("0").rstrip(".")
    decimals = -math.floor(math.log10(error / 3))
    return f"{value:z,.{max(decimals, 0)}f}"
