"""What a user waits for: a default fit and forecast by Flow, in a fresh process with no cache.

With `--commands`, it times `svmc forecast` instead, without and with a backtest of three origins.
`--tree` is the folder of the svmc to measure, so that an earlier commit can stand beside this one.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from experiments.common import markdown, parser

PANELS = ("batting", "country_age", "us_county_president")
FIT = """
import sys, svmc
panel = svmc.read_panel(sys.argv[1], unit=sys.argv[2], period=sys.argv[3])
fit = svmc.fit(svmc.Flow(), panel, progress=False)
fit.forecast()
print(fit.status)
"""


def run(tree: Path, *arguments: str) -> tuple[float, str]:
    """The seconds of processor time that Python takes, and the last line that it prints."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        settings = {"PYTHONPATH": str(tree.resolve()), "JAX_COMPILATION_CACHE_DIR": folder}
        printed = subprocess.check_output(
            [sys.executable, *arguments], cwd=folder, env=os.environ | settings, text=True
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return round(seconds, 1), printed.splitlines()[-1]


def measure(tree: Path, path: Path, commands: bool) -> dict:
    unit, period = pd.read_csv(path, nrows=0).columns[:2]
    if not commands:
        seconds, status = run(tree, "-c", FIT, str(path), unit, period)
        return {"seconds": seconds, "status": status}
    words = ["-m", "svmc", "forecast", f"data.path={path}", f"data.unit={unit}"]
    words += [f"data.period={period}", "output=run"]
    return {f"origins={n}": run(tree, *words, f"origins={n}")[0] for n in (0, 3)}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--panels", nargs="+", default=PANELS)
    options.add_argument("--tree", type=Path, default=Path(__file__).parents[1])
    options.add_argument("--commands", action="store_true")
    arguments = options.parse_args()
    paths = {name: arguments.data.resolve() / f"{name}.csv" for name in arguments.panels}
    rows = [{"panel": k} | measure(arguments.tree, paths[k], arguments.commands) for k in paths]
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
