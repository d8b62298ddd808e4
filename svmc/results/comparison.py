"""`svmc.compare`."""

import logging
from collections.abc import Mapping
from typing import Any

import pandas as pd

from svmc.errors import InputError
from svmc.inference.modes.status import NOT_CONVERGED
from svmc.results import scores
from svmc.results.fit import Fit

log = logging.getLogger("svmc")


def compare(fits: Mapping[str, Fit], test: Any) -> pd.DataFrame:
    """Rank fits by their elpd on `test`, best first, with standard errors of the differences."""
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError("compare needs a dict of names to fits, with at least one.")
    if len({fit._SCORES_DIRECTIONS for fit in fits.values()}) > 1:
        raise InputError("Some of these fits score directions and some do not, so none compare.")
    table = scores.rank({name: fit.score(test) for name, fit in fits.items()})
    table["converged"] = [fits[name].converged for name in table.index]
    table["status"] = [fits[name].status for name in table.index]
    if table["status"].iloc[0] == NOT_CONVERGED:
        log.warning(
            "%s scores best but has not converged, so its lead is in doubt.", table.index[0]
        )
    return table
