"""The periods of all tables, read together as one column."""

from dataclasses import replace

import pandas as pd

from svmc.periods import Calendar, Period, read_periods
from svmc.reading.layout.records import Records
from svmc.reading.options import Options
from svmc.support.notes import Notes


def on_one_calendar(
    tables: list[Records], options: Options, notes: Notes
) -> tuple[list[Records], Calendar]:
    """The records with the calendar's names for their periods, less those that it sets aside."""
    periods = list(dict.fromkeys(name for table in tables for name in table.period.names))
    calendar, renamed = read_periods(periods, notes, " ".join(options.period), options.calendar)
    return [_renamed(table, renamed) for table in tables], calendar


def _renamed(records: Records, renamed: dict[Period, Period]) -> Records:
    dropped = records.dropped
    names = [renamed.get(name, name) for name in dropped["period"]]
    dropped = dropped.assign(period=pd.Series(names, dropped.index, dtype=object))
    if not (kept := records.period.test(renamed.__contains__)).all():
        keys = {"unit": records.unit.values[~kept], "period": records.period.values[~kept]}
        aside = pd.DataFrame(keys | {"reason": "overlapping period"}, dtype=object)
        records, dropped = records.at(kept), pd.concat([dropped, aside], ignore_index=True)
    period = records.period.renamed([renamed[name] for name in records.period.names])
    return replace(records, period=period, dropped=dropped)
