"""What a job of `svmc forecast` does beyond fitting."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import svmc
from svmc.cli.config import Config
from svmc.cli.process import log
from svmc.errors import InputError, check_count
from svmc.messages import find

if TYPE_CHECKING:
    from svmc.results.fit import Fit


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


def backtest(
    model: Any, history: Any, config: Config, checkpoint: Path, options: Config
) -> list[Config]:
    """Its rows. Each of its fits has a checkpoint, so a stopped job loses none."""
    from svmc.backtesting import choose_origins

    sizes = {key: config[key] for key in ("origins", "horizon")}
    if not sizes["origins"]:
        return []
    if not choose_origins(history, *sizes.values()):
        log.warning("There is no backtest, which needs three periods.")
        return []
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
