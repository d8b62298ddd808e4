"""Chances, margins and seats, of four paths that can be counted by hand."""

import numpy as np
import pandas as pd
import pytest

import svmc
from svmc.data.history import History
from svmc.flow.forecast import Forecast

UNITS = ["ash", "elm", "oak"]
PAST = pd.DataFrame({"unit": UNITS * 2, "year": np.repeat([1, 2], 3), "a": range(3, 9), "b": 9})
SIDE = pd.DataFrame({"unit": UNITS, "state": ["N", "N", "S"], "votes": [5, 5, 2], "km": [1, 2, 3]})
A = np.array([[0.6, 0.7, 0.2], [0.6, 0.4, 0.9], [0.3, 0.4, 0.8], [0.5, 0.1, 0.1]])


@pytest.fixture
def night():
    panel = svmc.read_panel(PAST, unit="unit", period="year")
    history = History.of(panel.join(SIDE, groups=["state"], covariates=["votes", "km"]))
    sizes, counted = np.tile([100.0, 300, 200], (4, 1)), np.tile([1, 0.2, 0], (4, 1))
    shares = np.stack([A, 1 - A], axis=-1)[:, :, None]
    return Forecast.of(shares, history, sizes=sizes[..., None], counted=counted)


def test_chances_and_margins_are_of_the_largest_part_and_a_tie_is_divided(night):
    table = night.chances(level=0.5)
    assert list(table)[4:] == ["chance", "margin", "low", "high", "counted"]
    a, b = (table[table["part"] == part] for part in "ab")
    np.testing.assert_allclose(a["chance"], [0.625, 0.25, 0.5])
    np.testing.assert_allclose(b["chance"], [0.375, 0.75, 0.5])
    expected = np.quantile(2 * A - 1, [0.5, 0.25, 0.75], axis=0).T
    np.testing.assert_allclose(a[["margin", "low", "high"]], expected, atol=1e-12)
    np.testing.assert_allclose(b[["margin", "high", "low"]], -expected, atol=1e-12)


def test_a_totals_share_counted_is_of_its_amounts(night):
    np.testing.assert_allclose(night.total("state").chances()["counted"], [0.4, 0.4, 0, 0])
    np.testing.assert_allclose(night.total().chances()["counted"], 160 / 600)


@pytest.mark.parametrize("worth", ["votes", {"N": 5, "s": 2}, pd.Series([2, 5], ["S", "N"])])
def test_a_group_gives_all_its_seats_to_its_largest_part(night, worth):
    seats = night.total("state").seats(worth).set_index("part")
    assert seats.loc["a", ["mean", "low", "high", "majority"]].tolist() == [2.25, 0, 5, 0.25]
    assert seats.loc["b", ["mean", "low", "high", "majority"]].tolist() == [4.75, 2, 7, 0.75]


def test_each_unit_is_worth_one_by_default(night):
    assert night.seats()["mean"].tolist() == [1.375, 1.625]


@pytest.mark.parametrize(
    ("worth", "words"),
    [
        ({"N": 5}, "for 'S'"),
        ({"N": 5, "S": -1}, "for 'S'"),
        ({"N": 5, "S": 2, "W": 1}, "'W'"),
        ("km", "no one value for 'N'"),
        ("vote", "Did you mean 'votes'"),
        ([5, 2], "maps units"),
    ],
)
def test_seats_that_are_not_all_known_are_refused(night, worth, words):
    with pytest.raises(svmc.InputError, match=words):
        night.total("state").seats(worth)
