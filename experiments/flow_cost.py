"""Flow's time and memory, each fit in a fresh process. Run nothing else meanwhile.

The largest panel stands beside SvM-c on Los Angeles, both with default settings. Then one size is
set beside ten times its units, and ten times its periods, in short runs of equal length.
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

import svmc
from experiments.cases import small_panel
from experiments.common import markdown, parser, real_moves
from experiments.forecasting import read

SIZES = {"200 units, 6 periods": (200, 6), "2,000 units": (2000, 6), "51 periods": (200, 51)}
SHORT = {"chains": 2, "warmup": 100, "draws": 100}


def measure(folder: Path, name: str) -> dict:
    if name in SIZES:
        panel = svmc.read_panel(small_panel(*SIZES[name]), unit="unit", period="year")
        svmc.fit(svmc.Flow(), panel, chains=1, warmup=0, draws=1, progress=False)  # compiles
        fit = svmc.fit(svmc.Flow(), panel, **SHORT, progress=False)
    elif name == "batting":
        fit = svmc.fit(svmc.Flow(), read(folder, name), progress=False)
    else:
        fit = svmc.fit(svmc.SvMc(2), real_moves(folder, "la3")["2000-2018"], progress=False)
    return {
        "fit": name,
        "moves": len(fit.data),
        "seconds": round(fit.record["seconds"], 1),
        "leapfrogs": round(fit._draws.trace.stats["leapfrogs"].mean()),
        "peak GB": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, 2),
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    folder, names = options.parse_args().data, ["SvM-c, K = 2, on LA", "batting", *SIZES]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        print(markdown(pd.DataFrame(pool.map(measure, [folder] * len(names), names))))


if __name__ == "__main__":
    main()
