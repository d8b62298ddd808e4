"""Seasons, amounts and scenarios, on panels whose truth is known."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import svmc
from experiments.cases import at_price, priced_panel
from svmc.data.history import History
from svmc.flow.backtesting import score_origin
from svmc.flow.scenarios import with_future
from svmc.flow.season import Season

STORES, MONTHS = 12, 36
SALES, PRICES = priced_panel(STORES, MONTHS)
PAST, LATER = SALES[: STORES * MONTHS], SALES[STORES * MONTHS :]


def read(table):
    return svmc.read_panel(table, unit="store", period="month")


def wandering(times, pattern, units=20):
    """Values (period, 1, unit) that wander about a pattern in time."""
    rng = np.random.default_rng(0)
    walks = rng.normal(0, 0.01, (len(times), 1, units)) + rng.normal(0, 0.003, (len(times), 1, 1))
    return walks.cumsum(axis=0) + pattern(times)[:, None, None]


def spike(times):
    return 0.3 * (times % 12 == 11)


def wave(times):
    return 0.3 * np.cos(2 * np.pi * times / (365.25 / 7))


@pytest.mark.parametrize(
    ("times", "cycle", "pattern"),
    [
        (np.arange(48.0), 12, spike),
        (np.delete(np.arange(48.0), [5, 6, 23, 30]), 12, spike),
        (np.arange(6, 27.0), 12, spike),
        (np.arange(320.0), 365.25 / 7, wave),
    ],
    ids=["months", "with gaps", "under two cycles", "weeks, with a week 53"],
)
def test_a_season_is_carried_into_the_next_cycle(times, cycle, pattern):
    season = Season.of(wandering(times, pattern), times, cycle, np.empty((len(times), 0, 20)))
    ahead = times[-1] + np.arange(1, int(cycle) + 1)
    misses = season.through(ahead).mean(axis=(1, 2)) - pattern(ahead)
    assert misses.std() < (0.6 if len(times) < 2 * cycle else 0.2) * pattern(ahead).std()


def test_a_random_walk_has_no_season():
    times = np.arange(60.0)
    assert not Season.of(wandering(times, np.zeros_like), times, 12, np.empty((60, 0, 20)))


@pytest.mark.parametrize(
    ("step", "cycle"), [("QS", 4), ("MS", 12), ("W", 365.25 / 7), ("D", 7), ("YS", 1)]
)
def test_the_cycle_comes_from_the_calendar(step, cycle):
    dates = pd.date_range("2015-01-01", periods=30, freq=step)
    table = pd.DataFrame({"store": "s", "month": dates, "a": range(5, 35), "b": 9})
    assert read(table).calendar.cycle == pytest.approx(cycle, abs=0.01)


@pytest.fixture(scope="module")
def fit():
    panel = read(PAST).join(PRICES, period="month", known_ahead=["log_price"])
    return svmc.fit(svmc.Flow(), panel, chains=2, warmup=100, draws=100)


def test_december_is_a_season_and_no_unusual_period(fit):
    season, *others = sorted(fit.findings(), key=lambda words: "A season recurs" not in words)
    assert "“b” is" in season and "above its mean in 2018-12" in season
    assert not any("-12" in words for words in others)
    assert max(svmc.plots.season(fit).lines[1].get_ydata()) == pytest.approx(10, abs=2)
    plt.close("all")


def test_a_years_amounts_are_foreseen(fit):
    total = fit.forecast(12).total().table(0.99, of="amounts")
    true = LATER.groupby("month")[[*"abc"]].sum().to_numpy().ravel()
    assert np.all((total["low"] < true) & (true < total["high"]))
    np.testing.assert_allclose(total["mean"], true, rtol=0.1)


def test_a_backtest_has_the_same_month_of_last_year_as_a_baseline(fit):
    scores = pd.DataFrame(score_origin(fit, History.of(read(SALES)), 12, seed=0))
    december = scores.iloc[-1]
    assert december["error"] < december["error_last_cycle"] < december["error_no_change"]


def test_a_scenario_differs_by_the_true_effect_and_by_nothing_else(fit):
    usual, cheaper = fit.forecast(3), PRICES[MONTHS + 1 :].assign(log_price=-0.1)
    table = fit.forecast(3, future=cheaper).total().minus(usual.total()).table(0.99, of="amounts")
    gains = at_price(LATER, -0.1)[[*"abc"]] - LATER[[*"abc"]]
    true = gains.groupby(LATER["month"]).sum().to_numpy()[1:3].ravel()
    assert not table[:3][["low", "high"]].to_numpy().any()
    assert np.all((table["low"][3:] < true) & (true < table["high"][3:])) and table["low"][3] > 0


@pytest.mark.parametrize("month", ["2018-11", "Nov 2018", "11/2018"])
def test_a_future_changes_just_the_periods_that_it_has(fit, month):
    history = with_future(fit.data, pd.DataFrame({"month": [month], "log_price": -0.1}))
    assert history.side.columns[0].values[MONTHS:, 0].tolist() == [0] * 10 + [-0.1, 0]


def test_a_scenario_beyond_what_the_fit_has_seen_is_refused(fit):
    with pytest.raises(svmc.InputError, match="'log_price'"):
        fit.forecast(future=PRICES[MONTHS:].assign(log_price=5))
    with pytest.raises(svmc.InputError, match="could be '2018-01'"):
        fit.forecast(future=pd.DataFrame({"month": [2018], "log_price": 0}))
    with pytest.raises(svmc.InputError, match="differ in their steps"):
        fit.forecast(1, draws=2).minus(fit.forecast(2, draws=2))


def test_a_panel_of_shares_has_no_amounts():
    history = History.of(read(PAST.assign(a=60, b=30, c=10)))
    with pytest.raises(svmc.InputError, match="no amounts, since the panel's rows are shares"):
        svmc.Forecast.of(np.ones((1, STORES, 1, 3)) / 3, history).table(of="amounts")


@pytest.mark.long
def test_a_december_peak_is_forecast_as_well_as_by_the_same_month_of_last_year():
    path = Path(__file__).parent / "inputs/december.csv"
    unit, period = pd.read_csv(path).columns[:2]
    history = History.of(svmc.read_panel(path, unit=unit, period=period))
    forecast = svmc.fit(svmc.Flow(), history.until(59)).forecast(12)
    assert np.abs(forecast.draws.mean("draw") - history.shares[60:72].swapaxes(0, 1)).mean() < 0.01
