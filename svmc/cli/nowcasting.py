"""`svmc nowcast`, once the run's fit is open."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from svmc.cli import forecasting, tables
from svmc.cli.config import Config
from svmc.cli.folder import Folder
from svmc.cli.process import log
from svmc.errors import InputError
from svmc.messages import counted

if TYPE_CHECKING:
    from svmc.results.fit import Fit

WRITTEN = ("forecast.csv", "totals.csv", "report.html")


def reported_file(config: Config, output: Folder) -> Path:
    """The file of reported rows, given that nothing would be lost by writing to `output`."""
    if config["reported"] is None:
        raise InputError("Give reported=FILE: the rows that some units have for the next period.")
    if output.is_run() or output.jobs() or output.path.is_file():
        raise InputError(f"{output.path} holds a run or is a file. Give output another folder.")
    path = Path(str(config["reported"])).expanduser()
    if path.resolve() in [(output.path / name).resolve() for name in WRITTEN]:
        raise InputError(f"{path} is the table being read. Choose another output.")
    return path


def nowcast(fit: "Fit", run: Folder, reported: Path, output: Folder, config: Config) -> None:
    from svmc.plots import report
    from svmc.results.flow import FlowFit

    if isinstance(fit, FlowFit):  # any other refuses to nowcast, and says why
        forecasting.check_units(config, fit.data)
    made = fit.nowcast(reported, draws=config["draws"], seed=config["seed"])
    log.info("%s reported. The total of all units:", counted(len(made._reported), "unit"))
    total = made.total().table().drop(columns=["unit", "step"])
    log.info("%s", total.to_string(index=False, float_format="{:.2%}".format))
    log.log(logging.INFO if fit.converged else logging.WARNING, "%s", fit.verdict)
    with output.locked(wait=False):
        output.remove("report.html")  # lest that of earlier rows stay beside the new tables
        for name, table in forecasting.tables_of(made).items():
            tables.write(table, output.path / name)
        if config["report"]:
            backtest = pd.DataFrame((run.summary() or {}).get("backtest", []))
            units = forecasting.units(config)
            report.write_report(fit, output.report, forecast=made, backtest=backtest, units=units)
            log.info("Wrote %s", output.report)
