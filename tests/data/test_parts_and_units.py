"""Columns and rows that only look like parts and units, and advice that gives the right table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from svmc.reading import read_panel
from svmc.support.errors import InputError

COUNTS = np.random.default_rng(1).integers(1000, 9000, (16, 4))
KEYS = pd.DataFrame({"id": np.repeat(list("STUVWXYZ"), 2), "year": [2010, 2020] * 8})
TIDY = KEYS.join(pd.DataFrame(COUNTS, columns=list("abcd")))
LONG = {"category": "variable", "value": "value"}


def read(source, **options):
    return read_panel(source, **{"unit": "id", "period": "year", **options})


def amounts(source, **options):
    return read(source, **options).to_frame().iloc[:, 2:].to_numpy()


def melted(table):
    return table.melt(["id", "year"])


@pytest.mark.parametrize(
    ("name", "numbers", "place"),
    [
        ("Lfd. Nr.", np.arange(1, 17), 0),
        ("fila", np.arange(501, 517), 0),
        ("row_id", np.arange(16)[::-1] * 7 + 100, 6),
        ("S.No", np.arange(16) % 8 + 1, 2),
        ("index", np.random.default_rng(0).permutation(16), 3),
    ],
)
def test_row_numbers_are_no_part(name, numbers, place, caplog):
    table = TIDY.copy()
    table.insert(place, name, numbers)
    assert_array_equal(amounts(table), COUNTS)
    assert repr(name) in caplog.text


def test_votes_for_no_are_a_part_and_a_count_of_rows_is_doubted():
    assert read(TIDY.rename(columns={"a": "no"})).parts == ("no", "b", "c", "d")
    with pytest.raises(InputError, match="'fila' counts up"):
        read(TIDY.assign(fila=range(16)))


@pytest.mark.parametrize("absent", ["terms", "total", "some terms"])
def test_a_total_is_found_though_rows_are_absent(absent):
    rows = melted(TIDY.assign(collected=COUNTS.sum(axis=1)))
    gone = {"terms": list("abcd"), "total": ["collected"], "some terms": ["b", "c"]}[absent]
    rows = rows[~(rows["variable"].isin(gone) & (rows["year"] == 2010))]
    assert_array_equal(amounts(rows, **LONG)[1::2], COUNTS[1::2])


def levels(order, with_whole):
    """Forty districts in five regions of scattered members."""
    rng = np.random.default_rng(0)
    districts, region = rng.integers(100, 9000, (40, 2, 3)), rng.permutation(40) % 5
    units = {f"D{i:03}x": each for i, each in enumerate(districts)}
    units |= {f"R{k}": districts[region == k].sum(axis=0) for k in range(5)}
    units |= {"Norland": districts.sum(axis=0)} if with_whole else {}
    names = order(list(units))
    table = pd.DataFrame(np.concatenate([units[name] for name in names]), columns=list("abc"))
    return table.assign(id=np.repeat(names, 2), year=[1, 2] * len(names))


@pytest.mark.parametrize("with_whole", [True, False])
@pytest.mark.parametrize("order", [list, lambda x: x[::-1], np.random.default_rng(0).permutation])
def test_regions_are_set_aside_among_their_districts(order, with_whole):
    assert read(levels(order, with_whole)).units.tolist() == [f"D{i:03}x" for i in range(40)]


def test_equal_units_are_no_groups_of_each_other():
    assert len(read(pd.concat([TIDY[:2].assign(id=name) for name in "PQRSTU"])).units) == 6


def test_regions_that_cannot_be_told_from_districts_are_doubted():
    rng = np.random.default_rng(0)
    districts = rng.integers(100, 9000, (200, 2, 3)) * rng.choice(
        [1, 30], (200, 1, 1), p=[0.9, 0.1]
    )
    regions = np.stack([districts[k::20].sum(axis=0) for k in range(20)])
    units = rng.permutation(np.concatenate([districts, regions, [districts.sum(axis=0)]]))
    table = pd.DataFrame(units.reshape(-1, 3)).assign(id=np.arange(442) // 2, year=[1, 2] * 221)
    with pytest.raises(InputError, match="add up to 2 times"):
        read(table)


@pytest.mark.parametrize("parts", [None, list("abcd"), list("dab")])
@pytest.mark.parametrize("layout", ["wide", "long", "files"])
def test_blanks_that_the_total_shows_to_be_zero(layout, parts):
    counts = COUNTS.copy()
    counts[3:, 3] = counts[::3, 2] = 0
    table = KEYS.join(pd.DataFrame(counts, columns=list("abcd")).replace(0, np.nan))
    table = table.assign(cast=counts.sum(axis=1), electorate=50_000 + COUNTS[:, 0])
    source, options = {
        "wide": (table, {}),
        "long": (melted(table), LONG),
        "files": (dict(list(table.groupby("year"))), {}),
    }[layout]
    columns = ["abcd".index(part) for part in parts or "abcd"]
    assert_array_equal(amounts(source, parts=parts, **options), counts[:, columns])


def test_blanks_that_leave_the_total_short_stay_missing():
    table = TIDY.assign(d=np.nan, total=COUNTS.sum(axis=1))
    table.loc[0, "d"] = COUNTS[0, 3]
    assert np.isnan(amounts(table, parts=list("abcd"))[1:, 3]).all()


@pytest.mark.parametrize("cell", ["200,000+", "<2,500", -1, "1e999"])
@pytest.mark.parametrize(("form", "options"), [(pd.DataFrame, {}), (melted, LONG)])
def test_a_bad_cell_matters_only_in_a_part(cell, form, options):
    table = TIDY.assign(median_income=40_000 + COUNTS[::-1, 0]).astype(object)
    table.loc[5, "median_income"] = cell
    assert_array_equal(amounts(form(table), **options), COUNTS)
    table.loc[6, "b"] = cell
    with pytest.raises(InputError, match="holds"):
        read(form(table), **options)


@pytest.mark.parametrize(
    ("cell", "options", "value"),
    [
        ("-", {"zero": ["-"]}, 0),
        ("", {"zero": [""]}, 0),
        ("<0.5", {"zero": ["<0.5"]}, 0),
        (-1, {"zero": [-1]}, 0),
        (-7, {"negative": "zero"}, 0),
        (-7, {"negative": "missing"}, np.nan),
        (-7, {"negative": "zero", "missing": [-7]}, np.nan),
        ("(1,250.5)", {"brackets": "positive"}, 1250.5),
        ("[12]", {"brackets": "positive"}, 12),
        ("(12)", {"brackets": "negative", "negative": "zero"}, 0),
    ],
)
def test_what_a_cell_is_taken_for(cell, options, value):
    table, expected = TIDY.astype(object), COUNTS.astype(float)
    table.loc[15, "b"], expected[15, 1] = cell, value
    assert_array_equal(amounts(table, **options), expected)


def test_a_row_that_numbers_the_columns_is_no_data():
    numbers = pd.DataFrame([[f"({j})" for j in range(1, 7)]], columns=TIDY.columns)
    assert_array_equal(amounts(pd.concat([numbers, TIDY])), COUNTS)


@pytest.mark.parametrize(
    ("heading", "values", "periods"),
    [
        ("MMWR_WEEK", [9, 10], ("2010-W09", "2010-W10")),
        ("Monat", [2, 11], ("2010-02", "2010-11")),
        ("qtr", ["Q1", "Q2"], ("2010-Q1", "2010-Q2")),
        ("code", ["M02", "M11"], ("2010-M02", "2010-M11")),
        ("when", ["April", "August"], ("2010-April", "2010-August")),
    ],
)
def test_a_period_in_two_columns_is_never_added_up_by_advice(heading, values, periods):
    table = TIDY.assign(year=2010, **{heading: values * 8})
    with pytest.raises(InputError, match=rf"period option to \['year', '{heading}'\]") as refusal:
        read(table)
    assert "repeats" not in str(refusal.value)
    assert read(table, period=["year", heading]).periods == periods
    assert read(table, period=[heading, "year"]).periods == periods
    assert_array_equal(amounts(table, repeats="sum"), COUNTS[::2] + COUNTS[1::2])


@pytest.mark.parametrize(
    ("values", "periods"),
    [
        ([11, 12], ("2019-11", "2019-12", "2020-11", "2020-12")),
        (["{}-11-01", "{}-12-01"], ("2019-11-01", "2019-12-01", "2020-11-01", "2020-12-01")),
    ],
)
def test_tables_of_one_year_with_a_column_of_months(values, periods, tmp_path):
    table = TIDY.drop(columns="year")
    tables = {y: table.assign(month=[str(v).format(y) for v in values] * 8) for y in (2019, 2020)}
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        for year, each in tables.items():
            each.to_excel(writer, sheet_name=str(year), index=False)
    for source in (tables, tmp_path / "book.xlsx"):
        with pytest.raises(InputError, match=r"period option to \['month'\]"):
            read(source, period=None)
        assert read(source, period=["month"]).periods == periods


def test_months_of_a_fiscal_year_are_doubted():
    table = TIDY.assign(fiscal_year=2019, month=[12, 1] * 8).drop(columns="year")
    with pytest.raises(InputError, match="do not show their order"):
        read(table, period=["fiscal_year", "month"])


def test_two_columns_that_are_no_composition_are_doubted():
    with pytest.raises(InputError, match="'turnout' has the name of a statistic"):
        read(KEYS.assign(turnout=COUNTS[:, 0], seats=COUNTS[:, 1]))


def test_a_period_column_that_follows_the_units_gives_no_moves():
    with pytest.raises(InputError, match="no unit is in both periods"):
        read(TIDY[::2].assign(year=range(2001, 2009))).moves(2001, 2002)


def test_a_code_among_repeated_rows_is_named():
    table = TIDY.assign(year=2010, sex=[1, 2] * 8)
    with pytest.raises(InputError, match=r"differ in 'sex'.*name the parts without 'sex'"):
        read(table)
    with pytest.raises(InputError, match="'sex' tells the repeated rows apart"):
        read(table, repeats="sum")


def test_adding_up_is_not_advised_beside_a_total():
    with pytest.raises(InputError, match="where option") as refusal:
        read(TIDY.assign(year=2010, sex=["F", "Total"] * 8))
    assert "repeats" not in str(refusal.value)


def workbook(path, titles):
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"Notes": ["Made up"]}).to_excel(writer, sheet_name="About", index=False)
        for i, title in list(enumerate(titles))[::-1]:
            TIDY[i::2].drop(columns="year").to_excel(writer, sheet_name=title, index=False)
    return path


@pytest.mark.parametrize(
    ("titles", "periods"),
    [
        (["Results 2010", "Results 2020"], (2010, 2020)),
        (["Mär 2021", "Mai 2021"], ("Mär 2021", "Mai 2021")),
        (["2019K4", "2020K1"], ("2019K4", "2020K1")),
        (["2018-19", "2019-20"], ("2018-19", "2019-20")),
        (["before", "after"], ("before", "after")),
    ],
)
def test_sheets_named_for_periods_are_the_periods(tmp_path, titles, periods):
    path = workbook(tmp_path / "book.xlsx", titles)
    for source in (path, dict.fromkeys(periods, path)):
        assert read(source, period=None).periods == periods
        assert_array_equal(amounts(source, period=None), COUNTS)


def test_one_table_for_two_periods_is_refused(tmp_path):
    path = workbook(tmp_path / "book.xlsx", ["North", "South"])
    with pytest.raises(InputError, match="more than one key"):
        read({2010: path, 2020: path}, period=None)


@pytest.mark.parametrize(
    "periods",
    [
        ("Mär 2021", "Mai 2021"),
        ("2019K4", "2020K1"),
        ("2019", "2020 1)"),
        ("201912", "202001"),
        ("30.11.2020", "31.12.2020"),
        ("2018/19", "2019/20"),
    ],
)
def test_periods_in_headings_are_read_like_those_in_a_column(periods):
    rows = melted(TIDY.assign(year=periods * 8))
    expected = read(rows, **LONG).next_periods(1)
    wide = rows.pivot(index=["id", "variable"], columns="year", values="value").reset_index()
    panel = read(wide, period=None, category="variable")
    assert_array_equal(panel.to_frame().iloc[:, 2:], COUNTS)
    assert str(*panel.next_periods(1)) == str(*expected)


@pytest.mark.parametrize(
    "periods", [("Mär 2021", "Mai 2021"), ("2019K4", "2020K1"), ("2019", "2020*")]
)
@pytest.mark.parametrize("parts", [list("abcd"), ["market", "pro", "t1", "t2"]])
def test_headings_with_a_part_and_a_period(periods, parts):
    headings = [f"{part} {period}" for period in periods for part in parts]
    wide = pd.DataFrame(COUNTS.reshape(8, 8), columns=headings).assign(id=list("STUVWXYZ"))
    assert list(read(wide, period=None).parts) == parts
    assert_array_equal(amounts(wide, period=None), COUNTS)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_columns_with_no_heading_are_named_by_their_place(tmp_path, suffix):
    table = TIDY.assign(code=np.arange(16) // 2 + 1001)[["year", "code", "id", *"abcd"]]
    table.columns = ["", "", "", "a", "b", "", "d"]
    path = tmp_path / f"table.{suffix}"
    table.to_csv(path, index=False) if suffix == "csv" else table.to_excel(path, index=False)
    keys = {"unit": "column 3", "period": "Column 1"}
    with pytest.raises(InputError, match="called 'column 6'"):
        read(path, **keys)
    assert_array_equal(amounts(path, **keys, parts=["a", "b", "column 6", "d"]), COUNTS)
