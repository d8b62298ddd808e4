"""Periods: from their names to their order, their spacing and the names of those that follow.

`meanings` lists what one name can mean, `readings` tries each meaning on a whole column, and
`column` chooses among the readings. The result is a `Calendar`.
"""

from svmc.data.periods.calendar import Calendar
from svmc.data.periods.column import calendar_of, read_periods
from svmc.data.periods.names import Period, as_period, find_period

__all__ = ["Calendar", "Period", "as_period", "calendar_of", "find_period", "read_periods"]
