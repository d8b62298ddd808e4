"""A made-up file of each kind that publishers give out, and variations on each kind."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from svmc.reading import read_panel
from svmc.support.errors import InputError

KINDS = Path(__file__).parent / "kinds"
CASES = {case["kind"]: case for case in json.loads((KINDS / "cases.json").read_text())}
COUNTS = np.random.default_rng(0).integers(1000, 9000, (12, 3))
TIDY = pd.DataFrame(COUNTS, columns=["a", "b", "c"])
TIDY = TIDY.assign(id=np.repeat(list("UVWXYZ"), 2), year=[2010, 2020] * 6)[["id", "year", *"abc"]]
TEXT = TIDY.to_csv(index=False, lineterminator="\n")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        if not isinstance(content, pd.DataFrame):
            path = tmp_path / "table"
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            content = path
        return read_panel(content, **{"unit": "id", "period": "year", **options})

    return read


def read_case(kind, **options):
    source = CASES[kind]["source"]
    if isinstance(source, dict):
        source = {key: KINDS / name for key, name in source.items()}
    else:
        source = KINDS / source
    return read_panel(source, **CASES[kind]["read"] | options)


@pytest.mark.parametrize("kind", [kind for kind, case in CASES.items() if "table" in case])
def test_each_kind_gives_its_table(kind):
    case, found = CASES[kind], read_case(kind).to_frame()
    expected = pd.DataFrame(case["table"], columns=["unit", "period", *case["parts"]])
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize("kind", [kind for kind, case in CASES.items() if "next" in case])
def test_each_kind_gives_its_calendar(kind):
    case, panel = CASES[kind], read_case(kind)
    assert np.diff(panel.times).tolist() == case["steps"]
    assert panel.next_periods(len(case["next"])) == case["next"]


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        *((kind, {}, case["refusal"]) for kind, case in CASES.items() if "refusal" in case),
        ("further_dimension", {"where": None}, "differ in 'sex'.*where option"),
        ("further_dimension", {"where": {"sex": "X"}}, "column 'sex' has no value 'X'"),
        ("records_to_add", {"repeats": None}, "repeats option"),
        ("missing_codes", {"missing": None}, r'missing=\["-666666666"\]'),
        ("negative_amounts", {"negative": None}, "(?s)'-102'.*negative="),
        ("period_in_two_columns", {"period": "YEAR"}, r"period option to \['YEAR', 'WEEK'\]"),
        ("unnamed_key_columns", {"unit": "Kreis"}, "columns are 'column 1', 'column 2'"),
        ("below_limit", {"missing": None}, r'missing=\["<0.5"\]'),
        ("bracketed_numbers", {"brackets": None}, 'brackets="negative"'),
        ("stacked_headings", {"parts": ["Harbour Party", "Free List"]}, "spans the columns"),
        ("stacked_headings", {"parts": None}, "sub-columns 'Local vote', 'List vote'"),
        ("aggregate_rows", {"exclude": ["Aldwik"]}, "Did you mean 'Aldwick'"),
        ("remainder_of_total", {"remainder": "votes_red"}, "remainder option"),
    ],
)
def test_a_refusal_names_its_cause(kind, options, message):
    with pytest.raises(InputError, match=message):
        read_case(kind, **options)


@pytest.mark.parametrize(
    ("kind", "note"),
    [
        ("aggregate_rows", "'World'"),
        ("flagged_values", "status flag"),
        ("middle_level_units", "'ZZ00', 'RG01'"),
        ("row_id_as_part", "left out 'ID'"),
        ("nested_categories", "Left out 'Tilled land'"),
        ("statistics_beside_shares", "add up to '100'"),
        ("unpadded_codes", "taken as one"),
        ("respelt_unit_long", "'ALDWICK'"),
        ("unit_on_first_row", "carried 'Country' down"),
        ("short_dates", "'Dec-10' is read as in 2010"),
    ],
)
def test_what_was_worked_out_is_noted(kind, note):
    assert note in " ".join(read_case(kind).notes)


def with_periods(periods):
    return pd.DataFrame({"id": "x", "year": periods, "a": 1, "b": 2, "c": 4})


@pytest.mark.parametrize(
    "periods",
    [
        ["Dec-10", "Jun-20"],
        ["Jan-99", "Dec-05", "Jun-10"],
        ["1/1/70", "1/1/99", "1/1/05"],
        ["31.12.99", "01.06.05"],
        ["Okt-10", "Mai-20"],
        ["FY99", "FY05"],
        ["4Q10", "1Q20"],
        ["Spring 99", "Fall 99", "Spring 05"],
        ["98/99", "99/00", "00/01"],
        ["before", "after"],
    ],
    ids=" ".join,
)
def test_periods_come_in_the_order_of_time(read, periods):
    rows = with_periods(periods).assign(a=range(len(periods)))
    assert read(rows[::-1]).to_frame()["a"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("periods", "doubted"),
    [
        (["10-Dec", "20-Jun"], True),
        (["Hydref 2020", "Awst 2020"], True),
        (["Okt 2020", "Dez 2020"], False),
        (["wet", "dry"], True),
        (["Wave 10", "Wave 11"], False),
        (["2019-Q4", "2020-Q1", "2020-Q2"], False),
    ],
)
def test_an_order_that_the_names_do_not_show_is_doubted(read, periods, doubted):
    if doubted:
        with pytest.raises(InputError, match="do not show their order"):
            read(with_periods(periods))
    calendar = periods if doubted else None
    assert list(read(with_periods(periods), calendar=calendar).periods) == periods


@pytest.mark.parametrize(
    "name",
    ["pop", "Population (historical)", "TOT_POP", "medianIncome", "county_fips", "Einwohner"],
)
def test_a_statistic_or_code_is_no_part(read, name):
    assert read(TIDY.assign(**{name: 20_000 + COUNTS[::-1, 0]})).parts == ("a", "b", "c")


@pytest.mark.parametrize("name", ["Majority", "pop"])
def test_what_may_be_a_statistic_is_doubted(read, name):
    with pytest.raises(InputError, match=f"'{name}' has the name of a statistic"):
        read(TIDY.assign(**{name: COUNTS[::-1, 0]}))


@pytest.mark.parametrize(
    "headings", ["id,year,a (t),b (t),c (1000 head)", "id,year,a,b,c\n,,t,t,1000 head"]
)
def test_measures_that_differ_between_columns_are_doubted(read, headings):
    with pytest.raises(InputError, match=r"different units of measure \('t', '1000 head'\)"):
        read(TEXT.replace("id,year,a,b,c", headings))


@pytest.mark.parametrize(
    ("heading", "measures"),
    [("UnitOfMeasure", ["GJ", "GJ", "TJ"]), ("Element", ["Head", "Head", "1000 An"])],
)
def test_measures_that_differ_between_rows_are_refused(read, heading, measures):
    rows = TIDY.melt(["id", "year"]).assign(**{heading: np.repeat(measures, 12)})
    with pytest.raises(InputError, match=f"mixes units of measure: column '{heading}'"):
        read(rows, category="variable", value="value")


@pytest.mark.parametrize(
    ("more", "doubt"),
    [
        ({"men": COUNTS[:, 0] + 99, "women": COUNTS[:, 1:].sum(axis=1) - 99}, "second set"),
        ({"homes": COUNTS.sum(axis=1) + COUNTS[::-1, 0] // 20}, "'homes'.*like a total"),
        ({"d": [f"{count}b" for count in COUNTS[:, 0]]}, "'d' is mostly text"),
        ({"d": "<5"}, "'d' is mostly text"),
    ],
)
def test_a_doubtful_column_is_never_passed_in_silence(read, more, doubt):
    with pytest.raises(InputError, match=doubt):
        read(TIDY.assign(**more))


def test_parts_whose_names_hold_years_are_no_periods():
    parts = ["Built 2014 or later", "Built 2000 to 2013", "Built 1999 or earlier"]
    rows = TIDY.set_axis(["id", "year", *parts], axis="columns").drop(columns="year")
    panel = read_panel({"wave 1": rows[::2], "wave 2": rows[1::2]}, unit="id")
    assert (list(panel.parts), panel.periods) == (parts, ("wave 1", "wave 2"))


def test_votes_beside_percentages_are_sub_columns(read):
    rows = [f"{i},{year},{a},1.5,{b},2.5,{c},3.5" for i, year, a, b, c in TIDY.to_numpy()]
    text = "\n".join(["id,year,Red,,Blue,,Green,", ",,Votes,%,Votes,%,Votes,%", *rows])
    assert_allclose(read(text, parts=["* / Votes"]).to_frame().iloc[:, 2:], COUNTS)
    with pytest.raises(InputError, match="'Red' spans the columns 'Red / Votes', 'Red / %'"):
        read(text, parts=["Red", "Blue", "Green"])


@pytest.mark.parametrize("name", ["County Total", "World", "Norland"])
def test_a_unit_that_adds_up_the_others_is_set_aside(read, name):
    total = TIDY.groupby("year", as_index=False)[["a", "b", "c"]].sum().assign(id=name)
    panel = read(pd.concat([TIDY, total]))
    assert panel.units.tolist() == list("UVWXYZ")
    assert panel.moves(2010, 2020).dropped["reason"].unique().tolist() == ["total row"]


def test_sums_of_units_are_found_wherever_they_stand(read):
    counts = np.random.default_rng(0).integers(1000, 9000, (400, 2, 3))
    counts[19] = counts[20:60].sum(axis=0)
    counts[300] = np.delete(counts, [19, 300], axis=0).sum(axis=0)
    rows = pd.DataFrame(counts.reshape(-1, 3)).assign(id=np.arange(800) // 2, year=[1, 2] * 400)
    assert read(rows).dropped["unit"].unique().tolist() == ["19", "300"]
    assert len(read(rows, exclude=[]).units) == 400


@pytest.mark.parametrize(
    ("units", "groups"),
    [
        (["AT", "AT1", "AT11", "AT12", "BE", "MT"], "'AT', 'AT1'"),
        (["Chad", "East Asia & Pacific", "South Africa", "Peru", "Euro area", "Fiji"], "'East"),
    ],
)
def test_groups_among_shares_are_doubted(read, units, groups):
    shares = TIDY.assign(id=np.repeat(units, 2))
    shares[["a", "b", "c"]] = COUNTS / COUNTS.sum(axis=1, keepdims=True)
    with pytest.raises(InputError, match=f"{groups}.* may be groups") as refusal:
        read(shares)
    assert "South Africa" not in str(refusal.value)
    assert len(read(shares, exclude=[]).units) == 6


@pytest.mark.parametrize("encoding", ["utf-8", "cp932"])
def test_full_width_digits(read, encoding):
    wide = {ord("0") + i: ord("\N{FULLWIDTH DIGIT ZERO}") + i for i in range(10)}
    panel = read(
        TEXT.replace("id", "地域").translate(wide).encode(encoding), unit="地域", encoding=encoding
    )
    assert panel.periods == (2010, 2020)
    assert_allclose(panel.to_frame().iloc[:, 2:], COUNTS)


def test_rows_with_no_value_are_counted(read):
    sightings = pd.DataFrame({"id": "x", "year": [1, 1, 1, 1, 2, 2], "bird": list("abcaac")})
    panel = read(sightings, category="bird", repeats="sum")
    assert_allclose(panel.to_frame().iloc[:, 2:], [[2, 1, 1], [1, 0, 1]])


def test_a_download_with_a_preamble_among_lists_of_codes(read):
    rows = TIDY.melt(["id", "year"], var_name="Indicator")
    wide = rows.pivot(index=["id", "Indicator"], columns="year", values="value")
    wide = wide.reindex(columns=[2000, 2010, 2020]).assign(**{"": ""})
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("Metadata.csv", "id,Region,Notes\nU,North,\n")
        archive.writestr("API.csv", f'\ufeff"Data Source","Made up",\n\n{wide.to_csv()}')
    panel = read(buffer.getvalue(), period=None, category="Indicator")
    assert panel.periods == (2010, 2020)
    assert_allclose(panel.to_frame().iloc[:, 2:], COUNTS)


def test_an_error_in_a_workbook_is_a_missing_value_and_no_zero(read):
    cells, buffer = TIDY.astype(object), io.BytesIO()
    cells.loc[3, "b"] = "#DIV/0!"
    cells.to_excel(buffer, index=False, startrow=1, startcol=1)
    assert read(buffer.getvalue()).to_frame()["b"].isna().tolist() == [i == 3 for i in range(12)]


@pytest.mark.parametrize(
    ("text", "kind"), [('[["id","year"],\n["x","1"]]', "JSON"), ("<html><table>", "a web page")]
)
def test_other_formats_are_named(read, text, kind):
    with pytest.raises(InputError, match=f"is {kind}"):
        read(text)
