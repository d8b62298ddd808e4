"""A feed's rows, in the forms in which they come and with the faults that they have."""

import numpy as np
import pandas as pd
import pytest

import svmc
from experiments.cases import small_panel
from svmc.data.history import History
from svmc.reading.feed.rows import read_reported

TABLE = small_panel(periods=6)
PANEL = svmc.read_panel(TABLE, unit="unit", period="year")
IN_LONG_FORM = svmc.read_panel(
    TABLE.melt(["unit", "year"]), unit="unit", period="year", category="variable", value="value"
)
HISTORY = History.of(PANEL)
ROWS = pd.DataFrame({"unit": ["u03", "U01"], "a": [1, 2], "b": [3, 4], "c": [5, 6]})
LONG = ROWS.melt("unit", var_name="party", value_name="votes")


def read(rows, history=HISTORY, column="amounts", **options):
    feed = read_reported(rows, history, **options)
    return dict(zip(history.units[feed.units], getattr(feed, column).tolist(), strict=True))


@pytest.mark.parametrize("panel", [PANEL, IN_LONG_FORM], ids=["wide", "long"])
@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        ROWS[["c", "unit", "b", "a"]].assign(year=2007, total=[9, 12]),
        ROWS.set_index("unit"),
        pd.concat([ROWS, pd.DataFrame({"unit": ["u02"], "a": [1]})]),
        pd.concat([ROWS, pd.DataFrame({"unit": ["u02"], "a": 0, "b": 0, "c": 0})]),
        ROWS.assign(year="2007-11-06"),
        ROWS.assign(time="2007-11-06T21:15:00Z", precincts_in=[3, 4], pct_reporting=50),
        LONG,
        LONG[["party", "votes", "unit"]].rename(columns={"unit": "county"}).assign(year=2007),
    ],
)
def test_rows_are_read_in_any_usual_form(rows, panel):
    assert read(rows, History.of(panel)) == {"u03": [1, 3, 5], "u01": [2, 4, 6]}


def test_rows_are_merged_as_the_panel_was():
    history = History.of(PANEL.merge({"ab": ["a", "b"]}))
    for rows in (ROWS, LONG, ROWS.assign(ab=[4, 6]).drop(columns=["a", "b"])):
        found = pd.DataFrame(read(rows, history), index=history.parts)
        assert found.loc[["ab", "c"], ["u03", "u01"]].values.tolist() == [[4, 6], [5, 6]]


@pytest.mark.parametrize("form", [lambda x: x, lambda x: x.melt("unit")], ids=["wide", "long"])
def test_new_parts_join_the_others(form):
    rows = ROWS.assign(green=10, pink=20)
    assert read(form(rows), others="c")["u03"] == [1, 3, 35]
    assert read(form(rows.drop(columns="c")), others="c")["u03"] == [1, 3, 30]
    with pytest.raises(svmc.InputError, match=r"'green', 'pink'.*others"):
        read(form(rows))


def test_an_excluded_row_is_set_aside_whatever_it_holds():
    rows = pd.concat([ROWS.assign(b=[3, "x"]), ROWS[:1].assign(unit="overseas")])
    assert read(rows, exclude=["u01", "overseas"]) == {"u03": [1, 3, 5]}


@pytest.mark.parametrize(
    ("columns", "counted"),
    [
        ({"done": [0.25, 1]}, "done"),
        ({"done": [25, 100]}, "done"),
        ({"done": ["25%", "100 %"]}, ["done"]),
        ({"done": ["25%", "100"]}, "done"),
        ({"done": ["0,25", "1,0"]}, "done"),
        ({"in": [1, 7], "of": [4, 7]}, ["in", "of"]),
    ],
)
def test_the_measure_of_the_count_is_read_in_any_usual_form(columns, counted):
    wide = ROWS.assign(**columns)
    for rows in (wide, wide.melt(["unit", *columns])):
        assert read(rows, column="claimed", counted=counted) == {"u03": 0.25, "u01": 1}


def test_a_blank_measure_claims_nothing():
    claimed = read(ROWS.assign(done=[None, 50]), column="claimed", counted="done")
    assert np.isnan(claimed["u03"]) and claimed["u01"] == 0.5


def test_a_feed_of_shares_has_no_totals_but_a_first_vote_has():
    shares = ROWS.assign(a=[0.1, 0.2], b=0.3, c=[0.6, 0.5])
    assert not read_reported(shares, HISTORY).has_totals
    assert read_reported(ROWS[:1].assign(b=0, c=0), HISTORY).has_totals


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (ROWS.assign(unit=["u03", "nowhere"]), {}, "'nowhere'"),
        (ROWS.assign(unit=["u03", "u31"]), {}, r"'u31'\. Correct"),
        (ROWS.assign(unit=["u03", "uu01"]), {}, "Did you mean 'u01'"),
        (ROWS.drop(columns="b"), {}, "'b'"),
        (ROWS.assign(year=2005), {}, "2005.*2007"),
        (ROWS.assign(year=1996), {}, "1996.*2007"),
        (ROWS.assign(year=[2007, 2070]), {}, "2070.*2007"),
        (ROWS.assign(b=[3, "x3"]), {}, "'x3'"),
        (ROWS.assign(b=[3, -3]), {}, "-3"),
        (ROWS.assign(unit="u03"), {}, "u03"),
        (ROWS.assign(a=0, b=0, c=0), {}, "total above 0"),
        (LONG.assign(early=1), {}, "'votes', 'early'"),
        (ROWS, {"others": "d"}, "no part 'd'"),
        (ROWS, {"counted": "done"}, "no column 'done'"),
        (ROWS, {"counted": 0.5}, "every row is final"),
        (ROWS.assign(done=[50, 120]), {"counted": "done"}, "'120'.*'U01'"),
        (ROWS.assign(done=["most", 1]), {"counted": "done"}, "'most'.*'u03'"),
        (ROWS.assign(x=[5, 1], y=4), {"counted": ["x", "y"]}, "'5'.*'u03'"),
    ],
)
def test_rows_that_do_not_suit_the_fit_are_named(rows, options, words):
    with pytest.raises(svmc.InputError, match=words):
        read(rows, **options)
