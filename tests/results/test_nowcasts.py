"""Totals, nowcasts and findings, on a panel whose regions and incomes matter."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

import svmc
from experiments import flow_calibration
from svmc.cli import main
from svmc.data.history import History
from svmc.flow import nowcast as nowcasting
from svmc.flow.density import Outcome
from svmc.flow.design import Design, design, designs
from svmc.flow.nowcast import KEPT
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
        votes = pd.DataFrame(rng.multinomial(sizes, softmax(logits, axis=1)), columns=[*"abc"])
        years.append(votes.assign(unit=side["unit"], year=year))
    return pd.concat(years[:-1]), years[-1], side


PAST, NEXT, SIDE = election()
EARLY = NEXT[:12].assign(**{part: 2 * NEXT[part] for part in "abc"})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("election")
    for name, table in {"past": PAST, "early": EARLY, "side": SIDE}.items():
        table.to_csv(path / f"{name}.csv", index=False)
    words = [f"data.path={path / 'past.csv'}", "data.unit=unit", "data.period=year", "origins=1"]
    words += [f"data.join.path={path / 'side.csv'}", "data.join.name=name", "reported=0.2"]
    words += ["data.join.groups=region", "data.join.covariates=[income,noise/m2]"]
    words += ["data.join.place=[lat,lon]", "sampler.chains=2", "sampler.warmup=100"]
    assert main(["forecast", *words, "sampler.draws=100", f"output={path / 'run'}"]) == 0
    return path / "run"


@pytest.fixture(scope="module")
def fit(folder):
    return svmc.load(folder / "posterior.nc")


@pytest.fixture(scope="module")
def nowcast(fit):
    return fit.nowcast(EARLY)


def shares(rows):
    return rows[[*"abc"]].div(rows[[*"abc"]].sum(axis=1), axis=0).to_numpy()


def test_reported_units_keep_their_shares_and_tell_of_the_others(fit, nowcast):
    draws = nowcast.draws.sel(unit=list(map(str, NEXT["unit"]))).values[:, :, 0]
    np.testing.assert_allclose(draws[:, :12], np.broadcast_to(shares(EARLY), (1000, 12, 3)))
    before = fit.forecast().draws.sel(unit=list(map(str, NEXT["unit"]))).values[:, :, 0]
    errors = [np.abs(x.mean(axis=0) - shares(NEXT))[12:].mean() for x in (draws, before)]
    assert errors[0] < errors[1] / 2


def test_totals_are_weighted_by_the_reported_counts_or_else_the_last(nowcast):
    last = PAST[PAST["year"] == LAST][len(EARLY) :]
    last = pd.concat([EARLY, last]).merge(SIDE)
    for totals, rows in {"all": last, "south": last[last["region"] == "south"]}.items():
        draws = nowcast.draws.sel(unit=list(map(str, rows["unit"])))
        expected = np.average(draws, axis=1, weights=rows[[*"abc"]].sum(axis=1))
        total = nowcast.total(None if totals == "all" else "region")
        np.testing.assert_allclose(total.draws.sel(unit=totals), expected)
    np.testing.assert_allclose(total.total().draws, nowcast.total().draws)
    with pytest.raises(svmc.InputError, match="'region'"):
        nowcast.total("regoin")


def test_the_findings_say_what_mattered_and_name_the_units(fit):
    _, mattered, _, units = fit.findings()
    assert "“region”" in mattered and "noise" not in mattered and "the map" not in mattered
    assert "“income” is a standard deviation higher, “a” gains" in mattered
    assert "“=Town <" in units
    (income,) = [each for each in fit.contributions if each.name == "income"]
    a = shares(PAST)[:, 0]
    true, drawn = 100 * 0.06 * SIDE["income"].std() * np.mean(a * (1 - a)), income.effects[""][:, 0]
    assert abs(drawn.mean() - true) < 4.5 * drawn.std()


def test_the_command_writes_tables_and_a_report_in_which_names_stay_text(folder, nowcast):
    output = folder.parent / "night"
    words = [str(folder), f"reported={folder.parent / 'early.csv'}"]
    assert main(["nowcast", *words, f"output={output}"]) == 0
    written, totals = (pd.read_csv(output / name) for name in ("forecast.csv", "totals.csv"))
    np.testing.assert_allclose(written["mean"], nowcast.table()["mean"])
    np.testing.assert_allclose(totals["mean"][3:], nowcast.total("region").table()["mean"])
    assert written["name"].str.startswith("'=Town").all() and "'=<b>north" in set(totals["group"])
    page = (output / "report.html").read_text()
    assert "12 of the units have reported" in page and 'alt="On the map"' in page
    assert "=&lt;b&gt;north" in page and "<b>north" not in page and "Town <" not in page
    assert main(["nowcast", *words, f"output={folder}"]) == 2


def test_the_forecasts_folder_has_totals_and_a_backtest_of_nowcasts(folder):
    assert set(pd.read_csv(folder / "totals.csv")["by"].dropna()) == {"region"}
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


@pytest.mark.parametrize("K", [1, pytest.param(2, marks=pytest.mark.long)])
def test_the_gibbs_sampler_agrees_with_importance_sampling_from_the_prior(K, x64):
    """At one draw of the lasting parameters, on a panel with zeros and every kind of block."""
    history, rng = flow_calibration.simulator().history, np.random.default_rng(K)
    model = flow_calibration.MODEL.updated(K=K)
    simulator, time = Simulator(model, history, model.bases()), history.time[-1] + 1
    shapes = model.posterior(history).shapes
    one = {name: 0.5 * rng.normal(size=(1, *shape)) for name, shape in shapes.items()}
    one = simulator.with_period(one, lambda x: x[:, :1])
    ends = np.sqrt(simulator.paths(one, np.array([time]), 0)[0, :, 0].T)

    def copies(count):
        return {name: np.broadcast_to(x, (count, *x.shape[1:])) for name, x in one.items()}

    early, rows = np.arange(3), simulator.rows(simulator.design.last, time)
    steps = simulator.at(rows).step(simulator.in_new_period(copies(100_000), rng))
    seen = Outcome.of(rows.last_row, rows.start, ends, np.arange(ends.shape[1]) < len(early))
    log_joint = jax.jit(jax.vmap(lambda step: step.log_joint(seen)))(steps)
    weights = softmax(logsumexp(log_joint, axis=1).sum(axis=1))
    theirs = steps.draw(rng, rows.last_row, rows.start).mT[:, len(early) :]

    chains = 1500
    ours = nowcasting.nowcast(
        simulator, copies(chains), time, early, ends[:, early], chains * KEPT, 0
    )
    ours = np.sqrt(ours[:, len(early) :]).reshape(KEPT, chains, *theirs.shape[1:])
    centre, prior = np.tensordot(weights, theirs, 1), theirs.mean(axis=0)
    for statistic in (lambda x: x, lambda x: np.abs(x - centre)):
        by_chain, drawn = statistic(ours).mean(axis=0), statistic(theirs)
        expected = np.tensordot(weights, drawn, 1)
        variance = by_chain.var(axis=0) / chains + np.tensordot(
            weights**2, (drawn - expected) ** 2, 1
        )
        assert np.max(np.abs(by_chain.mean(axis=0) - expected) / np.sqrt(variance)) < 4.5
    assert np.max(np.abs(prior - centre) / np.sqrt(variance)) > 9  # so the rows did tell


@pytest.mark.long
def test_a_nowcast_agrees_with_a_full_fit_that_includes_the_reported_rows():
    """The two differ only in what twelve rows say of the lasting parameters."""

    def history(rows):
        panel = svmc.read_panel(rows, unit="unit", period="year")
        return History.of(panel.join(SIDE, groups=["region"], covariates=["income"]))

    fit = svmc.fit(svmc.Flow(), history(PAST), draws=500)
    ours = fit.nowcast(EARLY, draws=2000).draws.values[:, 12:, 0]

    whole, simulator = history(pd.concat([PAST, EARLY])), fit.simulator
    designs[whole] = Design.of(whole, design(fit.data).predictors)
    drawn = sample(fit.model, whole, Settings(draws=500)).draws
    draws = {k: x.reshape(-1, *x.shape[2:]).astype(float) for k, x in drawn.trace.params.items()}
    full = Simulator(fit.model, whole, drawn.bases)
    rows = simulator.rows(simulator.design.last, whole.time[-1])
    step = full.at(rows).step(full.with_period(draws, lambda x: x[:, [len(whole.arrivals) - 1]]))
    theirs = step.draw(np.random.default_rng(0), rows.last_row, rows.start).mT[:, 12:] ** 2

    for a, b in ((ours, theirs), (ours.mean(axis=1), theirs.mean(axis=1))):
        assert np.abs((a.mean(axis=0) - b.mean(axis=0)) / b.std(axis=0)).max() < 0.35
        assert np.abs(np.log(a.std(axis=0) / b.std(axis=0))).max() < 0.2
