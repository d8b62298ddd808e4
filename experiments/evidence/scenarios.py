"""Flow on made-up panels: one with a December peak, one with a price, and one of many units."""

import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd

import svmc
from experiments.cases import at_price, priced_panel
from svmc.data.history import History

DECEMBER = Path(__file__).parents[2] / "tests/results/inputs/december.csv"
STORES, MONTHS, AHEAD, CUT = 24, 60, 12, -0.1  # the last in log price
MANY = 31_000


def december() -> dict:
    unit, period = pd.read_csv(DECEMBER).columns[:2]
    history = History.of(svmc.read_panel(DECEMBER, unit=unit, period=period))
    forecast = svmc.fit(svmc.Flow(), history.until(MONTHS - 1), progress=False).forecast(AHEAD)
    true = history.shares[MONTHS : MONTHS + AHEAD].swapaxes(0, 1)
    return {"points": 100 * float(np.abs(forecast.draws.mean("draw") - true).mean())}


def price() -> dict:
    sales, prices = priced_panel(STORES, MONTHS, AHEAD)
    past, later = sales[: STORES * MONTHS], sales[STORES * MONTHS :]
    panel = svmc.read_panel(past, unit="store", period="month")
    panel = panel.join(prices, period="month", known_ahead=["log_price"])
    fit, start = svmc.fit(svmc.Flow(), panel, progress=False), time.perf_counter()
    usual = fit.forecast(AHEAD)
    cheaper = fit.forecast(AHEAD, future=prices[MONTHS:].assign(log_price=CUT))
    table = cheaper.total().minus(usual.total()).table(of="amounts")
    seconds, parts = time.perf_counter() - start, list(panel.parts)
    true = (at_price(later, CUT)[parts] - later[parts]).groupby(later["month"]).sum().stack().values
    return {"seconds": seconds, "covered": np.mean((table["low"] < true) & (true < table["high"]))}


def many() -> dict:
    panel = svmc.read_panel(priced_panel(MANY, 5, 0)[0], unit="store", period="month")
    forecast = svmc.fit(svmc.Flow(), panel, warmup=50, draws=50, progress=False).forecast()
    forecast.table(), forecast.table(of="amounts"), forecast.total().table()
    return {"gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9}


STUDIES = {"many": many, "december": december, "price": price}
CASES = [{"study": name} for name in STUDIES]


def measure(_: Path, study: str) -> list[dict]:
    return [STUDIES[study]()]


def passages(rows: pd.DataFrame) -> dict[str, str]:
    found = rows.mean(numeric_only=True)
    return {
        "scenarios": f"- With a December peak and {MONTHS} months to go by, the next year's shares "
        f"are missed by {found['points']:.2f} points on average.\n"
        f"- For a year's price cut in {STORES} stores, the 90% intervals of `minus` hold "
        f"{found['covered']:.2f} of the true differences in the total's amounts. Both forecasts "
        f"and their difference take {found['seconds']:.1f} s.\n"
        f"- A short fit of {MANY:,} units in five periods, with its forecast of one more and its "
        f"tables, peaks at {found['gigabytes']:.1f} GB."
    }
