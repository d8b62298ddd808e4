"""A table that can be read in two ways is refused, with options that settle it as they stand."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import svmc
from svmc.cli import main

FOLDER = Path(__file__).parent / "doubts"
CASES = {case["kind"]: case for case in json.loads((FOLDER / "cases.json").read_text())}
COUNTS = np.random.default_rng(0).integers(1000, 9000, (16, 3))
TIDY = pd.DataFrame({"id": np.repeat(list("STUVWXYZ"), 2), "year": [2010, 2020] * 8})
TIDY[["a", "b", "c"]] = COUNTS
KEYS = {"unit": "id", "period": "year"}


def read(case, settled):
    more = case.get("settled_by", {}) if settled else {}
    panel = svmc.read_panel(FOLDER / case["source"], **case["read"] | more.get("read", {}))
    if join := case.get("join", {}) | more.get("join", {}):
        panel = panel.join(FOLDER / join.pop("source"), **join)
    return panel


def assert_right(panel, right):
    found = {"parts": sorted(panel.parts), "units": len(panel.units)}
    found |= {"periods": list(map(str, panel.periods)), "next": str(*panel.next_periods(1))}
    assert {key: found[key] for key in right if key != "rows"} | {"rows": 0} == right | {"rows": 0}
    table = panel.to_frame().astype({"unit": str, "period": str}).set_index(["unit", "period"])
    for unit, period, amounts in right.get("rows", []):
        assert table.loc[(unit, period), list(amounts)].to_dict() == pytest.approx(amounts)


@pytest.mark.parametrize("kind", CASES)
def test_each_kind_is_read_rightly_or_refused_by_name(kind):
    case = CASES[kind]
    try:
        assert_right(read(case, settled=False), case.get("right", {}))
        assert not case.get("ambiguous")
    except svmc.InputError as error:
        assert all(word in str(error) for word in case["names"])
    if "settled_by" in case:
        assert_right(read(case, settled=True), case["right"])


def three_doubts():
    table = TIDY.assign(id=TIDY["id"].replace("Z", "Euro area"), pct=COUNTS[:, 0] / 97 + 0.123)
    table = table.rename(columns={"pct": "x, or y"}).astype({"b": object})
    table.loc[14:, ["a", "c"]] *= 3
    table.loc[3, "b"] = "(12)"
    return table


def test_doubts_are_raised_together_and_their_options_can_be_pasted(tmp_path, capsys):
    three_doubts().to_csv(path := tmp_path / "t.csv", index=False)
    with pytest.raises(svmc.InputError, match="3 doubts") as refusal:
        svmc.read_panel(path, **KEYS)
    first_remedies = re.compile(r"^\S.*\n    [^:]+: (.*)", re.MULTILINE)
    options = eval(f"dict({', '.join(first_remedies.findall(str(refusal.value)))})")
    panel = svmc.read_panel(path, **KEYS, **options)
    assert panel.parts == ("a", "b", "c") and len(panel.units) == 7

    words = ["read", f"data.path={path}", "data.unit=id", "data.period=year"]
    assert main(words) == 2
    words += shlex.split(" ".join(first_remedies.findall(capsys.readouterr().err)))
    assert main([*words, f"output={tmp_path / 'tidy.csv'}"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "tidy.csv"), panel.to_frame(), False)


def test_a_column_that_is_joined_as_a_covariate_is_no_part():
    table = TIDY.assign(visitors=COUNTS[::-1, 1] + 7)
    panel = svmc.read_panel(table, **KEYS).join(table, period="year", covariates=["visitors"])
    assert panel.parts == ("a", "b", "c")


@pytest.mark.parametrize("names", [("Latitude (deg)", "Longitude (deg)"), ("lat_dd", "lon_dd")])
def test_latitudes_are_known_by_name_and_a_far_origin_is_no_place(names):
    places = np.c_[40 + np.arange(8) / 3, -80 + np.arange(8) % 3] * (np.arange(8) > 0)[:, None]
    side = pd.DataFrame(places, columns=names).assign(id=list("STUVWXYZ"))
    panel = svmc.read_panel(TIDY, **KEYS).join(side, place=names)
    found = panel.side.places(panel.units)
    assert panel.side.is_on_the_globe and np.isnan(found[0]).all()
    np.testing.assert_allclose(found[1:], places[1:, ::-1])


def test_exclude_matches_whole_names():
    table = TIDY.assign(id=TIDY["id"].replace({"S": "Virginia", "T": "West Virginia"}))
    units = svmc.read_panel(table, **KEYS, exclude=["Virginia"]).units
    assert "West Virginia" in units and "Virginia" not in units


SHARED = Path(__file__).parents[3] / "shared" / "data"


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real panels are not here")
def test_every_real_panel_is_read_with_only_its_keys_named():
    paths = [path for path in SHARED.glob("*.csv") if not path.stem.endswith("_side")]
    for path in paths:
        unit, period, *parts = (table := pd.read_csv(path, dtype=str, keep_default_na=False))
        panel = svmc.read_panel(path, unit=unit, period=period)
        assert (list(panel.parts), len(panel.units)) == (parts, table[unit].nunique()), path
    assert paths
