import json

import numpy as np
import pandas as pd
import pytest

import svmc
from experiments.cases import JOIN, small_panel, small_side_table
from svmc.data.history import History
from svmc.data.side import SideTable
from svmc.flow.design import design, excerpt
from svmc.flow.scenarios import require_known_ahead
from svmc.flow.simulator import Simulator
from svmc.results.saved_data import fingerprint

TABLE, SIDE = small_panel(periods=6), small_side_table()
FIXED = SIDE[SIDE["year"] == 2000].drop(columns="year")
PANEL = svmc.read_panel(TABLE, unit="unit", period="year")


def values(panel, heading):
    """Each unit's in the last period."""
    (column,) = [each for each in panel.side.columns if each.heading == heading]
    return pd.Series(panel.side.latest(column, panel.units), panel.units)


def test_a_file_is_read_as_forgivingly_as_a_panel_and_its_codes_are_matched(tmp_path):
    table = pd.DataFrame(
        {"fips": ["01001", "01003"] * 2, "year": [1, 1, 2, 2], "a": 1, "b": [1, 2, 3, 4]}
    )
    text = "Source: a census\n\nFIPS;Name;Income\n1003;Doña Ana;1.234,5\n1001;=Kent;n/a\n"
    (tmp_path / "side.csv").write_text(text, encoding="cp1252")
    panel = svmc.read_panel(table, unit="fips", period="year")
    panel = panel.join(tmp_path / "side.csv", name="name", covariates=["income"])
    assert panel.side.labels(panel.units) == ["=Kent (01001)", "Doña Ana (01003)"]
    np.testing.assert_array_equal(values(panel, "Income"), [np.nan, 1234.5])


def test_absent_units_blanks_and_new_groups_are_counted():
    side = SIDE[SIDE["unit"] != "u05"].copy()
    side.loc[(side["unit"] == "u00") & (side["year"] == 2006), ["income", "region"]] = np.nan, "new"
    panel = PANEL.join(side, **JOIN)
    notes = "\n".join(panel.notes)
    assert "lacks 1 unit" in notes and "'income', lacks 1 value" in notes and "1 new group" in notes
    earlier = side.set_index(["unit", "year"]).loc[("u00", 2005), "income"]
    assert values(panel, "income")["u00"] == earlier and np.isnan(values(panel, "income")["u05"])
    assert all(np.isfinite(x).all() for x in design(History.of(panel)).rows.side)


@pytest.mark.parametrize(
    ("side", "options", "words"),
    [
        (FIXED.assign(unit=FIXED["name"]), {"name": "name"}, "matches only 0 of"),
        (pd.concat([FIXED, FIXED[:1]]), {"name": "name"}, "repeats the key"),
        (SIDE, {"covariates": ["income"]}, "period option"),
        (FIXED.assign(lat=FIXED["lat"] + 50), {"place": ["lat", "lon"]}, "from -90 to 90"),
        (FIXED, {"place": ["lat"]}, "2 columns"),
        (FIXED, {"known_ahead": ["price"]}, "varies in time"),
        (FIXED, {"covariates": ["incme"]}, "'income'"),
        (FIXED, {"covariate": ["income"]}, "'covariates'"),
        (FIXED.assign(income=-1), {"weight": "income"}, "at 0 or above"),
        (SIDE.assign(year=SIDE["year"] + 50), JOIN, "No period"),
        (FIXED, {}, "Name the columns"),
    ],
)
def test_a_join_that_cannot_be_right_names_its_cause(side, options, words):
    with pytest.raises(svmc.InputError, match=words):
        PANEL.join(side, **options)


def test_the_panels_own_table_can_be_joined():
    table = TABLE.merge(FIXED[["unit", "region"]])
    panel = svmc.read_panel(table, unit="unit", period="year").join(table, groups=["region"])
    assert values(panel, "region")["u04"] == "r1"


def test_what_is_joined_is_saved_whole_and_changes_the_hash():
    changed = SIDE.assign(income=SIDE["income"] + (SIDE.index == 0))
    panels = [PANEL, PANEL.join(SIDE, **JOIN), PANEL.join(changed, **JOIN)]
    assert len({fingerprint(History.of(each)) for each in panels}) == 3
    assert len({fingerprint(each.moves(2000, 2002)) for each in panels}) == 3
    saved = panels[1].side.saved()
    assert json.dumps(SideTable.restored(saved).saved()) == json.dumps(saved)


def seen_from_origin(side):
    """All that a backtest from 2005 gets of the side table, for its fit and for two steps."""
    past = excerpt(History.of(PANEL.join(side, **JOIN)), 4)
    model = svmc.Flow().resolve(past)
    simulator = Simulator(model, past, model.bases(past))
    rng, shapes = np.random.default_rng(0), model.posterior(past).shapes
    draws = {name: rng.normal(size=(3, *shape)) for name, shape in shapes.items()}
    fitted = np.vstack(simulator.blocks["shock"].features(simulator.design.rows))
    return fitted, simulator.paths(draws, past.time[-1] + np.array([1, 2]), 0).shares


def test_a_backtest_sees_a_later_value_only_if_it_is_known_ahead():
    later, (fitted, paths) = SIDE["year"] > 2005, seen_from_origin(SIDE)
    changed = SIDE.assign(income=SIDE["income"] + 9 * later, region=SIDE["region"].mask(later, "x"))
    for ours, theirs in zip((fitted, paths), seen_from_origin(changed), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    same, other = seen_from_origin(SIDE.assign(price=SIDE["price"] + later))
    np.testing.assert_array_equal(same, fitted)
    assert not np.allclose(other, paths)


def test_a_move_sees_a_covariate_at_its_start_and_one_known_ahead_at_its_end():
    history = History.of(PANEL.join(SIDE, **JOIN))
    made, by_key = design(history), SIDE.set_index(["unit", "year"])
    steps, units = np.nonzero(history.arrivals)
    seen = history.present[steps, units]  # so that the move starts in the period before
    for name, period in {"income": steps, "price": steps + 1}.items():
        names = [made.predictors.side.blocks[i].name for i in made.predictors.side.owners]
        feature = made.rows.side.varying[names.index(name), made.grid.real.ravel()]
        keys = zip(history.units[units], np.array(history.periods)[period], strict=True)
        assert np.corrcoef(feature[seen], by_key.loc[list(keys), name][seen])[0, 1] > 1 - 1e-9


def test_a_forecast_needs_the_future_of_what_is_known_ahead():
    history = History.of(PANEL.join(SIDE[SIDE["year"] <= 2007], **JOIN))
    require_known_ahead(history, 1)
    with pytest.raises(svmc.InputError, match=r"'price' is known ahead.*2008"):
        require_known_ahead(history, 2)


def test_the_map_does_not_break_at_the_date_line():
    def products(shift):
        side = FIXED.assign(lon=(FIXED["lon"] + shift + 180) % 360 - 180)
        fixed = design(History.of(PANEL.join(side, place=["lat", "lon"]))).predictors.side.fixed
        return fixed.T @ fixed

    assert np.corrcoef(products(0).ravel(), products(135).ravel())[0, 1] > 0.999
