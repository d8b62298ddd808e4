"""The error that users' mistakes raise, and the checks shared by every layer."""

import math
from collections.abc import Collection
from numbers import Integral, Real


class InputError(ValueError):
    """Something is wrong in what the user gave; the message names the place."""


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return `value` as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_positive(name: str, value: object, *, zero: bool = False) -> float:
    """Return `value` as a finite float above 0 (or at 0, with `zero`), or refuse it."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < math.inf or (zero and number == 0)):
        bound = "0 or more" if zero else "above 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}.")
    return number


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`, or refuse it."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {value!r}.")
    return value
