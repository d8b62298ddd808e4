"""What a job of `svmc forecast` does beyond fitting."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import svmc
from svmc.cli.config import Config
from svmc.cli.process import log
from svmc.data.history import History
from svmc.support.errors import InputError, check_count
from svmc.support.messages import find

if TYPE_CHECKING:
    from svmc.flow.forecast import Forecast
    from svmc.results.fit import Fit

DRAWS = 1000  # paths


def check(config: Config, history: History) -> None:
    """Refuse, before anything is fitted, what would stop the forecast or its totals."""
    from svmc.flow.backtesting import check_reported
    from svmc.flow.forecast import require_room
    from svmc.flow.scenarios import require_known_ahead
    from svmc.flow.totals import Groups, Weighting

    if config["model"]["name"] != "flow":
        raise InputError(f"model={config['model']['name']} cannot forecast. Use model=flow.")
    require_room(history, DRAWS, check_count("horizon", config["horizon"]))
    require_known_ahead(history, config["horizon"])
    Groups.of(history, None, Weighting.of(history))  # which refuse a total that cannot be taken
    check_count("origins", config["origins"], 0)
    check_reported(config["reported"])
    check_units(config, history)


def check_units(config: Config, history: History) -> None:
    for unit in units(config) or ():
        find(unit, list(map(str, history.units)), "unit", "The panel")


def units(config: Config) -> list[str] | None:
    if (asked := config.get("units")) is None:
        return None
    return [str(unit) for unit in (asked if isinstance(asked, list) else [asked])]


def backtest(
    model: Any, history: History, config: Config, checkpoint: Path, options: Config
) -> list[Config]:
    """Return its rows. Each of its fits has a checkpoint, so a stopped job loses none."""
    if not config["origins"]:
        return []
    keys = {key: config[key] for key in ("origins", "horizon", "reported")}
    try:
        return svmc.backtest(model, history, checkpoint=checkpoint, **options, **keys).to_dict(
            "records"
        )
    except InputError as error:
        log.warning("There is no backtest. %s", error)
        return []


def forecast_of(fit: "Fit", config: Config) -> "Forecast":
    return _forecast(fit, config["horizon"], config["seed"])


@lru_cache(maxsize=1)
def _forecast(fit: "Fit", horizon: int, seed: int) -> "Forecast":
    """The tables and the report share it."""
    return fit.forecast(horizon, draws=DRAWS, seed=seed)


def for_report(forecast: "Forecast", config: Config, summary: Config) -> Config:
    backtest = pd.DataFrame(summary.get("backtest", []))
    return {"forecast": forecast, "backtest": backtest, "units": units(config)}


def tables_of(forecast: "Forecast") -> dict[str, pd.DataFrame]:
    """The totals are of the whole, where `by` is blank, and of each joined column of groups.

    Where they add up amounts, they have those too.
    """
    from svmc.flow.totals import categories

    def table_of(total: "Forecast") -> pd.DataFrame:
        table = total.table().rename(columns={"unit": "group"})
        if total.sizes is None:
            return table
        return table.join(total.table(of="amounts")[["mean", "low", "high"]].add_prefix("amount_"))

    columns = [None, *(column.heading for column in categories(forecast.history))]
    each = [table_of(forecast.total(by)) for by in columns]
    totals = pd.concat(each, keys=[by or "" for by in columns], names=["by"]).reset_index("by")
    tables = {"forecast.csv": forecast.table(), "totals.csv": totals}
    return tables | (
        {} if forecast.sizes is None else {"amounts.csv": forecast.table(of="amounts")}
    )


def in_words(summary: Config) -> str:
    from svmc.plots.outlook import track_record

    return track_record(pd.DataFrame(summary["backtest"]))["words"]
