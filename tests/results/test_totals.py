"""Totals add up amounts, and paths stay sensible. Nothing here is fitted, unless it is long."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import svmc
from experiments.cases import small_panel
from svmc.data.history import History
from svmc.flow.forecast import Forecast
from svmc.flow.simulator import Simulator
from svmc.reading.feed.rows import read_reported

INPUTS = Path(__file__).parent / "inputs"
SHARED = Path(__file__).parents[3] / "shared" / "data"
VOTES, PARTS = pd.read_csv(INPUTS / "votes.csv"), ["dem", "rep", "other"]
LAST = VOTES[VOTES["period"] == 2020]


def read(source, period="period"):
    return svmc.read_panel(source, unit="unit", period=period)


def no_change(panel, rows=None):
    """A forecast in which each unit has its reported amounts, or else its last ones."""
    history = History.of(panel)
    last = len(history.periods) - 1 - np.argmax(history.present[::-1], axis=0)
    amounts, reported = history.amounts[last, np.arange(len(last))], None
    if rows is not None:
        reported = read_reported(rows, history)
        amounts[reported.units] = reported.amounts
    sizes = amounts.sum(axis=1)[None, :, None]
    shares = amounts[None, :, None] / sizes[..., None]
    return Forecast.of(
        shares, history, sizes=sizes if history.has_amounts else None, reported=reported
    )


def assert_total(forecast, name, amounts):
    total = forecast.total()
    assert total.draws["unit"].values.tolist() == [name]
    np.testing.assert_allclose(total.draws.values.ravel(), amounts / amounts.sum())


@pytest.mark.parametrize("scale", [1, 0.001, 1.37])
def test_amounts_add_up_whether_or_not_they_are_whole(scale):
    table = VOTES.assign(**{part: scale * VOTES[part] for part in PARTS})
    assert_total(no_change(read(table)), "all", LAST[PARTS].sum())


def test_one_fraction_among_counts_changes_nothing():
    panel = read(INPUTS / "votes_one_fraction.csv")
    assert_total(no_change(panel), "all", LAST[PARTS].sum())
    assert History.of(panel).counts


@pytest.mark.parametrize(
    ("whole", "name"), [(1, "average unit"), (100, "average unit"), (500, "all")]
)
def test_only_rows_that_add_up_to_1_or_100_are_shares(whole, name):
    table = VOTES.copy()
    table[PARTS] = VOTES[PARTS].div(VOTES[PARTS].sum(axis=1), axis=0) * whole
    assert_total(no_change(read(table)), name, table[PARTS][-4:].sum())


def test_counts_whose_totals_are_all_equal_are_counts():
    counts = np.random.default_rng(0).multinomial(40, [0.5, 0.3, 0.2], len(VOTES))
    assert History.of(read(VOTES.assign(**dict(zip(PARTS, counts.T, strict=True))))).counts


@pytest.mark.parametrize("blank", [["other"], PARTS])
def test_a_unit_with_a_blank_counts_with_its_last_whole_row(blank):
    table = VOTES.astype(dict.fromkeys(PARTS, float))
    table.loc[12, blank] = np.nan
    forecast, amounts = no_change(read(table)), VOTES.loc[[8, 13, 14, 15], PARTS].sum()
    assert_total(forecast, "all", amounts)
    np.testing.assert_allclose(forecast.total().history.amounts[-1, 0], amounts)


def test_a_unit_that_has_left_counts_only_if_it_reports():
    panel = read(VOTES.drop(index=13))
    assert_total(no_change(panel), "all", VOTES.loc[[12, 14, 15], PARTS].sum())
    assert_total(no_change(panel, LAST[1:2].assign(period=2024)), "all", LAST[PARTS].sum())


def test_a_unit_that_never_has_a_whole_row_refuses_the_total():
    table = VOTES.assign(other=VOTES["other"].mask(VOTES["unit"] == "city"))
    with pytest.raises(svmc.InputError, match="'city' has a blank"):
        no_change(read(table)).total()


def test_a_blank_weight_is_refused_by_name():
    with pytest.raises(svmc.InputError, match="'voters' is blank for 'city'"):
        read(VOTES).join(INPUTS / "weights_one_blank.csv", weight="voters")


def test_rows_of_another_period_are_refused():
    with pytest.raises(svmc.InputError, match=r"1996.*2024"):
        no_change(read(VOTES), INPUTS / "reported_wrong_period.csv")


def counties():
    table = pd.read_csv(SHARED / "us_county_president_2000_2024.csv", dtype={0: str})
    table = table.set_axis(["unit", "period", *PARTS], axis="columns")
    return table.assign(state="state " + table["unit"].str[:2])


def assert_true_state_totals(nowcast, rows):
    true = rows.groupby("state")[PARTS].sum()
    drawn = nowcast.total("state").draws.sel(unit=true.index.to_numpy(), step=1)
    np.testing.assert_allclose(drawn - true.div(true.sum(axis=1), axis=0).values, 0, atol=1e-12)


def before(table, year):
    """The first two elections have too little past, so the others stand in for it."""
    voting = table["unit"].isin(table["unit"][table["period"] == year])
    past = table[voting & (table["period"] != year)]
    past = past.assign(period=year - 4 * past["period"].rank(method="dense", ascending=False))
    past = table[table["period"] < year] if year > 2004 else past
    return read(past.drop(columns="state")).join(past, groups=["state"])


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real panels are not here")
@pytest.mark.parametrize("year", range(2000, 2025, 4))
def test_with_every_county_in_each_states_total_is_the_true_one(year):
    rows = (table := counties())[table["period"] == year]
    assert_true_state_totals(no_change(before(table, year), rows), rows)


@pytest.mark.long
@pytest.mark.skipif(not SHARED.is_dir(), reason="the real panels are not here")
def test_the_same_holds_for_the_nowcast_of_a_fit():
    rows = (table := counties())[table["period"] == 2016]
    fit = svmc.fit(svmc.Flow(), before(table, 2016), chains=2, warmup=25, draws=25)
    assert_true_state_totals(fit.nowcast(rows, counted=1, draws=50), rows)


def prior_paths(panel, spread):
    """Next shares (draw, unit, part), with parameters this far from the centres of their priors."""
    history, rng = History.of(panel), np.random.default_rng(0)
    model = svmc.Flow().resolve(history)
    shapes = model.posterior(history).shapes
    draws = {name: rng.normal(0, spread, (400, *shape)) for name, shape in shapes.items()}
    simulator = Simulator(model, history, model.bases(history))
    return simulator.paths(draws, history.time[-1:] + 1, 0).shares[:, :, 0]


@pytest.mark.parametrize("scale", [1, 0.001])
def test_a_forecast_starts_from_what_a_last_row_with_a_blank_does_show(scale):
    table = VOTES.astype(dict.fromkeys(PARTS, float))
    table.loc[12, ["dem", "rep"]] = 65_000, 33_000  # from 61,455 and 36,463
    table[PARTS] *= scale

    def two_party_share():
        dem, rep, _ = np.median(prior_paths(read(table), spread=0)[:, 0], axis=0)
        return dem / (dem + rep)

    whole = two_party_share()
    assert whole > 0.65
    for rows in ([12], [12, 13, 14, 15]):
        table.loc[rows, "other"] = np.nan
        assert two_party_share() == pytest.approx(whole, abs=0.008)


@pytest.mark.parametrize("role", ["covariates", "known_ahead"])
def test_a_covariate_that_barely_moved_and_is_then_revised_stays_bounded(role):
    table = small_panel().query("c > 0")
    unit, year = (x.ravel() for x in np.meshgrid(np.arange(24), [2000, *range(2002, 2007)]))
    level = 50 + unit + 1e-3 * np.random.default_rng(0).normal(size=len(unit))

    def width(revision):
        side = pd.DataFrame({"unit": [f"u{u:02}" for u in unit], "year": year})
        side["x"] = level + revision * (year >= 2005 + (role == "known_ahead"))
        panel = read(table, "year").join(side, period="year", **{role: ["x"]})
        return np.ptp(np.quantile(prior_paths(panel, 1.0), [0.05, 0.95], axis=0), axis=0).mean()

    assert width(3.0) < 2 * width(0.0)


@pytest.mark.parametrize("last", [5.0, 0.0])
@pytest.mark.parametrize("scale", [1, 100])
def test_the_interval_holds_a_wild_last_row(last, scale):
    table = pd.read_csv(INPUTS / "shutdown.csv")
    unit, period, *parts = table
    table.loc[table[table[unit] == "A"].index[-1], parts[1]] = last
    table[parts] *= scale
    history = History.of(svmc.read_panel(table.round(2), unit=unit, period=period))
    low, high = np.quantile(prior_paths(history, 0.0)[:, 0, 1], [0.05, 0.95])
    assert low <= history.shares[-1, 0, 1] and history.shares[-2, 0, 1] < high
