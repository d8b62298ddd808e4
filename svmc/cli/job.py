"""One fit, from its settings to its folder."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

import svmc
from svmc.cli import forecasting, targets
from svmc.cli.allotment import Allotment
from svmc.cli.config import FIXED, Config, flatten, is_forecast
from svmc.cli.folder import INCIDENTAL, Folder, digest
from svmc.cli.process import log, log_file
from svmc.cli.sources import Split
from svmc.data.moves import tally
from svmc.errors import InputError

if TYPE_CHECKING:
    from svmc.models import Model
    from svmc.processes import Processes
    from svmc.results.fit import Fit


class Job(NamedTuple):
    config: Config
    data: Split
    folder: Folder
    allotment: Allotment = Allotment()

    @classmethod
    def of(cls, config: Config, data: Split, path: Path) -> "Job":
        if is_forecast(config):
            forecasting.check(config, data.train)
        return cls(config | {"output": str(path), "data_hash": data.hash}, data, Folder(path))

    @property
    def processes(self) -> "Processes":
        from svmc.processes import Processes

        return Processes(together=self.allotment.processes > 1)

    def done(self) -> bool:
        config, folder = self.config, self.folder
        reported = folder.report.exists() or not config["report"]
        return bool(folder.summary()) and reported and not folder.conflict(config)


def folder_name(config: Config) -> str:
    """A name that depends on this job's settings alone, and not on the rest of a sweep."""
    flat = {key: value for key, value in flatten(config).items() if key not in INCIDENTAL}
    if isinstance(flat.get("data.path"), str):
        flat["data.path"] = os.path.normpath(flat["data.path"])
    shown = {"data.start": "", "model": "", "model.K": "K", "kernel": "", "kernel.omega": "omega"}
    words = [f"{prefix}{flat[key]}" for key, prefix in shown.items() if flat.get(key) is not None]
    return "-".join([*(re.sub(r"[^\w.]", "", word)[:24] for word in words), digest(flat)])


def build_model(config: Config) -> "Model":
    target = config["model"]["_target_"]
    given = {key: x for key, x in config["model"].items() if key not in FIXED}
    if config["model"]["name"] == target:  # the user's, whose defaults stand in for null
        given = {key: x for key, x in given.items() if x is not None}
    if (node := config["kernel"]) is not None:
        scales = {key: x for key, x in node.items() if key not in (*FIXED, "learn")}
        kernel = getattr(svmc, node["_target_"].removeprefix("svmc."))(**scales)
        given["kernel"] = kernel.learned() if node["learn"] else kernel
    try:
        return targets.model_class(target)(**given)
    except TypeError as error:
        raise InputError(f"Cannot make {target}: {error}. Give arguments as model.NAME=.") from None


def run(job: Job, *, in_sweep: bool) -> None:
    """Do whatever is still to do. A job of a sweep prints nothing, and waits for a busy folder."""
    config, data, folder, _ = job
    with folder.locked(wait=in_sweep):
        replacing = folder.check(config)
        with log_file(folder.log, alone=in_sweep):
            folder.error.unlink(missing_ok=True)
            folder.note(*data.notes)
            if not is_forecast(config):
                folder.note(f"{tally(data.train.dropped)}.".capitalize())
            fit = None
            if not replacing and (summary := folder.summary()):
                _together(job, needs_fit=False)
                log.info("This run has already finished.")
                log.info("%s", "\n".join([summary["verdict"], *summary["cautions"]]))
                folder.remove("checkpoint-*.npz")
            else:
                fit, summary = _fit(job, replacing, in_sweep)
            log.info("%s", _score_in_words(summary))
            if config["report"] and not folder.report.exists():
                write_report(folder, fit)
            log.info("The results are in %s", folder.path)


def assist(job: Job) -> None:
    """What a job's other processes do while the first calls `run`. They write nothing."""
    _together(job, needs_fit=False)


def _together(job: Job, needs_fit: bool, quiet: bool = True) -> Any:
    """All that a job's processes do together: they `_sample`, if the first says that it must."""
    processes = job.processes
    with processes.watched():
        sampled = _sample(job, quiet) if processes.from_first(lambda: needs_fit) else None
        processes.disband()
    return sampled


def _sample(job: Job, quiet: bool) -> tuple["Fit", list[Config]]:
    """Return the fit, and the rows of any backtest."""
    config, data, folder, allotment = job
    model, checkpoint = build_model(config), folder.checkpoint(config)
    options = allotment.applied_to(config["sampler"])
    options |= {"sampler": options.pop("name"), "seed": config["seed"], "progress": not quiet}
    fit = svmc.fit(model, data.train, checkpoint=checkpoint, **options)
    log.info("The chains ran on %(count)d x %(kind)s.", fit.record["devices"])
    if not is_forecast(config):
        return fit, []
    return fit, forecasting.backtest(model, data.train, config, checkpoint, options)


def write_report(folder: Folder, fit: "Fit | None" = None) -> None:
    from svmc.plots import report

    fit = fit or svmc.load(folder.posterior)
    summary = folder.summary()
    log.info("%s", "\n".join(fit.findings()))
    more = {}
    if summary and is_forecast(config := summary["config"]):
        more = forecasting.for_report(fit, config, summary)
    report.write_report(fit, folder.report, score=_score(summary), **more)


def _fit(job: Job, replacing: bool, quiet: bool) -> tuple["Fit", Config]:
    config, data, folder, _ = job
    if not replacing:
        if folder.damaged():
            log.warning("The results in %s are cut off or missing: fitting again.", folder.path)
        folder.write_config(config)
    log.info("Fitting %s to %s moves.", config["model"]["name"], f"{len(data.train):,}")
    fit, backtest = _together(job, needs_fit=True, quiet=quiet)
    fit.record.update(config=config, notes=list(data.notes), columns=data.columns)
    fit.record["periods"] = list(map(str, data.periods))
    summary, tables = _summarise(fit, job), {}
    if is_forecast(config):
        summary["backtest"] = backtest
        tables = forecasting.results(fit, config, summary)
    elif isinstance(fit.model, svmc.DirectionModel):
        tables = {"memberships.csv": _units(fit, data)}
    folder.store(fit, config, summary, tables)
    return fit, summary


def _summarise(fit: "Fit", job: Job) -> Config:
    from svmc.assessing import assess

    data, table = job.data, pd.concat(fit.mode(i).summary() for i in fit.modes.index)
    score, baseline, pointwise = assess(fit, data.train, data.test)
    return {
        "converged": fit.converged,
        "status": fit.status,
        "modes": fit.modes.to_dict("records"),
        "dropped_chains": [each._asdict() for each in fit._draws.dropped],
        "max_rhat": float(table["r_hat"].max()),
        "min_ess": float(table["ess_bulk"].min()),
        "verdict": fit.verdict,
        "cautions": fit.cautions,
        "n_train": len(data.train),
        "n_test": len(data.test),
        "dropped": getattr(data.train, "dropped_counts", dict)(),
        "score": score,
        "scores_directions": fit._SCORES_DIRECTIONS,
        "baseline": baseline,
        "seconds": fit.record["seconds"],
        "devices": fit.record["devices"],
        "parts": data.train.parts,
        "periods": data.periods,
        "notes": data.notes,
        "model": repr(fit.model),
        "seed": job.config["seed"],
        "data_hash": data.hash,
        "versions": fit.record["versions"],
        "config": job.config,
        "pointwise": pointwise,
    }


def _score(summary: Config | None) -> Config | None:
    """What `assessing.in_words` takes. A summary of format 1 has no baseline."""
    if not summary or not summary["pointwise"]:
        return None
    return summary["score"] | {key: summary.get(key) for key in ("n_train", "n_test", "baseline")}


def _score_in_words(summary: Config) -> str:
    from svmc import assessing

    if "backtest" in summary:
        return forecasting.in_words(summary)
    if score := _score(summary):
        return " ".join(assessing.in_words(score))
    return "No moves were held out, so there is no score."


def _units(fit: "Fit", data: Split) -> pd.DataFrame:
    from svmc.results.findings import units

    fitted = units.table(fit).assign(held_out=False)
    held = [units.table(fit, data.test).assign(held_out=True)] if len(data.test) else []
    return pd.concat([fitted, *held]).sort_values("surprise", ascending=False, kind="stable")
