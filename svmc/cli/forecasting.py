"""What a job of `svmc forecast` does beyond fitting, and the ranking of such jobs."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import pandas as pd

import svmc
from svmc.cli import ranking
from svmc.cli.config import Config
from svmc.cli.process import log
from svmc.errors import InputError, check_count
from svmc.messages import find

if TYPE_CHECKING:
    from svmc.cli.job import Job
    from svmc.results.fit import Fit

MEASURES = ["energy", "energy_no_change", "error", "error_no_change", "coverage_90"]


def check(config: Config, history: Any) -> None:
    """Before anything is fitted."""
    if config["model"]["name"] != "flow":
        raise InputError(f"model={config['model']['name']} cannot forecast. Use model=flow.")
    check_count("horizon", config["horizon"])
    check_count("origins", config["origins"], 0)
    for unit in units(config) or ():
        find(unit, list(map(str, history.units)), "unit", "The panel")


def units(config: Config) -> list[str] | None:
    if (asked := config.get("units")) is None:
        return None
    return [str(unit) for unit in (asked if isinstance(asked, list) else [asked])]


def backtest(model: Any, job: "Job", options: Config) -> list[Config]:
    """Its rows. Each of its fits has a checkpoint, so a stopped job loses none."""
    from svmc.backtesting import choose_origins

    config, history = job.config, job.data.train
    sizes = {key: config[key] for key in ("origins", "horizon")}
    if not sizes["origins"]:
        return []
    if not choose_origins(history, *sizes.values()):
        log.warning("There is no backtest, which needs three periods.")
        return []
    checkpoint = job.folder.checkpoint(config)
    return svmc.backtest(model, history, checkpoint=checkpoint, **sizes, **options).to_dict(
        "records"
    )


@lru_cache(maxsize=1)
def _forecast(fit: "Fit", horizon: int, seed: int) -> Any:
    """The table and the report share it."""
    return fit.forecast(horizon, seed=seed)


def for_report(fit: "Fit", config: Config, summary: Config) -> Config:
    return {
        "forecast": _forecast(fit, config["horizon"], config["seed"]),
        "backtest": pd.DataFrame(summary["backtest"]),
        "units": units(config),
    }


def results(fit: "Fit", config: Config, summary: Config) -> dict[str, pd.DataFrame]:
    """The tables of a run's folder, by the name of their file."""
    made = for_report(fit, config, summary)
    found = {"forecast.csv": made["forecast"].table(), "backtest.csv": made["backtest"]}
    return {name: table for name, table in found.items() if len(table)}


def in_words(summary: Config) -> str:
    from svmc.plots.outlook import track_record

    return track_record(pd.DataFrame(summary["backtest"]))["words"]


def rank(summaries: dict[str, Config]) -> pd.DataFrame:
    """By the backtest's mean energy score, among jobs with the same data, horizon and origins."""
    rows = []
    for (name, summary), label in zip(summaries.items(), ranking.labels(summaries), strict=True):
        means = pd.DataFrame(summary["backtest"], columns=MEASURES).astype(float).mean()
        tested = f"horizon {summary['config']['horizon']}, origins {summary['config']['origins']}"
        row = {
            "name": name,
            "group": f"data {summary['data_hash'][:6]}, {tested}",
            "settings": label,
        }
        rows.append(row | means.to_dict() | {key: summary[key] for key in ("status", "seconds")})
    return pd.DataFrame(rows).sort_values(["group", "energy"], ignore_index=True)
