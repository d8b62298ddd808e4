"""From a table to a panel."""

from typing import Any

import numpy as np
import pandas as pd

from svmc.data.labels import as_periods, in_time_order
from svmc.data.panel import Panel


def read_panel(source: Any, *, unit: str, period: str, parts: Any = None) -> Panel:
    """Read a tidy CSV file or DataFrame."""
    table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype={unit: str})
    table = table.astype({unit: str}).sort_values(unit)
    parts = list(parts or table.drop(columns=[unit, period]).select_dtypes("number"))
    codes, units = pd.factorize(table[unit])
    when = as_periods(table[period].tolist())
    periods = in_time_order(when)
    dropped = pd.DataFrame(columns=["unit", "period", "reason"])
    rows = codes, np.array([periods.index(each) for each in when]), table[parts].to_numpy(float)
    return Panel(tuple(parts), periods, units.to_numpy(), (), dropped, *rows)
