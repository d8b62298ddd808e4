"""Contrasts and phases, of a run of the command on a panel whose flow turns and turns back."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import svmc
from experiments import changes
from svmc.change import partition
from svmc.cli import main

TABLE = changes.phased_panel(0, [0, 0, 90, 0], units=120)
TABLE = pd.concat([TABLE, TABLE[TABLE["year"] == 2004].assign(year=2005)])  # in which nothing moves
SHORT = {"chains": 2, "warmup": 100, "draws": 200}


def read(table):
    return svmc.read_panel(table, unit="unit", period="year")


@pytest.fixture(scope="module")
def phases():
    return svmc.phases(svmc.SvMa(), read(TABLE), **SHORT)


def test_a_phase_that_comes_back_has_its_old_number(phases):
    assert phases.table()[["start", "end", "phase"]].values.tolist() == [
        [2000, 2001, 1],
        [2001, 2002, 1],
        [2002, 2003, 2],
        [2003, 2004, 1],
    ]
    assert phases.components().values.tolist() == [[1, 0], [1, 0], [0, 1], [1, 0]]
    opening, first, _, turn, _ = phases.findings()
    assert "2004 to 2005 is skipped" in opening and "2000 to 2002 and 2003 to 2004" in first
    assert turn.startswith("The turn at 2002. The two flows clearly differ")


def test_a_distance_is_the_divergence_of_the_two_flows(phases):
    """Between von Mises distributions that are 90 degrees apart, it is rho I1(rho) / I0(rho)."""
    assert phases.distances.loc[2001, 2002] == pytest.approx(0.935 * changes.RHO, rel=0.25)
    assert phases.distances.loc[2000, 2001] < 0.1


def test_a_contrast_has_the_true_angle_in_its_band(phases):
    turned, alike = (svmc.contrast(phases.fits[2001], phases.fits[x]) for x in (2002, 2000))
    table = turned.table()
    assert turned.differ and np.all((table["low"] < 90) & (table["high"] > 90))
    assert not alike.differ and "do not clearly differ" in alike.findings()[0]
    assert turned.table([[1, 1, 1], [98, 1, 1]])["clear"].tolist() == [True, False]
    assert len(svmc.plots.contrast(turned).lines[0].get_xdata()) > 0.9 * len(table)
    plt.close("all")


def test_a_contrast_does_not_depend_on_how_components_are_numbered():
    moves, model = read(TABLE).moves(2000, 2001), svmc.IVM(2)
    rng, shapes = np.random.default_rng(0), model.posterior(moves).shapes
    draws = {k: rng.normal(rng.normal(size=x), 0.05, (2, 100, *x)) for k, x in shapes.items()}
    swapped = {k: -x if k == "logit" else x[:, :, ::-1] for k, x in draws.items()}
    a, b = (svmc.Fit.from_draws(model, moves, each) for each in (draws, swapped))
    assert svmc.contrast(a, b).table()["angle"].max() < 1e-3


@pytest.mark.parametrize(
    ("places", "expected"),
    [
        ([0, 0.1, 0, 0.1], [1, 1, 1, 1]),
        ([0, 0, 1, 1, 9, 0], [1, 1, 2, 2, 3, 1]),
        ([0, 2], [1, 2]),
        ([0, 0.5, 1, 1.5, 2, 9, 9.5, 10, 10.5, 11], [1] * 5 + [2] * 5),
    ],
)
def test_phases_go_by_the_sizes_of_the_distances(places, expected):
    apart = np.subtract.outer(places, places) ** 2.0
    assert partition.partition(apart, 0 * apart + 0.01, None).tolist() == expected
    assert partition.partition(apart, 0 * apart, 2).max() == 2


def test_what_cannot_have_phases_or_a_contrast_is_refused(phases):
    with pytest.raises(svmc.InputError, match="two pairs"):
        svmc.phases(svmc.SvMa(), read(TABLE[TABLE["year"] > 2002]))
    with pytest.raises(svmc.InputError, match="at most the number of pairs, 4"):
        svmc.phases(svmc.SvMa(), read(TABLE), 5)
    with pytest.raises(svmc.InputError, match="model of directions"):
        svmc.phases(svmc.Flow(), read(TABLE))
    with pytest.raises(svmc.InputError, match="result of svmc"):
        svmc.contrast(phases.fits[2000], phases)


def test_the_command_writes_one_page_and_resumes(tmp_path, phases, capsys):
    TABLE.rename(columns={"a": "=<b>"}).to_csv(path := tmp_path / "panel.csv", index=False)
    words = ["phases", f"data.path={path}", "data.unit=unit", "data.period=year"]
    words += [*(f"sampler.{k}={x}" for k, x in SHORT.items()), f"output={tmp_path / 'run'}"]
    assert main([*words, "data.start=2001", "report=false"]) == 0
    assert pd.read_csv(tmp_path / "run/phases.csv")["phase"].tolist() == [1, 2, 1]
    assert main([*words, "data.start=2001", "data.end=2003", "count=1"]) == 0
    assert "2 jobs, 2 already finished" in capsys.readouterr().out
    page = (tmp_path / "run/report.html").read_text()
    order = ['alt="Timeline"', 'alt="Phase 1"', "clearly differ", 'alt="Distances"']
    assert sorted(order, key=page.index) == order and "=<b>" not in page
    assert main([*words, "data.start=2003"]) == 2


def test_moves_are_chosen_by_position_or_by_a_joined_column():
    side = pd.DataFrame({"unit": range(120), "state": [*"NSW"] * 40, "income": range(120)})
    panel = read(TABLE).join(side, groups=["state"], covariates=["income"])
    moves, south = panel.moves(2000, 2001), panel.moves(2000, 2001, where={"state": "S"})
    assert south == moves[moves["state"] == "S"] and sorted(south.income) == list(range(1, 120, 3))
    assert len(panel.moves(2000, 2001, where={"state": ["N", "w"]})) == 80 and len(moves[:7]) == 7
    with pytest.raises(svmc.InputError, match="no value 'E'"):
        panel.moves(2000, 2001, where={"state": "E"})
    with pytest.raises(svmc.InputError, match="120 moves"):
        moves[np.ones(3, bool)]


def test_a_simulation_at_the_data_draws_from_the_whole_prior():
    moves = read(TABLE).moves(2000, 2001)[:5]
    each = [svmc.simulate(svmc.IVM(2), at=moves, seed=seed) for seed in range(60)]
    assert each[0].parts == moves.parts and np.array_equal(each[0].locations, moves.locations)
    assert np.std([x.truth["nu"] for x in each]) == pytest.approx(5, rel=4.5 / np.sqrt(240))
    assert np.std([x.truth["weight"][0] for x in each]) == pytest.approx(12**-0.5, rel=0.27)


def test_a_fit_from_its_own_raw_draws_is_that_fit(phases, tmp_path):
    fit = phases.fits[2000]
    svmc.Fit.from_draws(svmc.SvMa(), fit.data, fit.sampled.trace.params).save(tmp_path / "fit.nc")
    again = svmc.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(again.summary()["mean"], fit.summary()["mean"], rtol=1e-4)
    np.testing.assert_allclose(again.sampled.trace.lp, fit.sampled.trace.lp, atol=1e-3)
    assert again.score(fit.data).elpd == pytest.approx(fit.score(fit.data).elpd)
    with pytest.raises(svmc.InputError, match="'field'"):
        svmc.Fit.from_draws(svmc.SvMa(), fit.data, {"mu": np.zeros((2, 5, 1, 2))})


def test_arviz_draws_its_energy_and_predictive_plots(phases):
    import arviz

    fit = phases.fits[2000]
    stats, constant = fit.idata.sample_stats, fit.idata.constant_data
    assert constant["coordinate"].values.tolist() == [*"abc"]
    np.testing.assert_array_equal(constant["watched_locations"], fit.probes.locations)
    assert np.all(stats["step_size"] > 0) and np.all(arviz.bfmi(fit.idata) > 0.3)
    assert arviz.plot_energy(fit.idata).collections
    assert len(arviz.plot_ppc(fit.idata, num_pp_samples=5).lines) > 5
    plt.close("all")
