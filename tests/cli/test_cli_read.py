"""`svmc read`, and the reader's options as words."""

from contextlib import redirect_stdout
from pathlib import Path

import pytest
from cli_support import in_an_empty_folder, refusal, succeeds  # noqa: F401

import svmc
from svmc.cli import config, job

TABLE = """\
state,county,sex,year,a,b,all
N,=x,T,1,1,2,9
N,=x,T,1,1,2,9
N,=x,F,1,1,1,4
N,=x,T,2,<5,3,7
S,é y,T,1,4,1,8
S,é y,T,2,-9,5,9
S,z,T,1,2,2,5
"""
FILE = ["data.path=t.csv", "data.unit=[county,state]", "data.period=year"]
OPTIONS = [
    "data.where={sex:T}",
    "data.exclude=[z]",
    "data.repeats=sum",
    "data.missing=[-9,<5]",
    "data.remainder=all",
]


def test_read_shows_the_table_and_writes_it_tidy(capsys):
    Path("t.csv").write_text(TABLE, encoding="utf-8")
    succeeds("read", *FILE, *OPTIONS)
    printed = capsys.readouterr().out
    assert "'other' is 'all' less 'a', 'b'" in printed
    assert "é y S" in printed
    assert "The usual step is 1, and the next period is 3." in printed
    assert [path.name for path in Path().iterdir()] == ["t.csv"]
    succeeds("read", *FILE, *OPTIONS, "output=tidy.csv")
    assert Path("tidy.csv").read_text("utf-8").splitlines() == [
        "unit,period,a,b,other",
        "'=x N,1,2.0,4.0,12.0",
        "'=x N,2,,3.0,",
        "é y S,1,4.0,1.0,3.0",
        "é y S,2,,5.0,",
    ]


def test_read_takes_the_options_for_periods_and_amounts(capsys):
    Path("t.csv").write_text("year,week,a,b\n2020,53,-,4\n2021,1,3,-2\n")
    words = ["data.path=t.csv", "data.period=[year,week]", "data.zero=[-]", "data.negative=zero"]
    succeeds("read", *words, "output=tidy.csv")
    assert "step is 1 week, and the next period is '2021-W02'" in capsys.readouterr().out
    assert Path("tidy.csv").read_text().split()[1:] == [
        "all,2020-W53,0.0,4.0",
        "all,2021-W01,3.0,0.0",
    ]


@pytest.mark.parametrize(
    ("calendar", "following"),
    [
        ("day first", "'2021-03-01'"),
        ("[01/02/2021,01/01/2021]", "'01/01/2021 + 1'"),
        ("{01/01/2021:2010,01/02/2021:2015}", "'2020'"),
    ],
)
def test_read_takes_each_form_of_calendar(capsys, calendar, following):
    Path("t.csv").write_text("day,a,b\n01/01/2021,1,4\n01/02/2021,3,2\n")
    succeeds("read", "data.path=t.csv", "data.period=day", f"data.calendar={calendar}")
    assert f"the next period is {following}" in capsys.readouterr().out


def test_the_version_is_the_packages(capsys):
    succeeds("--version")
    assert capsys.readouterr().out == f"svmc {svmc.__version__}\n"


def test_read_prints_in_any_encoding():
    Path("t.csv").write_text(TABLE, encoding="utf-8")
    with open("printed", "w", encoding="ascii") as terminal, redirect_stdout(terminal):
        succeeds("read", *FILE, *OPTIONS)
    assert "\\xe9 y S" in Path("printed").read_text()


def test_read_never_replaces_its_input(capsys):
    Path("t.csv").write_text(TABLE, encoding="utf-8")
    assert "t.csv" in refusal(capsys, "read", *FILE, *OPTIONS, "output=t.csv")
    assert Path("t.csv").read_text("utf-8") == TABLE


def test_options_that_are_unset_rename_no_run():
    (settings,) = config.compose("fit", ["data.path=t.csv", "data.unit=u", "data.period=p"])
    newer = ("where", "exclude", "repeats", "missing", "remainder", "zero", "negative", "calendar")
    older = {key: value for key, value in settings["data"].items() if key not in newer}
    assert len(older) == len(settings["data"]) - len(newer)
    assert job.folder_name(settings) == job.folder_name(settings | {"data": older})
