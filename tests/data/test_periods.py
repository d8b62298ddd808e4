"""Periods: their order, their spacing, the next names, and what is said when there is a doubt."""

import json
import re

import calendars
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from svmc.data.history import History
from svmc.periods import Calendar
from svmc.reading import read_panel
from svmc.results.saved_data import SavedData
from svmc.support.errors import InputError


def read(periods, heading="when", order=None, **options):
    """Part "a" has ten times each period's place in `periods`."""
    table = pd.DataFrame({heading: periods, "a": 10 * np.arange(len(periods)), "b": 2})
    table = table if order is None else table.iloc[order]
    return read_panel(table, period=heading, parts=["a", "b"], **options)


def check(panel, gaps, following):
    assert panel.to_frame()["a"].is_monotonic_increasing
    assert_allclose(np.diff(panel.times), gaps)
    assert list(map(str, panel.next_periods(len(following)))) == following


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 10), marks=pytest.mark.long)])
@pytest.mark.parametrize("spelling", calendars.SPELLINGS)
def test_any_calendar_reads_back_with_its_order_and_steps(spelling, seeds):
    period, write, write_next = calendars.SPELLINGS[spelling]
    for seed in seeds:
        rng = np.random.default_rng([seed, *spelling.encode()])
        steps = calendars.random_steps(rng)
        panel = read([write(period(k)) for k in steps], order=rng.permutation(len(steps)))
        check(panel, np.diff(steps), [write_next(period(steps[-1] + k)) for k in range(1, 16)])
        saved = json.loads(json.dumps(panel.calendar.saved()))
        assert Calendar.restored(panel.periods, saved) == panel.calendar


@pytest.mark.parametrize(
    ("periods", "gaps", "following"),
    [
        ("1990|1995|2000|2010", [1, 1, 2], "2015|2020"),
        ("2015|2016 1)|2017²|2018 (p)|2020*", [1, 1, 1, 2], "2021"),
        ("202110|202111|202112", [1, 1], "202201"),
        ("2015|2016p|2017 [2]|2018 r", [1, 1, 1], "2019"),
        ("2018.09|2018.1|2018.11|2018.12|2019.01", [1, 1, 1, 1], "2019.02"),
        ("2018|2018.25|2018.5|2019", [1, 1, 2], "2019.25"),
        ("Dec 2020|Jan 2021", [1], "2021-02-01"),
        ("2016-11-08|2020-11-03|2024-11-05", [1, 1], "2028"),
        ("1/1/2020|4/1/2020|7/1/2020|10/1/2020|1/1/2021", [1, 1, 1, 1], "2021-04-01"),
        ("2020-W49|2020-W50|2020-W52", [1, 2], "2020-W53|2021-W01"),
        ("2014-W52|2014-W53|2015-W01", [1, 1], "2015-W02"),
        ("2015-W51|2015-W52|2016-W01", [1, 1], "2016-W02"),
        ("2019-W52|2019-W53|2020-W01", [1, 1], "2020-W02"),
        ("2009-10|2010-11", [1], "2011-12"),
        ("2005-09|2006-10|2007-11", [1, 1], "2008-12"),
        ("2001-06|2002-06|2003-06", [1, 1], "2004-06"),
        ("201819|201920|202021", [1, 1], "202122"),
        ("20191|20192|20201|20202", [1, 1, 1], "20211"),
        ("2019 P12|2019 P13|2020 P01", [1, 1], "2020 P02"),
        ("112020|122020|12021", [1, 1], "22021"),
        ("42005|42036|42067", [1, 1], "42098"),
        ("3rd quarter 2019|4th quarter 2019|1st quarter 2020", [1, 1], "2nd quarter 2020"),
        ("Spring 2019|Fall 2019|Spring 2020", [1, 1], "Fall 2020"),
        ("Summer 2019|Autumn 2019|Winter 2019|Spring 2020", [1, 1, 1], "Summer 2020"),
        ("Jul-Sep 2019|Oct-Dec 2019|Jan-Mar 2020", [1, 1], "2020-04-01"),
        ("2021-03-01/2021-03-07|2021-03-08/2021-03-14", [1], "2021-03-15"),
        ("2021-10-31 02:00+02:00|2021-10-31 02:00+01:00", [1], "2021-10-31 02:00:00"),
        ("-2|-1|0|2", [1, 1, 2], "3"),
        ("before|after", [1], "after + 1"),
    ],
)
def test_periods_that_leave_no_doubt(periods, gaps, following):
    periods = periods.split("|")
    check(read(periods, order=np.arange(len(periods))[::-1]), gaps, following.split("|"))


@pytest.mark.parametrize(
    ("periods", "remedy", "gaps", "following"),
    [
        ("01/01/2021|01/02/2021|01/03/2021", "day first", [1, 1], "2021-04-01"),
        ("11/01/2021|03/02/2021", "day first", [1], "2021-02-26"),
        ("201903|201904|202001|202002", "quarters", [1, 1, 1], "202003"),
        ("98|99|00|01", "short years", [1, 1, 1], "2"),
        ("wet|dry|storm", ["wet", "dry", "calm", "storm"], [1, 2], "storm + 1"),
        ("Nov|Dec|Jan", ["nov", "dec", "jan"], [1, 1], "Jan + 1"),
        ("50|51|52|1", [50, 51, 52, 1], [1, 1, 1], "1 + 1"),
        ("201951|201952|202000", {202000: 202001}, [1, 1], "202002"),
        ("pilot|2016|2018", {"pilot": 2015}, [1, 2], "2019"),
    ],
)
def test_a_doubt_is_raised_and_its_remedy_works(periods, remedy, gaps, following):
    with pytest.raises(
        InputError, match=f'calendar="{remedy}"' if isinstance(remedy, str) else "calendar"
    ):
        read(periods.split("|"))
    check(read(periods.split("|"), calendar=remedy), gaps, [following])


@pytest.mark.parametrize(
    ("heading", "following"), [("YEARWEEK", 202113), ("Monat", 202201), ("epi_week", 202113)]
)
def test_a_heading_settles_a_doubt(heading, following):
    assert read([202110, 202111, 202112], heading).next_periods(1) == [following]


@pytest.mark.parametrize(
    ("calendar", "message"),
    [
        ("day first", "cannot be read.*Choose among 'months'"),
        (["2021-01"], "lacks '2021-02'"),
        (["2021-01", "2021-02", "2021-01"], "each period once"),
        ({"2021-03": 1}, "names '2021-03'"),
        ({"2021-01": "2021-02"}, "twice in period '2021-01'"),
    ],
)
def test_a_calendar_that_does_not_fit_is_refused(calendar, message):
    with pytest.raises(InputError, match=message):
        read(["2021-01", "2021-02"], calendar=calendar)


@pytest.mark.parametrize("year", ["2019", "2019 Annual", "2019M13", "2019-Q4", "2018-2020"])
def test_a_period_that_holds_others_is_set_aside(year, caplog):
    months = ["2019M11", "2019M12", "2020M01"]
    panel = read([*months, year])
    assert list(panel.periods) == months
    assert panel.dropped["reason"].tolist() == ["overlapping period"]
    assert re.search(f"{year}.*where option", caplog.text)
    assert len(read([*months, year], where={"when": year}).periods) == 1
    assert list(read([*months, "2019"], where={"when": "*M*"}).periods) == months


def test_a_marked_period_is_the_plain_one():
    table = pd.DataFrame(
        {"id": list("xxyy"), "year": [2016, "2017 1)", 2016, 2017], "a": 1, "b": 2}
    )
    assert read_panel(table, unit="id", period="year").periods == (2016, 2017)
    with pytest.raises(InputError, match=r"two spellings of the period.*where option"):
        read([2016, "2016 1)", 2017])


@pytest.mark.parametrize(
    ("periods", "asked"),
    [
        (["2016", "2017 1)"], 2017),
        (["Feb 2021", "Mär 2021"], "2021-03"),
        ([2015, 2016], "1/7/2016"),
    ],
)
def test_a_period_is_found_in_another_spelling(periods, asked):
    table = pd.DataFrame({"when": periods, "a": [1, 5], "b": 2, "c": 4})
    panel = read_panel(table, period="when")
    assert panel.moves(periods[0], asked).distance == panel.moves(*periods).distance


def test_a_part_of_a_history_keeps_the_reading_of_the_whole():
    history = History.of(read(["01/11/2020", "01/12/2020", "01/01/2021", "01/02/2021"]))
    assert history.until(1).calendar.next_periods(1) == ["2021-01-01"]


PIECES = [
    *("2019", "2020", "1600", "2199", "9999", "0", "00", "1", "01", "4", "12", "13", "31", "53"),
    *("-", "/", ".", " ", ":", "T", "Q", "W", "M", "FY", "Mar", "mai", "IV", "Winter", "1st", "$"),
    *("(p)", " 1)", "*", "²", "٣", "年", " 23:59", "+25:00", "9" * 30, "${year}", "e5", "\n"),
]


@pytest.mark.parametrize(
    "seeds", [range(300), pytest.param(range(300, 5000), marks=pytest.mark.long)]
)
def test_any_names_give_a_calendar_or_an_input_error(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        pieces = np.tile(rng.choice(PIECES, rng.integers(1, 7)).astype(object), (4, 1))
        for name in pieces[1:]:
            name[rng.integers(len(name))] = rng.choice(PIECES[: rng.choice([14, len(PIECES)])])
        try:
            panel = read(list(dict.fromkeys(map("".join, pieces))))
        except InputError:
            continue
        times, following = panel.times, panel.next_periods(3)
        assert times[0] == 0 and (np.diff(times) > 0).all(), seed
        assert len({*panel.periods, *following}) == len(times) + 3, seed


def test_saved_data_keep_their_calendar():
    history = History.of(read([202101, 202102, 202104], calendar="weeks"))
    arrays, labels = SavedData.of(history)
    restored = SavedData(arrays, json.loads(json.dumps(labels))).restored()
    assert restored.calendar == history.calendar
    check(restored.panel, [1, 2], ["202105"])
