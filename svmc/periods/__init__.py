"""Periods: from their names to their order, their spacing and the names of those that follow.

`meanings` lists what one name can mean, `readings` tries each meaning on a whole column, and
`column` chooses among the readings. The result is a `Calendar`.
"""

from svmc.periods.calendar import Calendar
from svmc.periods.column import read_periods
from svmc.periods.names import Period, as_period, find_period

__all__ = ["Calendar", "Period", "as_period", "find_period", "read_periods"]
