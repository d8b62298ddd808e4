"""`svmc.compare`."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from svmc.data import Directions
from svmc.data.observations import RowData, as_data
from svmc.inference.modes.status import NOT_CONVERGED
from svmc.results import scores
from svmc.results.fit import Fit
from svmc.results.leave_one_out import MOST_UNRELIABLE, leave_one_out
from svmc.results.rows import RowFit
from svmc.results.scores import Score
from svmc.support.errors import InputError
from svmc.support.messages import counted, log, quote

MOST_SHARED = 0.05  # of held-out rows that may equal fitted ones, beyond the fitted rows' own ties
DECIMALS = 8  # to which two rows must agree, to be the same


def compare(fits: Mapping[str, Fit], test: Any = None) -> pd.DataFrame:
    """Rank fits by their elpd, best first, with standard errors of the differences.

    The elpd is that of the held-out data `test`, or else by leave-one-out.
    """
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise InputError("compare needs a dict of names to fits, with at least one.")
    for fit in fits.values():
        fit.require_current()
    if len({fit.scores_directions for fit in fits.values()}) > 1:
        raise InputError("Some of these fits score directions and some do not, so none compare.")
    table = scores.rank(_left_out(fits) if test is None else _held_out(fits, as_data(test)))
    table["converged"] = [fits[name].converged for name in table.index]
    table["status"] = [fits[name].status for name in table.index]
    if table["status"].iloc[0] == NOT_CONVERGED:
        log.warning(
            "%s scores best but has not converged, so its lead is in doubt.", table.index[0]
        )
    return table


def _left_out(fits: Mapping[str, Fit]) -> dict[str, Score]:
    found, rows = {}, _keys(next(iter(fits.values())).fitted_rows)
    for name, fit in fits.items():
        if not isinstance(fit, RowFit):
            raise InputError(f"{quote(name)} has no leave-one-out score. Give held-out moves.")
        if _keys(fit.fitted_rows) != rows:
            raise InputError("Leave-one-out compares fits of the same data. Give held-out data.")
        found[name], unreliable = leave_one_out(fit)
        if unreliable > MOST_UNRELIABLE * len(rows):
            log.warning(
                "For %s, leave-one-out is unreliable at %s. Held-out data would settle it.",
                quote(name),
                counted(unreliable, "observation"),
            )
    return found


def _held_out(fits: Mapping[str, Fit], test: RowData) -> dict[str, Score]:
    for name, fit in fits.items():
        fitted, held = Counter(_keys(fit.fitted_rows)), Counter(_keys(test))
        ties = sum(count for count in fitted.values() if count > 1) / fitted.total()
        shared = sum(count for row, count in held.items() if row in fitted)
        if held == fitted or shared > (MOST_SHARED + ties) * len(test):
            raise InputError(
                f"{quote(name)} was fitted to {shared:,} of these {len(test):,} observations, on "
                "which the most flexible model would win. Give held-out ones, as from "
                "data.split(0.1), or give none to rank by leave-one-out."
            )
    has_density = np.array([fit.has_density(test) for fit in fits.values()])
    if (unlike := has_density.any(axis=0) & ~has_density.all(axis=0)).any():
        log.info(
            "Left out %s that keep a part at 0: Flow gives them a probability, and not a density.",
            counted(unlike.sum(), "move"),
        )
        test = test.take(np.flatnonzero(~unlike))
    return {name: fit.score(test) for name, fit in fits.items()}


def _keys(rows: RowData) -> list[bytes]:
    """Return a key for each row, which is equal for equal rows."""
    if isinstance(rows, Directions):
        columns = [rows.locations, rows.directions]
    else:
        columns = [rows.columns[name].reshape(len(rows), -1) for name in sorted(rows.columns)]
    return [row.tobytes() for row in np.hstack(columns).round(DECIMALS) + 0.0]  # -0.0 becomes 0.0
