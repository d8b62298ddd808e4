"""The paper's procedure on any panel: choose the scales, then the kernel, then K for each period.

The scales and the kernel are chosen with K = 2, by held-out elpd per move over all pairs of
successive periods. SvM-a and Flow, which have nothing to choose but K, stand beside the result.
It ends with the phases of SvM-a, if there are two pairs or more.
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import svmc
from experiments import sweeps
from experiments.common import markdown, parser
from experiments.sweeps import FAILED, each
from svmc import cli
from svmc.results.scores import standard_error

KERNEL = ["kernel", "kernel.omega", "kernel.sigma"]
FAMILIES = "kernel=squared_exponential,matern32,matern52"
MARKS = {"converged": "", "several modes": " m"}


def kernels(jobs: pd.DataFrame) -> pd.DataFrame:
    """Best first. One that failed to converge in any pair has no score, and comes last."""
    grouped = jobs.assign(failed=jobs["status"] == FAILED).groupby(KERNEL)
    sums = grouped[["elpd", "n_test", "failed"]].sum()
    score = (sums["elpd"] / sums["n_test"]).where(sums["failed"] == 0).round(3)
    table = pd.DataFrame({"elpd a move": score, "fits that failed": sums["failed"]})
    return table.sort_values("elpd a move", ascending=False).reset_index()


def behind_the_best(jobs: pd.DataFrame) -> pd.Series:
    """For the jobs of one pair of periods: each elpd less the best, with its standard error."""
    usable = jobs[jobs["status"] != FAILED]

    def cell(job: pd.Series) -> str:
        if job["status"] == FAILED:
            return "failed"
        gap = np.subtract(job["pointwise"], usable["pointwise"][usable["elpd"].idxmax()])
        text = f"{gap.sum():.1f} ({standard_error(gap):.1f})" if gap.any() else "best"
        return text + MARKS[job["status"]]

    return jobs.apply(cell, axis="columns")


def procedure(sweep: Callable[..., pd.DataFrame], omegas: list, sigmas: list, Ks: list) -> str:
    def best(table: pd.DataFrame, keys: list[str]) -> list[str]:
        return [f"{key}={table[key].iloc[0]}" for key in keys]

    scales = kernels(sweep(each("kernel.omega", omegas), each("kernel.sigma", sigmas)))
    families = kernels(sweep(FAMILIES, *best(scales, KERNEL[1:])))
    models = [
        sweep(each("model.K", Ks), *best(families, KERNEL)),
        sweep(each("model.K", Ks), "model=svma"),
        sweep("model=flow"),
    ]
    jobs = pd.concat(models, ignore_index=True)
    jobs["cell"] = pd.concat(behind_the_best(pair) for _, pair in jobs.groupby("data.start"))
    by_period = jobs.pivot(index=["model", "model.K"], columns="data.start", values="cell")
    return "\n".join(map(markdown, (scales, families, by_period.add_prefix("from ").reset_index())))


def main(argv: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("path", type=Path)
    options.add_argument("--unit", required=True)
    options.add_argument("--period", required=True)
    options.add_argument("--merge", type=int, nargs="+")
    options.add_argument("--starts", nargs="+", help="by default every period but the last")
    options.add_argument("--omega", type=float, nargs="+", default=[0.1, 0.2, 0.5])
    options.add_argument("--sigma", type=float, nargs="+", default=[0.5, 1.0])
    options.add_argument("--K", type=int, nargs="+", default=[1, 2, 3])
    sweeps.add_options(options)
    arguments = options.parse_args(argv)
    panel = svmc.read_panel(arguments.path, unit=arguments.unit, period=arguments.period)
    data = [each(f"data.{key}", [getattr(arguments, key)]) for key in ("path", "unit", "period")]
    data += [each("data.start", arguments.starts or map(str, panel.periods[:-1])), "data.end=next"]
    data += [f"data.merge={arguments.merge}"] if arguments.merge else []
    output = arguments.output / arguments.path.stem
    grid = (arguments.omega[:2], arguments.sigma[:1], arguments.K[:2])
    grid = grid if arguments.quick else (arguments.omega, arguments.sigma, arguments.K)
    print(procedure(partial(sweeps.sweep, output, *data, *sweeps.settings(arguments)), *grid))
    if len(arguments.starts or panel.periods[:-1]) > 1:
        words = [word for word in data if not word.startswith(("data.start", "data.end"))]
        words += [
            *sweeps.settings(arguments),
            f"model.K={max(grid[2])}",
            f"output='{output}-phases'",
        ]
        sys.exit(cli.main(["phases", *words]))


if __name__ == "__main__":
    main()
