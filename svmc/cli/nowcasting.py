"""`svmc nowcast`, once the run's fit is open."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from svmc.cli import forecasting, outputs, updates
from svmc.cli.config import Config
from svmc.cli.folder import NOWCAST, Folder
from svmc.cli.process import log
from svmc.support.errors import InputError
from svmc.support.messages import counted

if TYPE_CHECKING:
    from svmc.flow.forecast import Forecast
    from svmc.results.fit import Fit

OPTIONS = ("counted", "others", "exclude", "keep", "draws", "seed")  # of `Fit.nowcast`


def reported_file(config: Config, output: Folder) -> Path:
    """Return the file of reported rows, given that nothing would be lost by writing to `output`."""
    if config["reported"] is None:
        raise InputError("Give reported=FILE: the rows that some units have for the next period.")
    if output.is_run() or output.jobs() or output.path.is_file():
        raise InputError(f"{output.path} holds a run or is a file. Give output another folder.")
    outputs.refuse_inputs((output.path / name for name in NOWCAST), config)
    skipped = {"report.html": not config["report"], "seats.csv": not forecasting.has_seats(config)}
    outputs.require_free(output.path / name for name in NOWCAST if not skipped.get(name))
    return Path(str(config["reported"])).expanduser()


def nowcast(fit: "Fit", run: Folder, reported: Path, output: Folder, config: Config) -> None:
    """Make everything first, so that a failure leaves the last update whole."""
    from svmc.flow.fit import FlowFit
    from svmc.plots import desk

    if isinstance(fit, FlowFit):  # any other refuses to nowcast, and says why
        forecasting.check_names(config, fit.data)
    made = fit.nowcast(reported, **{name: config[name] for name in OPTIONS})
    _tell(made)
    log.log(logging.INFO if fit.converged else logging.WARNING, "%s", fit.verdict)
    tables = forecasting.tables_of(made, config)
    with output.locked(wait=False):
        tables["updates.csv"] = updates.extended(output.path / "updates.csv", made)
        page = None
        if config["report"]:
            contents = forecasting.for_report(made, config, run.summary() or {})
            page = desk.page(fit, updates=tables["updates.csv"], **contents)
        for name, table in tables.items():
            outputs.write_table(output.path / name, table)
        if page:
            outputs.write(output.report, page)
            log.info("Wrote %s", output.report)
        for name in set(NOWCAST) - {*tables, page and output.report.name}:  # of an earlier update
            outputs.remove(output.path / name)


def _tell(made: "Forecast") -> None:
    assert made.reported
    log.info("%s reported. %s", counted(len(made.reported.units), "unit"), made.weighting.in_words)
    total = made.total()
    table = total.table().drop(columns="step").join(total.chances()[["chance", "counted"]])
    log.info("%s", table.to_string(index=False, float_format="{:.2%}".format))
