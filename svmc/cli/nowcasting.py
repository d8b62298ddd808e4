"""`svmc nowcast`, once the run's fit is open."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from svmc.cli import forecasting, outputs
from svmc.cli.config import Config
from svmc.cli.folder import FORECAST_TABLES, NOWCAST, Folder
from svmc.cli.process import log
from svmc.support.errors import InputError
from svmc.support.messages import counted

if TYPE_CHECKING:
    from svmc.results.fit import Fit


def reported_file(config: Config, output: Folder) -> Path:
    """Return the file of reported rows, given that nothing would be lost by writing to `output`."""
    if config["reported"] is None:
        raise InputError("Give reported=FILE: the rows that some units have for the next period.")
    if output.is_run() or output.jobs() or output.path.is_file():
        raise InputError(f"{output.path} holds a run or is a file. Give output another folder.")
    outputs.refuse_inputs((output.path / name for name in NOWCAST), config)
    written = NOWCAST if config["report"] else FORECAST_TABLES
    outputs.require_free(output.path / name for name in written)
    return Path(str(config["reported"])).expanduser()


def nowcast(fit: "Fit", run: Folder, reported: Path, output: Folder, config: Config) -> None:
    from svmc.flow.fit import FlowFit
    from svmc.plots import report

    if isinstance(fit, FlowFit):  # any other refuses to nowcast, and says why
        forecasting.check_units(config, fit.data)
    made = fit.nowcast(reported, draws=config["draws"], seed=config["seed"])
    log.info("%s reported. %s", counted(len(made.reported.units), "unit"), made.weighting.in_words)
    total = made.total().table().drop(columns="step")
    log.info("%s", total.to_string(index=False, float_format="{:.2%}".format))
    log.log(logging.INFO if fit.converged else logging.WARNING, "%s", fit.verdict)
    with output.locked(wait=False):
        outputs.remove(output.report)  # lest that of earlier rows stay beside the new tables
        for name, table in forecasting.tables_of(made).items():
            outputs.write_table(output.path / name, table)
        if config["report"]:
            contents = forecasting.for_report(made, config, run.summary() or {})
            outputs.write(output.report, report.page(fit, **contents))
            log.info("Wrote %s", output.report)
