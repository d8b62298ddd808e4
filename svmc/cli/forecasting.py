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
    from svmc.backtesting import check_reported
    from svmc.results.forecast import require_known_ahead

    if config["model"]["name"] != "flow":
        raise InputError(f"model={config['model']['name']} cannot forecast. Use model=flow.")
    require_known_ahead(history, check_count("horizon", config["horizon"]))
    check_count("origins", config["origins"], 0)
    check_reported(config["reported"])
    check_units(config, history)


def check_units(config: Config, history: Any) -> None:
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
    options = options | sizes | {"reported": config["reported"], "checkpoint": checkpoint}
    return svmc.backtest(model, history, **options).to_dict("records")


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
    found = tables_of(made["forecast"]) | {"backtest.csv": made["backtest"]}
    return {name: table for name, table in found.items() if len(table)}


def tables_of(forecast: Any) -> dict[str, pd.DataFrame]:
    """The totals are of the whole, where `by` is blank, and of each joined column of groups."""
    from svmc.results.totals import categories

    columns = [None, *(column.heading for column in categories(forecast._history))]
    each = [forecast.total(by).table().rename(columns={"unit": "group"}) for by in columns]
    totals = pd.concat(each, keys=[by or "" for by in columns], names=["by"]).reset_index("by")
    return {"forecast.csv": forecast.table(), "totals.csv": totals}


def in_words(summary: Config) -> str:
    from svmc.plots.outlook import track_record

    return track_record(pd.DataFrame(summary["backtest"]))["words"]
