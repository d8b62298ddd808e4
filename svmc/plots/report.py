"""One self-contained HTML page for a fit, or for a sweep."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import singledispatch
from pathlib import Path
from typing import Any

import pandas as pd

from svmc.flow.fit import FlowFit
from svmc.flow.forecast import Forecast
from svmc.plots import desk, findings, outlook, ranking_tables, report_figures, style
from svmc.plots.charts import model_names, usable
from svmc.plots.pages import render
from svmc.results import assessment
from svmc.results.directions import DirectionFit
from svmc.results.findings.check import check
from svmc.results.fit import Fit, checked
from svmc.results.summary import in_print
from svmc.support import files

__all__ = ["write_report", "write_sweep_report"]

MOST_UNITS = 8  # named for each reason for setting rows aside
MOST_RANKINGS = 12  # groups of a sweep that get a figure


def write_report(fit: Fit, path: str | Path, **contents: Any) -> None:
    """Write the report of one fit. `page` has the arguments."""
    files.write_text(path, page(fit, **contents))


def write_sweep_report(table: pd.DataFrame, path: str | Path, **contents: Any) -> None:
    """Write the ranking of a sweep. `sweep_page` has the arguments."""
    files.write_text(path, sweep_page(table, **contents))


def page(
    fit: Fit,
    *,
    score: Mapping[str, Any] | None = None,
    forecast: Forecast | None = None,
    backtest: pd.DataFrame | None = None,
    units: Sequence[Any] | None = None,
    seats: pd.DataFrame | None = None,
) -> str:
    """Return the report of one fit. `score` has `elpd`, `se` and `n_test`, and may have `baseline`.

    That of a Flow leads with its `forecast`, by default of one step, and any `seats` and
    `backtest`. `units` get fan charts of their own. A nowcast gets an election desk's page.
    """
    checked(fit).require_current()
    ahead: dict[str, Any] = {"backtest": backtest, "units": units, "seats": seats}
    if forecast and forecast.reported:
        return desk.page(fit, forecast, **ahead)
    config = fit.record.get("config")
    if config and not isinstance(config, str):
        config = json.dumps(config, indent=2, ensure_ascii=False, default=str)
    shared = {
        "score": score and assessment.in_words(score),
        "notes": fit.record.get("notes", ()),
        "config": config,
        "summary": in_print(fit.mode(0).summary()),
    }
    template, own = _own_contents(fit, forecast=forecast, **ahead)
    return render(template, **shared, **_findings(fit), **own)


@singledispatch
def _own_contents(fit: Fit, **_: Any) -> tuple[str, dict[str, Any]]:
    """The template for this kind of fit, and what it alone shows."""
    name = type(fit.model).__name__
    return "general.html", {"name": name, "checks": list(report_figures.traces(fit))}


@_own_contents.register
def _contents_of_directions(fit: DirectionFit, **_: Any) -> tuple[str, dict[str, Any]]:
    checks = list(report_figures.checks(fit))
    return "fit.html", {"checks": checks, "check": check(fit), "aside": _set_aside(fit)}


@_own_contents.register
def _contents_of_flow(
    fit: FlowFit,
    *,
    forecast: Forecast | None,
    backtest: pd.DataFrame | None,
    units: Sequence[Any] | None,
    seats: pd.DataFrame | None,
) -> tuple[str, dict[str, Any]]:
    forecast = forecast or fit.forecast()
    return "forecast.html", {
        "outlook": outlook.headline(forecast),
        "record": outlook.track_record(backtest),
        "seats": outlook.seat_rows(seats),
        "totals": outlook.totals(forecast),
        "fans": list(outlook.fans(forecast, units)),
        "backtest": None if backtest is None else backtest.to_dict("records"),
        "checks": list(report_figures.traces(fit)),
    }


@singledispatch
def _illustrations(fit: Fit) -> dict[str, Any]:
    """The figures and numbers that go with the findings."""
    return {"pictures": []}


@_illustrations.register
def _illustrations_of_directions(fit: DirectionFit) -> dict[str, Any]:
    changes = findings.table(fit).dropna().to_dict("records")
    return {"changes": changes, "pictures": list(report_figures.results(fit))}


@_illustrations.register
def _illustrations_of_flow(fit: FlowFit) -> dict[str, Any]:
    return {"pictures": list(outlook.flows(fit))}


def sweep_page(table: pd.DataFrame, *, notes: Iterable[str] = (), best: Fit | None = None) -> str:
    """Return the ranking of a sweep, led by `notes` and by the findings of the `best` fit.

    `table` has a row for each job, best first within each `group`: `name` (the job's folder,
    relative to the page), `elpd`, `se`, `elpd_diff`, `se_diff`, `joint`, `converged`, `seconds`,
    and optionally `status` and `settings`, a short label. Forecasts have their backtest's means in
    place of the scores.
    """
    groups = []
    for i, (name, rows) in enumerate(table.groupby("group", sort=False, dropna=False)):
        scored = rows.dropna(subset="elpd_diff") if "elpd_diff" in rows else rows[:0]
        drawn = report_figures.ranking(scored) if len(scored) > 1 and i < MOST_RANKINGS else None
        jobs = rows.assign(label=model_names(rows), usable=usable(rows)).to_dict("records")
        layout = ranking_tables.columns_of(rows)
        groups.append({"name": name, "jobs": jobs, "picture": drawn, "layout": layout})
    found = {"fit": None} if best is None else _findings(best)
    return render("sweep.html", **found, groups=groups, notes=list(notes))


def _findings(fit: Fit) -> dict[str, Any]:
    said = [
        {"words": words, "colour": style.PALE if k is None else style.colour(k)}
        for words, k in fit.story()
    ]
    return {"fit": fit, "findings": said, **_illustrations(fit)}


def _set_aside(fit: Fit) -> list[tuple[str, int, list]]:
    """Each reason, its number of rows, and the first few of their units."""
    if (dropped := getattr(fit.data, "dropped", None)) is None:
        return []
    reasons = dropped.groupby("reason", sort=False)["unit"]
    return [(reason, len(units), list(units.head(MOST_UNITS))) for reason, units in reasons]
