"""Tables of means and intervals, from draws (draw, unit, step, part)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from svmc.geometry import Floats
from svmc.support.errors import InputError, check_positive

BLOCK = 4_000_000  # numbers at a time, since quantiles need a copy of the draws


def ends_of(level: float) -> list[float]:
    """Return the probabilities at the ends of a central interval."""
    if check_positive("level", level) >= 1:
        raise InputError(f"level is a probability, such as 0.9, not {level!r}.")
    return [(1 - level) / 2, (1 + level) / 2]


def mean_and_interval(draws: Floats, level: float) -> dict[str, Floats]:
    low, high = np.quantile(draws, ends_of(level), axis=0)
    return {"mean": draws.mean(axis=0), "low": low, "high": high}


def tabulate(like: xr.DataArray, columns: Callable[[slice], dict[str, Floats]]) -> pd.DataFrame:
    """Return a row for each unit, step and part. `columns` gives the numbers of some units."""
    count = max(BLOCK // like[:, 0].size, 1)
    blocks = [columns(slice(first, first + count)) for first in range(0, like.shape[1], count)]
    unit, step, part = np.indices(like.shape[1:]).reshape(3, -1)
    names = {"unit": unit, "step": step, "period": step, "part": part}
    keys = {name: like[name].to_numpy()[at] for name, at in names.items()}
    numbers = {name: np.concatenate([each[name] for each in blocks]).ravel() for name in blocks[0]}
    return pd.DataFrame(keys | numbers)
