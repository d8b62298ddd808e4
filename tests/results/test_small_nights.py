"""Small feeds with known answers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import svmc
from svmc.data.history import History
from svmc.flow.nowcast.faults import refuse_impossible_totals
from svmc.reading.feed.rows import read_reported

INPUTS = Path(__file__).parent / "inputs"
COUNTIES = History.of(svmc.read_panel(INPUTS / "counties.csv", unit="county", period="year"))


def check(name, **options):
    feed = read_reported(INPUTS / name, COUNTIES, **options)
    refuse_impossible_totals(feed, COUNTIES, svmc.Flow().design(COUNTIES).last, kept=[])
    return feed


def test_an_extra_zero_is_refused_by_name():
    with pytest.raises(svmc.InputError, match="'07001' cannot be true"):
        check("reported_extra_zero.csv")
    assert len(check("reported_extra_zero.csv", exclude=["07001"]).units) == 9


def test_a_new_part_joins_another():
    assert check("reported_new_part.csv", others="plum").amounts[0, 2] == 9487 + 630


def test_ten_votes_of_a_city_leave_the_total_where_it_was():
    panel = svmc.read_panel(INPUTS / "votes.csv", unit="unit", period="period")
    fit = svmc.fit(svmc.Flow(), panel, chains=2, warmup=100, draws=100)
    dem = fit.nowcast(INPUTS / "reported_partial.csv").total().table().iloc[0]
    assert dem["mean"] == pytest.approx(0.58, abs=0.02)
    assert dem["low"] < 0.58 < dem["high"] and dem["high"] - dem["low"] > 0.01


@pytest.mark.long
def test_a_lone_unit_is_nowcast_from_its_own_count():
    votes = np.random.default_rng(0).poisson([6000, 4000], (12, 2))
    table = pd.DataFrame(votes, columns=["a", "b"]).assign(unit="town", year=range(2000, 2012))
    fit = svmc.fit(svmc.Flow(), svmc.read_panel(table, unit="unit", period="year"))
    night = fit.nowcast(pd.DataFrame({"unit": ["town"], "a": 2000, "b": 3000})).chances().iloc[0]
    assert night["counted"] == pytest.approx(0.5, abs=0.03) and night["high"] <= 0.42
