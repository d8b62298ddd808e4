"""Random calendars, and the spellings in which publishers write them.

The names are made with pandas and Babel, and owe nothing to the parser.
"""

from datetime import date, timedelta

import numpy as np
import pandas as pd
from babel.dates import format_date

ROMAN = ["I", "II", "III", "IV"]


def years(k):
    return 1985 + k


def quarters(k):
    return pd.Period("1995Q1") + k


def months(k):
    return (pd.Period("2005-01") + k).to_timestamp().date()


def month_ends(k):
    return months(k + 1) - timedelta(1)


def weeks(k):
    return date(2019, 10, 7) + timedelta(weeks=k)


def days(k):
    return date(2019, 12, 10) + timedelta(k)


def working_days(k):
    return np.busday_offset("2019-12-02", k).item()


def hours(k):
    return pd.Timestamp("2019-12-31 01:00") + pd.Timedelta(hours=k)


def in_language(pattern, language):
    return lambda day: format_date(day, pattern, locale=language)


def by_format(pattern):
    return lambda day: day.strftime(pattern)


def iso(day):
    return str(day).removesuffix(" 00:00:00")


YEARS = {
    "plain": str,
    "fiscal": lambda y: f"FY{y}",
    "two years": lambda y: f"{y}/{(y + 1) % 100:02}",
    "two years with a hyphen": lambda y: f"{y}-{(y + 1) % 100:02}",
    "two full years": lambda y: f"{y}/{y + 1}",
    "five years": lambda y: f"{y}-{y + 4}",
    "short fiscal": lambda y: f"FY{y % 100:02}",
}
QUARTERS = {
    pattern: lambda q, pattern=pattern: pattern.format(
        y=q.year, q=q.quarter, s=q.year % 100, e=(q.year + 1) % 100, r=ROMAN[q.quarter - 1]
    )
    for pattern in [
        *("{y}Q{q}", "{y}-Q{q}", "{y}K{q}", "T{q} {y}", "{y}{q}", "{y}.{q}", "{q}Q{s:02}"),
        *("{y} {r}", "{q}. Quartal {y}", "{y}/{e:02} Q{q}", "{q}/{y}"),
    ]
}
MONTHS = ["%Y-%m", "%YM%m", "%Y%m", "%m/%Y", "%Y.%m", "%m/%y", "%Y年%m月"]
WEEKS = ["%G-W%V", "%GW%V", "%G%V", "%G-%V", "KW %V/%G", "Week %V, %G"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%d-%b-%y"]
LANGUAGES = ["en", "de", "fr", "es", "it", "pt", "nl", "sv", "da", "fi", "pl", "cs", "ru", "el"]

# By name: the period k steps on, how it is written, and how it is written as a next period.
SPELLINGS = {f"years, {name}": (years, write, write) for name, write in YEARS.items()}
SPELLINGS |= {f"quarters, {name}": (quarters, write, write) for name, write in QUARTERS.items()}
for count, patterns in ((months, MONTHS), (weeks, WEEKS), (days, ["%Y%m%d"])):
    SPELLINGS |= {f"{count.__name__}, {p}": (count, by_format(p), by_format(p)) for p in patterns}
for count in (months, month_ends, weeks, days, working_days):
    SPELLINGS |= {f"{count.__name__}, {p}": (count, by_format(p), iso) for p in DATES}
for pattern in ("LLL y", "LLLL y", "d MMMM y"):
    SPELLINGS |= {f"{pattern}, {c}": (months, in_language(pattern, c), iso) for c in LANGUAGES}
SPELLINGS["hours"] = (hours, by_format("%d/%m/%Y %H:%M"), iso)
SPELLINGS["waves"] = (int, "Wave {}".format, "Wave {}".format)


def random_steps(rng):
    """Over a year of months, with a few gaps."""
    gaps = np.ones(rng.integers(16, 24), int)
    gaps[rng.choice(len(gaps), rng.integers(3), replace=False)] = rng.integers(2, 5)
    return (rng.integers(1, 12) + np.r_[0, gaps.cumsum()]).tolist()
