"""Flow's forecast of all states together, four weeks ahead, from eight spaced origins.

"All states together" is the pooled shares of the sequences that were seen in a week. The forecast
weighs each state's path by the sequences that it then had. No change is the origin's pooled shares.
"""

from functools import partial
from pathlib import Path

import numpy as np

import svmc
from experiments.common import markdown, parser, resumed
from experiments.forecasting import read
from experiments.peers import forecasts as peers
from svmc.flow.backtesting import fit_origin
from svmc.inference.settings import Settings

WEEKS, ORIGINS, FIRST = 4, 8, 18
PRESENT = 0.02  # the share from which a clade is counted in a second figure of coverage


def pooled(amounts: np.ndarray) -> np.ndarray:
    return np.nansum(amounts, axis=0) / np.nansum(amounts)


def measure(folder: Path, origin: int) -> dict:
    history = read(folder, "us_state_variants")
    fit, status = fit_origin(svmc.Flow(), history, origin, Settings())
    later = history.amounts[origin + WEEKS, np.isin(history.units, fit.data.units)]
    paths = fit.forecast(WEEKS).draws.to_numpy()[:, :, -1]
    drawn = np.average(paths, axis=1, weights=np.nansum(later, axis=1))
    seen, before = pooled(later), pooled(history.amounts[origin])
    present = seen > PRESENT
    return {
        "error": 100 * np.abs(np.median(drawn, axis=0) - seen).mean(),
        "error of no change": 100 * np.abs(before - seen).mean(),
        "energy": peers.energy(np.sqrt(drawn), np.sqrt(seen)),
        "energy of no change": np.linalg.norm(np.sqrt(before) - np.sqrt(seen)),
        "coverage": peers.coverage(np.sqrt(drawn), np.sqrt(seen)),
        "of clades present": peers.coverage(np.sqrt(drawn[:, present]), np.sqrt(seen[present])),
        "status": status,
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the panels")
    options.add_argument("--output", type=Path, default=Path("runs/flow_variants.csv"))
    arguments = options.parse_args()
    last = len(read(arguments.data, "us_state_variants").periods) - 1 - WEEKS
    keys = [{"origin": int(t)} for t in np.linspace(FIRST, last, ORIGINS).round()]
    rows = resumed(arguments.output, keys, partial(measure, arguments.data))
    print(markdown(rows.round(2)))
    print(rows.drop(columns="origin").mean(numeric_only=True).round(3).to_string())


if __name__ == "__main__":
    main()
