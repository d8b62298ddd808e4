"""Save fits and run folders with the release of format 2, and the numbers that it gives for them.

Run it with that release's svmc, from the project's folder:
`python tests/released/record_format2.py tests/released/format2.zip`.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import record

import svmc
from experiments.cases import small_panel, three_clusters
from svmc.cli import main

SHORT = {"chains": 2, "warmup": 25, "draws": 20}
COMMAND = ["forecast", "data.path=panel.csv", "data.unit=unit", "data.period=year", "horizon=2"]
COMMAND += [*(f"sampler.{key}={value}" for key, value in SHORT.items()), "origins=1", "output=run"]


def flow_numbers(fit):
    """What a user can read off a fit of Flow."""
    moves = svmc.extract([[5, 3, 2], [1, 2, 7]], [[4, 3, 3], [2, 2, 6]])
    arrays = {
        "summary": fit.summary()[["mean", "sd", "2.5%", "97.5%", "ess_bulk", "r_hat"]],
        "forecast": fit.forecast(2, draws=8, seed=1).draws[:, :6],
        "pointwise": fit.score(moves).pointwise,
        "mean_direction": fit.mean_direction(record.X)[:, :3],
        "weight": fit.weight(record.X)[:, :3],
        "predict": fit.predict(record.X)[:, :3],
        "membership": fit.membership(),
    }
    for group in ("posterior", "sample_stats", "log_likelihood"):
        arrays |= {f"{group}/{name}": x[:, :3] for name, x in fit.idata[group].data_vars.items()}
    return {name: np.asarray(x, float).tolist() for name, x in arrays.items()}


def modes_numbers(fit):
    """The modes, and what a user can read off the whole fit and off each mode."""
    found = {"modes": fit.modes[["share", "r_hat", "ess"]].to_numpy().tolist()}
    found["pointwise"] = fit.score(fit.data).pointwise.tolist()
    for name, each in {"all": fit, **{i: fit.mode(i) for i in fit.modes.index}}.items():
        found[f"{name}/summary"] = each.summary()[["mean", "sd"]].to_numpy().tolist()
        found[f"{name}/mean_direction"] = each.mean_direction([0.0])[:, :3].values.tolist()
    return found


def words(fit):
    return {
        "status": fit.status,
        "modes": fit.modes[["method", "chains", "judged_by"]].to_dict("records"),
        "rows": fit.summary().index.tolist(),
    }


def numbers(fit):
    return (flow_numbers if isinstance(fit.model, svmc.Flow) else modes_numbers)(fit)


def save():
    table = small_panel(units=12)
    table.to_csv("panel.csv", index=False)
    assert main(COMMAND) == 0
    pair = svmc.read_panel(table, unit="unit", period="year").moves(2000, 2002)
    svmc.fit(svmc.Flow(2), pair, **SHORT).save("pair.nc")
    several = svmc.fit(svmc.IVM(2), three_clusters()[0], draws=300)
    assert several.status == "several modes"
    several.save("modes.nc")
    svmc.fit(svmc.IVM(2), several.data, checkpoint="checkpoint.npz", **SHORT)

    fits = {path.as_posix(): svmc.load(path) for path in sorted(Path().rglob("*.nc"))}
    found = {path: {"numbers": numbers(fit), "words": words(fit)} for path, fit in fits.items()}
    Path("numbers.json").write_text(json.dumps(found))
    for path in [*Path().rglob("run.log"), *Path().rglob(".lock"), *Path().rglob("report.html")]:
        path.unlink()


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        save()
        shutil.make_archive(str(archive.with_suffix("")), "zip", folder)
