"""Every Flow here is fitted to the same five periods, so that its code compiles once."""

import json
import re
import shutil
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import svmc
from experiments.cases import small_panel
from svmc.cli import main
from svmc.data.history import History
from svmc.flow import terms
from svmc.plots import outlook

TABLE = small_panel(periods=6).replace({"unit": {"u01": "=<b>1"}})
TABLE.loc[TABLE["unit"] == "u02", "c"] = 0
PAST = TABLE[TABLE["year"] < 2006]
SHORT = {"chains": 2, "warmup": 100, "draws": 100}


def panel(table):
    return svmc.read_panel(table, unit="unit", period="year")


@pytest.fixture(scope="module", autouse=True)
def with_settled_findings():
    """Part b gains with a chance of 0.97, which 100 draws cannot tell from the 0.95 needed."""
    with patch("svmc.flow.fit.FINDINGS_DRAWS", 1000):
        yield


def command(path):
    words = [f"data.path={path / 'past.csv'}", "data.unit=unit", "data.period=year", "origins=0"]
    return [
        *words,
        "horizon=2",
        *(f"sampler.{k}={x}" for k, x in (SHORT | {"draws": 1000}).items()),
    ]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run of the command, which the other tests open."""
    path = tmp_path_factory.mktemp("flow")
    PAST.to_csv(path / "past.csv", index=False)
    assert main(["forecast", *command(path), "units=[u03]", f"output={path / 'run'}"]) == 0
    return path / "run"


@pytest.fixture(scope="module")
def fit(folder):
    return svmc.load(folder / "posterior.nc")


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(2)


def test_the_command_writes_the_forecast_and_leads_its_report_with_it(folder, forecast):
    written = pd.read_csv(folder / "forecast.csv")
    assert list(written) == ["unit", "step", "period", "part", "mean", "low", "high"]
    np.testing.assert_allclose(written["mean"], forecast.table()["mean"], rtol=1e-6)
    assert written["period"].unique().tolist() == [2006, 2007]
    assert not written["unit"].str.startswith("=").any()
    page = (folder / "report.html").read_text()
    order = ["The total in 2007", "untested", 'alt="u03"', "What lasts", 'alt="The flow"']
    assert sorted(order, key=page.index) == order and "=<b>" not in page
    assert json.loads((folder / "summary.json").read_text())["modes"][0]["share"] == 1


def test_other_units_give_another_report_and_no_new_fit(folder, capsys, monkeypatch):
    monkeypatch.setattr("svmc.plots.report.page", lambda _, units, **more: f"Of {units}")
    copy = shutil.copytree(folder, folder.with_name("copy"))
    (copy / "totals.csv").unlink()
    assert main(["forecast", *command(folder.parent), "units=[u04]", f"output={copy}"]) == 0
    assert "already finished" in capsys.readouterr().out
    assert (copy / "report.html").read_text() == "Of ['u04']"
    assert (copy / "totals.csv").read_text() == (folder / "totals.csv").read_text()


def test_a_fit_has_its_panel(fit):
    assert fit.panel.to_frame().equals(panel(PAST).to_frame())


def test_a_fit_refuses_terms_in_another_order_and_still_shows_its_own(folder, fit, monkeypatch):
    expected = fit.summary()
    monkeypatch.setitem(terms.REGRESSIONS, "mean", dict(reversed(terms.MEAN.items())))
    opened = svmc.load(folder / "posterior.nc")
    assert opened.summary().equals(expected)
    with pytest.raises(svmc.InputError, match=r"in its terms.*old\.panel"):
        opened.forecast()


def test_a_backtest_goes_on_past_an_origin_that_cannot_be_fitted(monkeypatch, fit, caplog):
    def fit_origin(model, history, origin, *settings):
        svmc.Flow().resolve(history.until(origin))
        return fit, "converged"

    monkeypatch.setattr("svmc.flow.backtesting.fit_origin", fit_origin)
    still = TABLE.copy()
    still.loc[still["year"] < 2005, ["a", "b", "c"]] = 5, 3, 2
    assert svmc.backtest(svmc.Flow(), panel(still), origins=2)["origin"].tolist() == [2005]
    assert "no backtest from 2004" in caplog.text


def test_compare_refuses_the_moves_of_a_flows_own_panel(fit):
    with pytest.raises(svmc.InputError, match="was fitted to"):
        svmc.compare({"flow": fit}, panel(PAST).moves(2004, 2005))


def test_paths_stay_on_the_simplex_and_can_be_at_zero(forecast):
    draws = forecast.draws
    assert draws.dims == ("draw", "unit", "step", "part") and draws.shape == (1000, 24, 2, 3)
    np.testing.assert_allclose(draws.sum("part"), 1)
    assert draws.min() == 0 and 0 < (draws.sel(unit="u02", part="c") == 0).mean() < 1
    width = forecast.table().eval("width = high - low").groupby("step")["width"].mean()
    assert width[2] > width[1] and forecast.table(0.5).eval("high - low").mean() < width.mean()


def test_units_share_their_shocks(forecast):
    ranks = forecast.draws.sel(step=1, part="a").to_pandas().rank()
    together = ranks.sum(axis=1).var() / ranks.var().sum()  # 1 if they were independent
    assert together > 1 + 4.5 * np.sqrt(2 / len(ranks))


def test_the_findings_tell_the_story(fit, forecast):
    lasting, _, units = fit.findings()
    assert lasting.startswith("What lasts") and "“a” gains" not in lasting
    seen = fit.data.latest[1]
    ahead = 100 * (forecast.draws.values[:, seen, 0] - fit.data.shares[-1, seen]).mean(axis=1)
    trend = fit.changes.trend
    error = np.hypot(stats.sem(ahead), stats.sem(trend))
    assert np.all(np.abs(trend.mean(0) - ahead.mean(0)) < 4.5 * error) and trend[:, 0].mean() < 0
    assert units.startswith("Units that moved least as expected")
    assert fit.idata.log_likelihood["y"].shape == (2, 1000, len(fit.data))


def test_the_summary_and_the_draws_have_each_coefficient_by_name(fit):
    summary, drawn = fit.summary(), fit.idata.posterior
    for name in ["mean.last_move", "log_scale.gap", "zero.level", "no_change.stillness"]:
        assert summary.loc[f"{name}[0]"].notna().all()
        assert summary.loc[f"{name}[0]", "mean"] == pytest.approx(drawn[name].mean().item())


def test_the_total_and_the_average_unit_are_of_the_units_seen_last(forecast):
    seen = PAST.loc[PAST["year"] == 2005, "unit"].to_numpy()
    assert len(seen) < forecast.draws.sizes["unit"]
    average = forecast.draws.sel(unit=seen).mean("unit")
    np.testing.assert_allclose(forecast.average().draws[:, 0], average)
    amounts = forecast.amounts.sel(unit=seen).sum("unit")
    expected = amounts.sel(part="a") / amounts.sum("part")
    assert outlook.headline(forecast)["rows"][0]["middle"] == pytest.approx(expected[:, 1].median())
    shown = re.search(r">2006<.*?>a<.*?>([\d.]+)%", forecast._repr_html_(), re.S)[1]
    assert shown == f"{100 * expected[:, 0].mean():.{len(shown.partition('.')[2])}f}"


def test_a_surprising_move_is_quoted_as_the_table_has_it(fit):
    quoted = re.findall(r"For “(.+?)” in (\d+), “(.)” changed by (\S+) points", fit.findings()[-1])
    assert len(quoted) == 3
    for unit, year, part, points in quoted:
        counts = PAST[PAST["unit"] == unit].set_index("year")[["a", "b", "c"]]
        changes = (100 * counts[part] / counts.sum(axis=1)).diff()
        assert float(points) == float(f"{changes[int(year)]:.2g}")


def test_the_fan_is_the_forecasts(forecast):
    ax = svmc.plots.fan(forecast, "u03", "a")
    median = 100 * forecast.draws.sel(unit="u03", part="a").median("draw")
    np.testing.assert_allclose(ax.lines[1].get_ydata()[1:], median)
    plt.close(ax.figure)


def test_a_backtest_cannot_see_the_future(fit, monkeypatch):
    from svmc.flow import backtesting

    forecasts, measures = [], backtesting.measures

    def recorded(drawn, seen):
        forecasts.append(drawn)
        return measures(drawn, seen)

    monkeypatch.setattr(backtesting, "measures", recorded)
    changed = pd.concat([TABLE, pd.DataFrame([("new", 2006, 1, 2, 3)], columns=TABLE.columns)])
    changed.loc[changed["year"] == 2006, "b"] *= 9
    a, b = (svmc.backtest(svmc.Flow(), panel(t), origins=1, **SHORT) for t in (TABLE, changed))
    np.testing.assert_array_equal(forecasts[:2], forecasts[2:])  # Flow's, and no change's
    assert a.loc[0, ["origin", "step", "period"]].tolist() == [2005, 1, 2006]
    assert a["energy"][0] < a["energy_no_change"][0] < b["energy"][0]
    np.testing.assert_array_equal(History.of(panel(changed)).until(4).amounts, fit.data.amounts)


@pytest.mark.parametrize(("energy", "words"), [(1.2, "LOST to no change"), (0.8, "beat no change")])
def test_the_report_says_plainly_who_won(energy, words):
    row = {"origin": 1, "energy": energy, "energy_no_change": 1.0, "coverage_90": 0.6}
    row |= {"error": 1.0, "error_no_change": 1.0, "status": "converged"}
    said = outlook.track_record(pd.DataFrame([row]))["words"]
    assert words in said and "20%" in said and "too narrow" in said


def test_a_single_series_of_two_parts_is_ordinary_input(tmp_path):
    coal = 80 - 2 * np.arange(14) + np.random.default_rng(0).normal(0, 0.2, 14)
    table = pd.DataFrame({"year": 2000 + np.arange(14), "coal": coal, "wind": 100 - coal})
    table.to_csv(tmp_path / "fuels.csv", index=False)
    words = [f"data.path={tmp_path / 'fuels.csv'}", "data.period=year", "origins=1"]
    words += ["sampler.chains=2", "sampler.draws=100", f"output={tmp_path / 'run'}"]
    assert main(["forecast", *words]) == 0
    row = pd.read_csv(tmp_path / "run" / "forecast.csv").iloc[0]
    assert row["low"] < 0.52 < row["high"] < coal[-1] / 100
    assert "“coal” loses" in (tmp_path / "run" / "report.html").read_text()
    with pytest.raises(svmc.InputError, match="no directions"):
        svmc.load(tmp_path / "run" / "posterior.nc").predict([[1, 1]])


def shared_moves(common):
    """Twelve units whose log odds of a against b follow `common`, give or take a little."""
    rng = np.random.default_rng(0)
    own = rng.normal(0, 0.3, 12) + rng.normal(0, 0.01, (len(common), 12)).cumsum(axis=0)
    year, unit = np.indices(own.shape).reshape(2, -1)
    a = 100 * expit(common[:, None] + own).ravel()
    return panel(pd.DataFrame({"unit": unit, "year": year, "a": a, "b": 100 - a}))


@pytest.mark.long
def test_a_trend_that_has_turned_is_followed_and_told():
    """a has lost over the whole panel, and gains at its end."""
    fit = svmc.fit(svmc.Flow(), shared_moves(np.cos(np.linspace(-1, 4.2, 25))), **SHORT)
    gain = fit.forecast().draws[:, :, 0, 0].mean("unit") - fit.data.shares[-1, :, 0].mean()
    assert (gain > 0).mean() > 0.95 and "“a” gains" in fit.findings()[0]


@pytest.mark.long
def test_a_promotion_reverses_and_a_default_backtest_says_that_it_ran_short():
    weeks = shared_moves(np.isin(np.arange(25), [2, 6, 9, 14, 17, 21, 23]) * 1.0)
    row = svmc.backtest(svmc.Flow(), weeks, origins=1).iloc[0]
    assert row["error"] < row["error_no_change"] / 2 and row["status"] == "forecasts converged"


@pytest.mark.long
def test_two_components_on_a_pair_score_and_predict_directions():
    rng = np.random.default_rng(0)
    start, angles = rng.dirichlet([9, 9, 9], 300), rng.vonmises(np.arange(300) % 2 * np.pi, 30)
    end = svmc.move(start, np.c_[np.cos(angles), np.sin(angles)], rng.uniform(0.03, 0.06, 300))
    train, test = svmc.extract(start, end).split(0.3)
    fits = {
        "flow": svmc.fit(svmc.Flow(2), train, **SHORT),
        "one": svmc.fit(svmc.IV(), train, **SHORT),
    }
    assert svmc.compare(fits, test).index[0] == "flow"
    flow = fits["flow"].thinned(20)
    np.testing.assert_allclose(flow.weight(start[:3]).mean(("chain", "draw")), 0.5, atol=0.2)
    assert np.abs(flow.mean_direction(start[:3]).mean(("chain", "draw"))[..., 0]).min() > 0.9
    assert np.abs(flow.predict(start[:3])[..., 0]).mean() > 0.9
    assert flow.membership().max("component").mean() > 0.95


@pytest.mark.long
def test_vmapped_chains_in_float32_give_the_same_posterior():
    fits = [
        svmc.fit(svmc.Flow(), panel(PAST), draws=500, **options)
        for options in ({}, {"chain_method": "vmap", "precision": "float32"})
    ]
    a, b = (each.summary().dropna(subset=["mean", "ess_bulk"]) for each in fits)
    error = np.sqrt(a["sd"] ** 2 / a["ess_bulk"] + b["sd"] ** 2 / b["ess_bulk"])
    assert ((a["mean"] - b["mean"]).abs() / error).max() < 4.5 and b["r_hat"].max() < 1.1


@pytest.mark.long
def test_a_sweep_of_forecasts_is_ranked_by_its_backtests(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    words = [f"data.path={tmp_path / 't.csv'}", "data.unit=unit", "data.period=year", "origins=1"]
    words += ["sampler.warmup=25", "sampler.draws=25", "seed=0,1", f"output={tmp_path / 'sweep'}"]
    assert main(["forecast", "-m", *words]) == 0
    ranking = pd.read_csv(tmp_path / "sweep" / "comparison.csv")
    assert sorted(ranking["settings"]) == ["seed=0", "seed=1"]
    best = pd.read_csv(tmp_path / "sweep" / ranking["name"][0] / "backtest.csv")
    assert best["energy"][0] == pytest.approx(ranking["energy"].min())
    assert "seed=1" in (tmp_path / "sweep" / "report.html").read_text()
