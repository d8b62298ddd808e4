"""However a table is saved, it gives the moves of the clean one."""

import csv
import io
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from svmc.data import extract
from svmc.reading import read_panel
from svmc.support.errors import InputError

PARTS = ["low", "mid", "high"]
COUNTS = np.random.default_rng(0).integers(1, 4000, (12, 3))
IDS = [f"0{100 + i // 2}" for i in range(12)]
CLEAN = pd.DataFrame(COUNTS, columns=PARTS).assign(id=IDS, year=[2000, 2018] * 6)
CLEAN = CLEAN[["id", "year", *PARTS]]
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEAD, BODY = TEXT.split("\n", 1)
LONG = CLEAN.melt(["id", "year"], var_name="bracket", value_name="count")


def check(source, **options):
    panel = read_panel(source, **{"unit": "id", "period": "year", **options})
    moves = panel.moves(2000, 2018)
    assert [part.lower() for part in panel.parts] == PARTS
    assert moves.units.tolist() == IDS[::2]
    assert moves.dropped.empty
    assert_allclose(moves.directions, extract(COUNTS[::2], COUNTS[1::2]).directions, atol=1e-12)
    return " ".join(panel.notes)


def styled(write, sep=","):
    return CLEAN.assign(**{p: CLEAN[p].map(write) for p in PARTS}).to_csv(index=False, sep=sep)


FORMS = {
    "titles and footnotes": f'Income by id, year\n\n{TEXT}\nSource: a, b, c, d, e, f, g\n"A\nnote"',
    "empty rows": TEXT.replace("\n", "\n,,,,\n\n"),
    "labels": f"{HEAD}\nGeography,Year,Under $10k,$10k to $20k,More\n{BODY}",
    "repeated headings": TEXT.replace("0103,2000", f"{HEAD}\n0103,2000"),
    "case and spaces": f"{HEAD.upper()}\n{BODY}".replace(",", " ,\xa0"),
    "separator hint": "sep=;\r" + TEXT.replace(",", ";").replace("\n", "\r"),
    "trailing commas": f"{HEAD}\n" + BODY.replace("\n", ",,\n"),
    "row numbers": CLEAN.to_csv(),
    "guarded ids": TEXT.replace("0101,", '="0101",'),
    "float years": TEXT.replace(",2018,", ",2018.0,"),
    "ISO dates": TEXT.replace(",2018,", ",2018-07-01,").replace(",2000,", ",2000-07-01,"),
    "local dates": TEXT.replace(",2018,", ",01/07/2018,").replace(",2000,", ",1 Jul 2000,"),
    "thousands": styled("{:,}".format),
    "thousands in TSV": styled(lambda n: f"{n * 10:,}" if n < 100 else f"{n * 10:,}.0", "\t"),
    "Swiss thousands": styled(lambda n: f"{n:,}".replace(",", "'"), ";"),
    "decimal commas": styled(lambda n: f"{n:,}".replace(",", ".") + ",00", ";"),
    "three decimals": styled(lambda n: f"{n / 1000:.3f}", "\t"),
    "currency": styled("${:,}".format),
    "percent": styled(lambda n: f"{n / 100} %"),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(FORMS[form].encode())
    check(tmp_path / "t.csv")


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    delimiter=st.sampled_from(",;\t|"),
    newline=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    mark=st.sampled_from(".,"),
    name=st.text('abé ,;"\n', max_size=8),
    titles=st.integers(0, 3),
    order=st.permutations(range(12)),
)
def test_any_dialect_and_row_order(
    tmp_path_factory, encoding, delimiter, newline, quoting, mark, name, titles, order
):
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator=newline, quoting=quoting)
    writer.writerows([["Año; by id, year"]] * titles + [["name", *CLEAN.columns]])
    for unit, year, *counts in CLEAN.iloc[order].to_numpy():
        writer.writerow([name, unit, year, *(str(n / 4).replace(".", mark) for n in counts)])
    path = tmp_path_factory.mktemp("dialect") / "t.txt"
    path.write_bytes(buffer.getvalue().encode(encoding))
    check(path)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("title", ["Title", '"Title"'])
def test_rows_are_numbered_alike_with_and_without_quotation_marks(tmp_path, title, newline):
    text = f"{title}\n\n{HEAD}\n\n{BODY}0106, 2000, 1, x, 3\n"
    (tmp_path / "t.csv").write_bytes(text.replace("\n", newline).encode())
    with pytest.raises(InputError, match="row 17, column 'mid' holds 'x'"):
        check(tmp_path / "t.csv")


def test_a_code_page_is_reported_and_can_be_named(tmp_path):
    path = tmp_path / "t.csv"
    path.write_bytes(TEXT.replace("year", "año").encode("cp1252"))
    assert "read as cp1252" in check(path, period="AÑO")
    path.write_bytes(TEXT.replace("year", "год").encode("cp1251"))
    check(path, period="год", encoding="cp1251")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", ["Doña Ana", "Zürich", "ÀÉÎ", "€10", "Côte d\u2019Ivoire"])
def test_one_name_among_many_digits_keeps_its_accents(tmp_path, encoding, name):
    (tmp_path / "t.csv").write_bytes(TEXT.replace("0105,", f"{name},").encode(encoding))
    assert name in read_panel(tmp_path / "t.csv", unit="id", period="year").units


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("北京", "gb18030")])
def test_another_script_is_never_read_as_western(tmp_path, name, encoding):
    (tmp_path / "t.csv").write_bytes(TEXT.replace("0105,", f"{name},").encode(encoding))
    with pytest.raises(InputError, match="encoding option"):
        check(tmp_path / "t.csv")


def test_padded_and_bare_numbers_together_show_thousands(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("id;year;a;b;c\nx;1;1.200;300;500\nx;2;340;20;1.005\n")
    panel = read_panel(path, unit="id", period="year")
    assert_allclose(panel.moves(1, 2).locations, [[0.6, 0.15, 0.25]])
    assert "'1.200', read as thousands" in panel.notes[0]


def test_excel(tmp_path):
    path = tmp_path / "book.xlsx"
    dated = CLEAN.assign(year=[datetime(year, 4, 1) for year in CLEAN["year"]])
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["made up"]}).to_excel(book, sheet_name="Notes")
        dated.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        LONG.to_excel(book, sheet_name="Long", index=False)
    with pytest.raises(InputError, match='sheet="Long"'):
        check(path)
    check(path, sheet="Data")
    check(path, sheet="long", category="bracket", value="count")


def test_parquet_and_frames(tmp_path):
    CLEAN.set_index("id").to_parquet(tmp_path / "t.parquet")
    check(tmp_path / "t.parquet")
    check(CLEAN.set_index(["id", "year"]))
    check(CLEAN.astype({"id": "category", "year": float, "low": "Int64", "mid": str}))
    check(CLEAN.astype(object).assign(flag=True, tags=[["a"]] * 12).set_axis([0] * 12))


def test_long_form():
    check(LONG, category="bracket", value="count")
    respelt = LONG.assign(bracket=LONG["bracket"].mask(LONG.index == 3, "Low."))
    check(respelt, category="bracket", value="count")
    totals = CLEAN[["id", "year"]].assign(bracket="Everyone", count=COUNTS.sum(axis=1))
    both = pd.concat([totals, LONG])
    assert "Left out 'Everyone'" in check(both, category="bracket", value="count")
    check(both[::-1], category="bracket", value="count", parts=PARTS)


def test_one_census_file_per_period(tmp_path):
    files = {}
    for year, order in (("2000", PARTS), (2018.0, PARTS[::-1])):
        rows = CLEAN[CLEAN["year"] == int(year)]
        table = rows[["id", "year", *order]].assign(
            NAME="Tract 1, A County", T_001E=rows[PARTS].sum(axis=1), T_001M="*****", err=9
        )
        labels = ["Geography", "Year", *order, "Name", "Estimate", "Error", "Margin of Error!!Low"]
        head, body = table.assign(state="06").to_csv(index=False).split("\n", 1)
        files[year] = tmp_path / f"{year}.csv"
        files[year].write_text(f"{head}\n{','.join(labels)}\n{body}Source: made up\n")
    notes = check(files, period=None)
    assert "'T_001M', 'err' (margins of error)" in notes
    assert "Left out 'T_001E'" in notes
    check(files)


SHARES = COUNTS / COUNTS.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("parts", "extra"),
    [
        (COUNTS, COUNTS.sum(axis=1)),
        (COUNTS, COUNTS.sum(axis=1) + np.arange(12) % 3 - 1),
        (COUNTS, COUNTS[:, 1:].sum(axis=1)),
        (SHARES, 1),
        (SHARES, 100),
        (SHARES * 100, 100),
        (SHARES * 100, 1),
        (SHARES * 100, COUNTS.sum(axis=1)),
    ],
)
def test_a_total_is_left_out_whatever_its_name(caplog, parts, extra):
    table = CLEAN.assign(**dict(zip(PARTS, parts.T, strict=True)), households=extra)
    check(table)
    assert "Left out 'households'" in caplog.text


def test_numbers_beside_complete_percentages_are_left_out():
    table = CLEAN.assign(**dict(zip(PARTS, 100 * SHARES.T, strict=True)), whole=100)
    table.insert(2, "households", COUNTS.sum(axis=1))
    assert "Left out 'households', 'median'" in check(table.assign(median=50_000 + COUNTS[:, 0]))


def test_a_total_that_is_asked_for_stays():
    table = CLEAN.assign(n=COUNTS.sum(axis=1))
    assert len(read_panel(table, unit="id", period="year", parts=[*PARTS, "n"]).parts) == 4


@pytest.mark.parametrize(
    "table",
    [
        CLEAN.assign(**{"all other": 10**5 + np.arange(12)}),
        CLEAN.assign(other=100),
        CLEAN.assign(other=0),
        CLEAN.assign(big=10**5 + np.arange(12)).rename(
            columns={name: f"Total: {name}" for name in [*PARTS, "big"]}
        ),
    ],
)
def test_real_parts_are_not_mistaken_for_totals(table):
    assert len(read_panel(table, unit="id", period="year").parts) == 4


@pytest.mark.parametrize(("text", "count", "units"), [("1,200", 1200, 1), ("1.184", 1184, 15)])
def test_grouped_text_among_stored_counts_is_thousands(text, count, units):
    rows = np.arange(2 * units)
    clean = pd.DataFrame({"id": rows // 2, "t": rows % 2, "a": count + 9 * rows, "b": 5, "c": 9})
    mixed = clean.assign(a=[text, *clean["a"][1:]])
    ours, theirs = (read_panel(d, unit="id", period="t").moves(0, 1) for d in (mixed, clean))
    assert ours == theirs
