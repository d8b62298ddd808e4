"""The time and the peak memory of a short fit of a million moves, in one process and over two.

It takes about an hour on two cores. So short a run shows the cost of a sweep, and cannot converge.
"""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import svmc
from experiments.cases import case
from experiments.common import in_fresh_process, markdown, parser
from experiments.processes import in_processes
from experiments.timed_fits import sampled_chunks
from svmc.inference.mcmc.chunks import CHUNK


def short_fit(path: Path, method: str) -> dict:
    """Its peak is read from /proc, since `getrusage` remembers that of the parent process."""
    model, data = case("B", 1)[0], svmc.Directions(**np.load(path))
    with sampled_chunks() as chunks:
        fit = svmc.fit(model, data, warmup=75, draws=25, chain_method=method, progress=False)
    peak = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]
    return {
        "seconds": fit.record["seconds"],
        "seconds a sweep": np.mean([each.seconds for each in chunks]) / CHUNK,
        "peak GB": 1024 * int(peak) / 1e9,
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--moves", type=int, default=1_000_000)
    data = case("B", options.parse_args().moves)[1]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "moves.npz")
        np.savez(path, locations=data.locations, directions=data.directions)
        found = {how: in_fresh_process(short_fit, path, how) for how in ("threads", "rows")}
        both = in_processes(2, short_fit, path, "rows")
    found["rows, the larger of two processes"] = max(both, key=lambda x: x["peak GB"])
    print(markdown(pd.DataFrame(found).T.rename_axis("chain_method").reset_index()))


if __name__ == "__main__":
    main()
