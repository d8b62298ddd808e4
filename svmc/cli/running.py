"""Doing whatever a job still has to do: the fit, its scores, its tables and its report."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

import svmc
from svmc.cli import forecasting, outputs
from svmc.cli.config import Config, is_forecast
from svmc.cli.folder import FORECAST_TABLES, SHOWING, Folder
from svmc.cli.job import Job, build_model, sampler_options
from svmc.cli.process import log, log_file
from svmc.data.moves import tally

if TYPE_CHECKING:
    from svmc.results.fit import Fit


def run(job: Job, *, in_sweep: bool) -> None:
    """A job of a sweep prints nothing, and waits for a busy folder."""
    config, data, folder, _ = job
    with folder.locked(wait=in_sweep):
        job.check_folder()
        is_finished = job.is_finished()
        if not is_finished and not job.changes():
            folder.write_config(config)
        with log_file(folder.log, alone=in_sweep):
            folder.error.unlink(missing_ok=True)
            folder.note(*data.notes)
            if not is_forecast(config):
                folder.note(f"{tally(data.train.dropped)}.".capitalize())
            fit = _reopen(job) if is_finished else _fit(job, quiet=in_sweep)
            for path in folder.checkpoints():
                path.unlink()
            log.info("%s", _score_in_words(folder.summary() or {}))
            if fit is not None:
                _write_results(job, fit, job.results_due())
            log.info("The results are in %s", folder.path)


def assist(job: Job) -> None:
    """Do what a job's other processes do while the first calls `run`. They write nothing."""
    _together(job, needs_fit=False)


def _reopen(job: Job) -> "Fit | None":
    """Return a finished run's fit, if anything is due that it can give."""
    _together(job, needs_fit=False)
    summary, old = job.folder.summary() or {}, job.folder.config() or {}
    log.info("This run has already finished.")
    log.info("%s", "\n".join([summary["verdict"], *summary["cautions"]]))
    if not job.results_due() and old.get("model_version", 1) == job.config["model_version"]:
        return None
    if reason := (fit := svmc.load(job.folder.posterior)).outdated:
        log.warning("%s\nOr add overwrite=true, to replace this run with a new one.", reason)
        return None
    return fit


def _fit(job: Job, quiet: bool) -> "Fit":
    config, data, folder, _ = job
    if folder.damaged():
        log.warning("The results in %s are cut off or missing: fitting again.", folder.path)
    elif folder.checkpoints() and not folder.checkpoint(config).exists():
        log.warning("The checkpoint is of another run or release: this run starts afresh.")
    log.info("Fitting %s to %s moves.", config["model"]["name"], f"{len(data.train):,}")
    sampled = _together(job, needs_fit=True, quiet=quiet)
    assert sampled is not None
    fit, backtest = sampled
    folder.finish(_summarise(fit, job) | ({"backtest": backtest} if is_forecast(config) else {}))
    return fit


def _together(job: Job, needs_fit: bool, quiet: bool = True) -> tuple["Fit", list[Config]] | None:
    """Do all that a job's processes do together: they `_sample`, if the first says that it must."""
    processes = job.processes
    with processes.watched():
        sampled = _sample(job, quiet) if processes.from_first(lambda: needs_fit) else None
        processes.disband()
    return sampled


def _sample(job: Job, quiet: bool) -> tuple["Fit", list[Config]]:
    """Return the fit, which is saved before anything else can fail, and any backtest's rows."""
    config, data, folder, allotment = job
    model, checkpoint = build_model(config), folder.checkpoint(config)
    options: Config = allotment.applied_to(sampler_options(config)) | {"progress": not quiet}
    fit = svmc.fit(model, data.train, checkpoint=checkpoint, **options)
    log.info("The chains ran on %(count)d x %(kind)s.", fit.record["devices"])
    job.processes.from_first(partial(_store, job, fit))
    if not is_forecast(config):
        return fit, []
    return fit, forecasting.backtest(model, data.train, config, checkpoint, options)


def _store(job: Job, fit: "Fit") -> None:
    config, data, folder, _ = job
    fit.record.update(config=config, notes=list(data.notes), columns=data.columns)
    fit.record["periods"] = list(map(str, data.periods))
    folder.store_fit(fit, config)
    if is_forecast(config):
        _write_results(job, fit, list(FORECAST_TABLES))


def _write_results(job: Job, fit: "Fit", names: list[str]) -> None:
    config, folder = job.config, job.folder
    tables: dict[str, pd.DataFrame] = {}
    if set(names) & set(FORECAST_TABLES):
        tables |= forecasting.tables_of(forecasting.forecast_of(fit, config), config)
    if "backtest.csv" in names:
        tables["backtest.csv"] = pd.DataFrame((folder.summary() or {})["backtest"])
    if "memberships.csv" in names:
        tables["memberships.csv"] = _memberships(fit, job)
    for name in (name for name in names if name in tables):
        outputs.write_table(folder.path / name, tables[name])
    if "report.html" in names:
        write_report(folder, fit, config)
    if shown := job.newly_shown():
        for name in set(SHOWING) - set(names):
            outputs.remove(folder.path / name)
        folder.write_config((folder.config() or config) | shown)


def write_report(folder: Folder, fit: "Fit", config: Config) -> None:
    from svmc.plots import report

    outputs.require_free([folder.report])
    summary, more = folder.summary() or {}, {}
    log.info("%s", "\n".join(fit.findings()))
    if is_forecast(config):
        more = forecasting.for_report(forecasting.forecast_of(fit, config), config, summary)
    outputs.write(folder.report, report.page(fit, score=_score(summary), **more))


def _summarise(fit: "Fit", job: Job) -> Config:
    from svmc.results.assessment import assess

    data, modes = job.data, fit.modes
    score, baseline, pointwise = assess(fit, data.train, data.test)
    return {
        "converged": fit.converged,
        "status": fit.status,
        "modes": modes.to_dict("records"),
        "dropped_chains": [each._asdict() for each in fit.sampled.dropped],
        "max_rhat": float(modes["r_hat"].max()),
        "min_ess": float(modes["ess"].min()),
        "verdict": fit.verdict,
        "cautions": fit.cautions,
        "n_train": len(data.train),
        "n_test": len(data.test),
        "dropped": getattr(data.train, "dropped_counts", dict)(),
        "score": score,
        "scores_directions": fit.scores_directions,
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


def _score(summary: Config) -> Config | None:
    """Return what `assessment.in_words` takes. A summary of format 1 has no baseline."""
    if not summary.get("pointwise"):
        return None
    return summary["score"] | {key: summary.get(key) for key in ("n_train", "n_test", "baseline")}


def _score_in_words(summary: Config) -> str:
    from svmc.results import assessment

    if "backtest" in summary:
        return forecasting.in_words(summary)
    if score := _score(summary):
        return " ".join(assessment.in_words(score))
    return "No moves were held out, so there is no score."


def _memberships(fit: "Fit", job: Job) -> pd.DataFrame:
    from svmc.results.findings import units
    from svmc.results.rows import RowFit

    assert isinstance(fit, RowFit)
    test, fitted = job.data.test, units.table(fit).assign(held_out=False)
    held = [units.table(fit, test).assign(held_out=True)] if len(test) else []
    return pd.concat([fitted, *held]).sort_values("surprise", ascending=False, kind="stable")
