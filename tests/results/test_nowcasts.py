"""Totals, nowcasts and findings, on a panel whose regions and incomes matter."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import svmc
from experiments.nights import ORDERS, MadeUpNight
from svmc.cli import main
from svmc.data.history import History
from svmc.flow.design import Design, designs
from svmc.flow.simulator import Simulator
from svmc.inference.driver import sample
from svmc.inference.settings import Settings

UNITS, LAST = 60, 2005
REGIONS = np.array(["=<b>north", "south", "east", "west"])


def election():
    """Each region has a shock of its own in each year, and a rises where incomes are high."""
    rng, unit = np.random.default_rng(0), np.arange(UNITS)
    side = pd.DataFrame({"unit": unit + 100, "name": [f"=Town <{u}>" for u in unit]})
    side = side.assign(region=REGIONS[unit % 4], lat=rng.random(UNITS), lon=rng.random(UNITS))
    side = side.assign(income=rng.normal(size=UNITS), noise=rng.normal(size=UNITS))
    side = side.rename(columns={"noise": "noise/m2"})
    logits, sizes, years = rng.normal(0, 0.3, (UNITS, 3)), rng.integers(10**4, 10**5, UNITS), []
    for year in range(2000, LAST + 2):
        logits += rng.normal(0, 0.08, (4, 3))[unit % 4] + rng.normal(0, 0.02, logits.shape)
        logits[:, 0] += 0.06 * side["income"]
        sizes = (sizes * rng.lognormal(rng.normal(0, 0.04), 0.02, UNITS)).astype(int)
        votes = pd.DataFrame(rng.multinomial(sizes, softmax(logits, axis=1)), columns=[*"abc"])
        years.append(votes.assign(unit=side["unit"], year=year))
    return pd.concat(years[:-1]), years[-1], side


PAST, NEXT, SIDE = election()
EARLY, FINAL = NEXT[:12], NEXT.set_index("unit")[[*"abc"]]
NIGHT = MadeUpNight.of(FINAL, 0.8, ORDERS[0], seed=0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("election")
    for name, table in {"past": PAST, "early": EARLY, "side": SIDE}.items():
        table.to_csv(path / f"{name}.csv", index=False)
    words = [f"data.path={path / 'past.csv'}", "data.unit=unit", "data.period=year", "origins=1"]
    words += [f"data.join.path={path / 'side.csv'}", "data.join.name=name", "reported=0.2"]
    words += ["seats=region"]
    words += ["data.join.groups=region", "data.join.covariates=[income,noise/m2]"]
    words += ["data.join.place=[lat,lon]", "sampler.chains=2", "sampler.warmup=100"]
    assert main(["forecast", *words, "sampler.draws=100", f"output={path / 'run'}"]) == 0
    return path / "run"


@pytest.fixture(scope="module")
def fit(folder):
    return svmc.load(folder / "posterior.nc")


@pytest.fixture(scope="module")
def nowcast(fit):
    return fit.nowcast(EARLY, counted=1)


def shares(rows):
    return rows[[*"abc"]].div(rows[[*"abc"]].sum(axis=1), axis=0).to_numpy()


def test_reported_units_keep_their_shares_and_tell_of_the_others(fit, nowcast):
    draws = nowcast.draws.sel(unit=list(map(str, NEXT["unit"]))).values[:, :, 0]
    np.testing.assert_allclose(draws[:, :12], np.broadcast_to(shares(EARLY), (1000, 12, 3)))
    before = fit.forecast().draws.sel(unit=list(map(str, NEXT["unit"]))).values[:, :, 0]
    errors = [np.abs(x.mean(axis=0) - shares(NEXT))[12:].mean() for x in (draws, before)]
    assert errors[0] < errors[1] / 2


def margin(amounts):
    return (amounts[..., 0] - amounts[..., 1]) / amounts.sum(axis=-1)


def test_totals_add_up_the_amounts_of_each_path(nowcast):
    south = SIDE["unit"][SIDE["region"] == "south"].astype(str).to_numpy()
    regions = nowcast.total("region")
    expected = nowcast.amounts.sel(unit=south).sum("unit")
    np.testing.assert_allclose(regions.amounts.sel(unit="south"), expected)
    np.testing.assert_allclose(regions.total().draws, nowcast.total().draws)
    with pytest.raises(svmc.InputError, match="'region'"):
        nowcast.total("regoin")


def test_with_every_unit_in_the_totals_are_the_true_ones(fit):
    exact, inferred = (fit.nowcast(NEXT, counted, draws=200).total() for counted in (1, None))
    np.testing.assert_allclose(exact.amounts.values[:, 0, 0] / FINAL.sum().to_numpy(), 1)
    assert exact.chances()["counted"].tolist() == pytest.approx([1, 1, 1])
    middle = np.median(inferred.draws.values[:, 0, 0], axis=0)
    np.testing.assert_allclose(middle, FINAL.sum() / FINAL.sum(axis=None), atol=0.002)


def test_a_partial_count_stays_counted_and_its_skew_is_seen_through(fit):
    true = margin(FINAL.sum().to_numpy())
    for stage in (0.3, 0.9):
        night = fit.nowcast(feed := NIGHT.feed(stage))
        amounts = night.amounts.sel(unit=feed["unit"].astype(str).to_numpy()).values[:, :, 0]
        assert np.all(amounts >= feed[[*"abc"]].to_numpy() - 1e-6)
        assert night.total().counted.mean() == pytest.approx(stage, abs=0.03)
        drawn, raw = margin(night.total().amounts.values), margin(feed[[*"abc"]].sum().to_numpy())
        low, middle, high = np.quantile(drawn, [0.005, 0.5, 0.995])
        assert low < true < high and abs(middle - true) < abs(raw - true) / 2


def test_the_margins_interval_narrows_to_nothing_as_the_count_ends(fit):
    totals = [fit.nowcast(NIGHT.feed(stage)).total() for stage in (0.3, 0.9, 0.99)]
    early, late, last = (
        np.ptp(np.quantile(margin(x.amounts.values), [0.05, 0.95])) for x in totals
    )
    assert early > late > last and last < early / 5


def test_a_feed_of_shares_takes_its_own_measure_and_leaves_the_totals_open(fit):
    rows = EARLY.assign(**dict(zip("abc", 100 * shares(EARLY).T, strict=True)))
    night = fit.nowcast(rows.assign(done=[100, 40] * 6), "done", draws=200)
    np.testing.assert_allclose(night.counted[0, :12], [1, 0.4] * 6)
    np.testing.assert_allclose(night.draws.values[7, :12:2, 0], shares(EARLY)[::2])
    sizes = np.median(night.sizes[:, :12, 0], axis=0)
    np.testing.assert_allclose(sizes, FINAL[:12].sum(axis=1), rtol=0.2)


@pytest.mark.parametrize("factors", [[1.5, 1.5, 1.5], [1, 0.1, 1], [3, 1, 1]])
def test_an_odd_row_does_not_drag_the_others_along(fit, factors):
    odd = EARLY.copy()
    odd.loc[0, [*"abc"]] = (odd.loc[0, [*"abc"]] * factors).astype(int)
    clean, dragged = (fit.nowcast(x).amounts.values[:, 1:].sum(axis=1) for x in (EARLY[1:], odd))
    for statistic in (margin, lambda x: x.sum(axis=-1)):
        shift = np.median(statistic(dragged)) - np.median(statistic(clean))
        assert abs(shift) < 0.75 * statistic(clean).std()


def test_a_row_that_cannot_be_true_is_refused_by_name_unless_it_is_set_aside_or_kept(fit):
    wrong = EARLY.copy()
    wrong.loc[3, [*"abc"]] *= 10
    with pytest.raises(svmc.InputError, match=r"\(103\).*exclude"):
        fit.nowcast(wrong)
    assert fit.nowcast(wrong, exclude=[103], draws=5).counted[0, 3] == 0
    assert fit.nowcast(wrong, keep=[103], draws=5).sizes[0, 3] == wrong.loc[3, [*"abc"]].sum()


def test_the_findings_say_what_mattered_and_name_the_units(fit):
    _, mattered, _, units = fit.findings()
    assert "“region”" in mattered and "noise" not in mattered and "the map" not in mattered
    assert "“income” is " in mattered and " higher, “a” gains" in mattered
    assert "“=Town <" in units
    (income,) = [each for each in fit.contributions if each.name == "income"]
    a = shares(PAST)[:, 0]
    ((condition, drawn),) = income.effects.items()
    step = float(re.search(r"is ([\d.]+) higher", condition)[1])
    true, drawn = 100 * 0.06 * step * np.mean(a * (1 - a)), drawn[:, 0]
    assert abs(drawn.mean() - true) < 4.5 * drawn.std()


def test_the_command_writes_tables_and_a_report_in_which_names_stay_text(folder, nowcast):
    output = folder.parent / "night"
    words = [str(folder), f"reported={folder.parent / 'early.csv'}"]
    assert main(["nowcast", *words, "counted=1", "seats=region", f"output={output}"]) == 0
    written, totals = (pd.read_csv(output / name) for name in ("forecast.csv", "totals.csv"))
    np.testing.assert_allclose(written["mean"], nowcast.table()["mean"])
    np.testing.assert_allclose(totals["mean"][3:], nowcast.total("region").table()["mean"])
    assert written["name"].str.startswith("'=Town").all() and "'=<b>north" in set(totals["group"])
    page = (output / "report.html").read_text()
    assert "12 of the units have reported" in page and 'alt="On the map"' in page
    assert "=&lt;b&gt;north" in page and "<b>north" not in page and "Town <" not in page
    assert main(["nowcast", *words, f"output={folder}"]) == 2
    chances, seats = (pd.read_csv(output / name) for name in ("chances.csv", "seats.csv"))
    np.testing.assert_allclose(chances["margin"][:3], nowcast.total().chances()["margin"])
    np.testing.assert_allclose(seats["mean"], nowcast.total("region").seats()["mean"])
    assert 'alt="Still to count"' in page and "How the margin has moved" not in page


def test_updates_into_one_folder_are_charted_and_a_refused_one_changes_nothing(folder):
    output, path = folder.parent / "updates", folder.parent / "feed.csv"

    def update(rows, *words):
        rows.to_csv(path, index=False)
        return main(["nowcast", str(folder), f"reported={path}", f"output={output}", *words])

    assert update(NIGHT.feed(0.3), "report=false", "seats=region") == 0
    assert update(later := NIGHT.feed(0.9), "report=false") == 0
    assert update(later.assign(d=1), "others=c", "exclude=[100]", "units=[]") == 0
    assert update(later.assign(d=1), "others=c", "exclude=[100]", "units=[]", "seed=1") == 0
    assert pd.read_csv(output / "updates.csv")["update"].tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3]
    files = {each.name: each.read_bytes() for each in output.iterdir()}
    assert b'alt="How the margin has moved"' in files["report.html"] and "seats.csv" not in files
    assert update(later.assign(d=1)) == 2
    assert {each.name: each.read_bytes() for each in output.iterdir()} == files


def test_the_forecasts_folder_has_totals_and_a_backtest_of_nowcasts(folder):
    assert set(pd.read_csv(folder / "totals.csv")["by"].dropna()) == {"region"}
    assert len(pd.read_csv(folder / "chances.csv")) == 3 * 5
    assert pd.read_csv(folder / "seats.csv")["mean"].sum() == pytest.approx(4)
    row = pd.read_csv(folder / "backtest.csv").iloc[0]
    assert row["energy_nowcast"] < row["energy"] < row["energy_no_change"]


def test_the_map_has_each_unit_at_its_place_in_the_colour_of_its_change(fit, nowcast):
    dots = svmc.plots.map(nowcast, part="b").collections[0]
    change = shares(EARLY) - shares(PAST[PAST["year"] == LAST][:12])
    np.testing.assert_allclose(dots.get_array()[:12], 100 * change[:, 1])
    np.testing.assert_allclose(dots.get_offsets()[:, 1], SIDE["lat"])
    for colour in ("membership", "surprise"):
        assert len(svmc.plots.map(fit, colour).collections[0].get_offsets()) == UNITS
    plt.close("all")


@pytest.mark.long
def test_a_nowcast_agrees_with_a_full_fit_that_includes_the_reported_rows(monkeypatch):
    """The two differ only in what twelve rows say of the lasting parameters.

    The nowcast's shock is given normal tails here, as the fit's has.
    """
    monkeypatch.setattr("svmc.flow.nowcast.shocks.FREEDOM", 1e6)

    def history(rows):
        panel = svmc.read_panel(rows, unit="unit", period="year")
        return History.of(panel.join(SIDE, groups=["region"], covariates=["income"]))

    fit = svmc.fit(svmc.Flow(), history(PAST), draws=500)
    # One nowcast has only 50 chains, whose Monte Carlo error would take up much of the tolerance.
    nowcasts = [fit.nowcast(EARLY, counted=1, seed=seed) for seed in range(8)]
    ours = np.concatenate([each.draws.values[:, 12:, 0] for each in nowcasts])

    whole, simulator = history(pd.concat([PAST, EARLY])), fit.simulator
    designs[whole] = {fit.model.season: Design.of(whole, simulator.predictors)}
    drawn = sample(fit.model, whole, Settings(draws=500)).draws
    draws = {k: x.reshape(-1, *x.shape[2:]).astype(float) for k, x in drawn.trace.params.items()}
    full = Simulator(fit.model, whole, drawn.bases)
    rows = simulator.rows(simulator.design.last, whole.time[-1])
    step = full.at(rows).step(full.with_period(draws, lambda x: x[:, [len(whole.arrivals) - 1]]))
    theirs = step.draw(np.random.default_rng(0), rows.last_row, rows.start).mT[:, 12:] ** 2

    for a, b in ((ours, theirs), (ours.mean(axis=1), theirs.mean(axis=1))):
        assert np.abs((a.mean(axis=0) - b.mean(axis=0)) / b.std(axis=0)).max() < 0.35
        assert np.abs(np.log(a.std(axis=0) / b.std(axis=0))).max() < 0.2
