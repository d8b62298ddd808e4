"""One panel reads back the same from every layout, and damage to a file is never a crash."""

import io

import layouts
import numpy as np
import pandas as pd
import pytest

from svmc.reading import read_panel
from svmc.support.errors import InputError

AWKWARD = [
    *("", " ", '"', ",", ";", "\t", "\n", "\r", "\\", "*", "[", "(", "/", " / ", "%", "-", ":"),
    *("NA", "0", "-1", "1e999", "1e308", "1e-320", "9" * 400, "1.234", "1,5", "12%", "5 e", "<5"),
    *("2010", "2010.5", "Dec-10", "31/2/99", "0000-00-00", "Q4 99", "a_2010", "a,b\\c", "Total"),
    *("2010 1)", "2010Q1", "2010-W53", "201001", "Mär 2010", "2010/11", "(12)", "week", "ID"),
    *("unit", "period", "part", "amount", "other", "World", "é", "²", "٣", "\u2028", "\ufeff"),
]
OPTIONS = {
    "unit": [None, "part", ["unit", "period"], ["unit", "part"]],
    "period": [None, "unit", "part", ["period", "part"], "column 1"],
    "calendar": ["weeks", "day first", [2010], [], {"2010": "x"}, 5],
    "zero": [[""], ["-", 0, "<5"]],
    "negative": ["zero", "missing"],
    "category": [None, "part", "period"],
    "value": [None, "amount", "red", "*"],
    "parts": [["*"], [], ["red", "other", "*e*"]],
    "where": [{"part": "red"}, {"period": []}, {"unit": ["NA", 1001]}],
    "exclude": [[], ["NA"], [""], ["01001", "Zoe"]],
    "repeats": ["sum"],
    "missing": [[0], ["", "<5", -1]],
    "remainder": ["red", "Total", "amount", "unit", "*"],
    "decimal": [",", "."],
}


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def check_round_trip(layout, seed, folder):
    rng = np.random.default_rng([seed, layouts.LAYOUTS.index(layout)])
    tidy = layouts.random_panel(rng)
    source, options = layout(tidy)
    if write := [*layouts.FORMATS, None][seed % 4]:
        source = layouts.saved(source, write, rng, folder)
    found = read_panel(source, **options).to_frame()
    if layout is layouts.packed_keys:
        tidy.columns = tidy.columns.str.replace(",", "")
    if layout is layouts.period_in_two_columns:
        tidy["period"] = tidy["period"].map("{}-Q2".format)
    pd.testing.assert_frame_equal(found, tidy, check_dtype=False, obj=f"seed {seed}")


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 100), marks=pytest.mark.long)])
@pytest.mark.parametrize("layout", layouts.LAYOUTS)
def test_a_panel_reads_back_the_same(layout, seeds, tmp_path):
    for seed in seeds:
        check_round_trip(layout, seed, tmp_path)


def binary(table, rng):
    """Parquet or Stata, which take only plain names."""
    buffer = io.BytesIO()
    table = table.set_axis([*layouts.KEYS, *"abcdef"][: table.shape[1]], axis="columns")
    if rng.integers(2):
        table.to_parquet(buffer)
    else:
        table.to_stata(buffer, write_index=False, version=pick(rng, [114, 118]))
    return buffer.getvalue()


def with_awkward_cells(table, rng):
    cells = np.vstack([table.columns, table.to_numpy(object)])
    for _ in range(rng.integers(4)):
        row, column = pick(rng, [0, rng.integers(len(cells))]), rng.integers(cells.shape[1])
        place = pick(rng, [(row, column)] * 4 + [row, (slice(1, None), column)])
        cells[place] = pick(rng, AWKWARD)
    rows = cells[1 : pick(rng, [None] * 6 + [1, 2, 3])]
    return pd.DataFrame(rows, columns=cells[0])


def with_damaged_bytes(data, rng):
    start = rng.integers(len(data))
    stop = start + pick(rng, [0, 1, 1, 8, len(data)])
    return data[:start] + pick(rng, [pick(rng, AWKWARD).encode(), rng.bytes(1)]) + data[stop:]


def check_damage(seed, folder):
    rng = np.random.default_rng(seed)
    layout = pick(rng, layouts.LAYOUTS)
    source, options = layout(layouts.random_panel(rng))
    for _ in range(pick(rng, [0, 0, 1, 2])):
        key = pick(rng, list(OPTIONS))
        options = options | {key: pick(rng, OPTIONS[key])}

    def write(table, rng):
        if rng.integers(4):
            return layouts.text(with_awkward_cells(table, rng), rng)
        whole = binary if layout is layouts.wide else pick(rng, layouts.FORMATS)
        return with_damaged_bytes(whole(table, rng), rng)

    try:
        panel = read_panel(layouts.saved(source, write, rng, folder), **options)
    except InputError:
        return
    table = panel.to_frame()
    amounts = table.iloc[:, 2:].to_numpy()
    assert len(table)
    assert (np.diff(panel.times) > 0).all()
    assert len(panel.next_periods(2)) == 2
    assert len(set(panel.parts)) == amounts.shape[1] >= 2
    assert not table.iloc[:, :2].duplicated().any()
    assert not ((amounts < 0) | np.isinf(amounts)).any()


@pytest.mark.parametrize("seeds", [range(100), pytest.param(range(5000), marks=pytest.mark.long)])
def test_damage_gives_a_panel_or_an_input_error(seeds, tmp_path):
    for seed in seeds:
        try:
            check_damage(seed, tmp_path)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
