"""What a user of Flow waits for, in a fresh process with an empty cache.

It times a default fit and forecast, here and in an earlier release, and `svmc forecast` without and
with a backtest of three origins. The fit leaves out the panel's last period, on which its forecast
is scored beside that of a long run.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import xarray as xr
from scipy.stats import gmean

from experiments.common import checked_out, markdown, parser, read
from svmc.data.history import History
from svmc.flow.backtesting import measures

PANELS = ("batting", "country_age", "us_county_president")
HERE, RELEASE = Path(__file__).parents[1], "d99c215"
LONG_RUN = {"draws": 2500, "seed": 1}
# It uses only what both releases offer.
FIT = """
import json, sys, time, pandas, svmc
table = pandas.read_csv(sys.argv[1], dtype={0: str})
unit, period = table.columns[:2]
panel = svmc.read_panel(table[table[period] < table[period].max()], unit=unit, period=period)
began = time.perf_counter()
fit = svmc.fit(svmc.Flow(), panel, progress=False, **json.loads(sys.argv[2]))
fit.forecast()
print(json.dumps({"seconds": time.perf_counter() - began, "status": fit.status}))
fit.forecast(draws=4000).draws.isel(step=0, drop=True).to_netcdf("forecast.nc", engine="h5netcdf")
"""


def _python(tree: Path, folder: str, *arguments: str) -> str:
    """What it prints, with the svmc of this `tree`."""
    settings = {"PYTHONPATH": str(tree), "JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
    settings["JAX_ENABLE_COMPILATION_CACHE"] = "true"
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=folder, env=os.environ | settings, text=True)


def _energy(forecast: Path, panel: Path) -> float:
    history, drawn = History.of(read(panel)), xr.load_dataarray(forecast, engine="h5netcdf")
    scored = history.present[-1] & history.present[-2]
    drawn = drawn.sel(unit=history.units[scored].astype(str))
    return measures(drawn.to_numpy(), history.shares[-1, scored])["energy"]


def _fit(path: Path, tree: Path = HERE, **options: int) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        found = json.loads(_python(tree, folder, "-c", FIT, str(path), json.dumps(options)))
        return found | {"energy": _energy(Path(folder, "forecast.nc"), path)}


def _released_fit(path: Path) -> dict:
    with checked_out(RELEASE) as tree:
        return _fit(path, tree)


def _command(path: Path, origins: int) -> float:
    unit, period = pd.read_csv(path, nrows=0).columns[:2]
    words = [f"data.path={path}", f"data.unit={unit}", f"data.period={period}", "output=run"]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        _python(HERE, folder, "-m", "svmc", "forecast", *words, f"origins={origins}")
        return time.perf_counter() - began


def against_release(path: Path) -> dict:
    ours, released, long = _fit(path), _released_fit(path), _fit(path, **LONG_RUN)
    return {
        "seconds": ours["seconds"],
        "status": ours["status"],
        "release's seconds": released["seconds"],
        "times as fast": released["seconds"] / ours["seconds"],
        "energy over a long run's": ours["energy"] / long["energy"],
    }


def backtest(path: Path) -> dict:
    without, with_three = _command(path, 0), _command(path, 3)
    return {"seconds": without, "with a backtest": with_three, "ratio": with_three / without}


def in_words(rows: pd.DataFrame) -> str:
    """Of either measure, with a row for each panel."""
    ratio = "ratio" if "ratio" in rows else "times as fast"
    return f"{markdown(rows.reset_index())}Geometric mean of {ratio}: {gmean(rows[ratio]):.2f}\n"


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--panels", nargs="+", default=PANELS)
    arguments = options.parse_args()
    for measure in (against_release, backtest):
        rows = [measure(arguments.data.resolve() / f"{name}.csv") for name in arguments.panels]
        print(in_words(pd.DataFrame(rows, pd.Index(arguments.panels, name="panel"))))


if __name__ == "__main__":
    main()
