"""What a job of `svmc forecast` does beyond fitting."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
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
    check_names(config, history)


def check_names(config: Config, history: History) -> None:
    """Refuse units, or columns for the seats, that the history lacks."""
    from svmc.flow.forecast import Forecast

    even = np.full((1, len(history.units), 1, len(history.parts)), 1 / len(history.parts))
    seats_of(Forecast.of(even, history, sizes=even[..., 0]), config)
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
    backtest, seats = pd.DataFrame(summary.get("backtest", [])), seats_of(forecast, config)
    return {"forecast": forecast, "backtest": backtest, "units": units(config), "seats": seats}


def has_seats(config: Config) -> bool:
    return any(config.get(key) is not None for key in ("seats", "worth"))


def seats_of(forecast: "Forecast", config: Config) -> pd.DataFrame | None:
    """The contests are the groups of the column `seats`. With only `worth`, they are the units."""
    if not has_seats(config):
        return None
    by, worth = (
        None if config.get(key) is None else str(config[key]) for key in ("seats", "worth")
    )
    return (forecast if by is None else forecast.total(by)).seats(worth)


def tables_of(forecast: "Forecast", config: Config) -> dict[str, pd.DataFrame]:
    """The totals are of the whole, where `by` is blank, and of each joined column of groups.

    Where they add up amounts, they have those too.
    """
    from svmc.flow.totals import categories

    def shares_and_amounts(total: "Forecast") -> pd.DataFrame:
        if total.sizes is None:
            return total.table()
        amounts = total.table(of="amounts")[["mean", "low", "high"]]
        return total.table().join(amounts.add_prefix("amount_"))

    def stacked(each: Iterable[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(each, keys=["", *headings], names=["by"]).reset_index("by")
        return table.rename(columns={"unit": "group"})

    headings = [column.heading for column in categories(forecast.history)]
    totals = [forecast.total(by) for by in [None, *headings]]
    tables = {
        "forecast.csv": forecast.table(),
        "amounts.csv": None if forecast.sizes is None else forecast.table(of="amounts"),
        "totals.csv": stacked(map(shares_and_amounts, totals)),
        "chances.csv": stacked(total.chances() for total in totals),
        "seats.csv": seats_of(forecast, config),
    }
    return {name: table for name, table in tables.items() if table is not None}


def in_words(summary: Config) -> str:
    from svmc.plots.outlook import track_record

    return track_record(pd.DataFrame(summary["backtest"]))["words"]
