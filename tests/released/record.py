"""Save fits and run folders with a release, and the numbers that it gives for them.

Run it with the release's svmc: `python tests/released/record.py tests/released/format1.zip`.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import svmc
from svmc.cli import main

X = [[0.2, 0.3, 0.5], [0.7, 0.2, 0.1]]
SHORT = ["data=simulated", "data.n=36", "sampler.chains=2", "sampler.warmup=25", "sampler.draws=20"]
COMMANDS = {
    "run": ["fit", *SHORT, "report=false", "output=run"],
    "sweep": ["fit", "-m", *SHORT, "model=iv,ivm", "report=false", "output=sweep"],
}


def numbers(fit):
    """What a user can read off a fit."""
    score = fit.score(fit.data)
    arrays = {
        "summary": fit.summary()[["mean", "sd", "2.5%", "97.5%", "ess_bulk", "r_hat"]],
        "pointwise": score.pointwise,
        "joint": score.joint,
        "mean_direction": fit.mean_direction(X)[:, :3],
        "weight": fit.weight(X)[:, :3],
        "predict": fit.predict(X)[:, :3],
        "membership": fit.membership(),
        "findings": svmc.plots.findings.table(fit)[["change", "low", "high"]],
    }
    for group in ("posterior", "sample_stats", "log_likelihood"):
        arrays |= {f"{group}/{name}": x[:, :3] for name, x in fit.idata[group].data_vars.items()}
    return {name: np.asarray(x, float).tolist() for name, x in arrays.items()}


def record():
    kernel = svmc.SquaredExponential(0.25, 0.5)
    models = {
        "ivm": svmc.IVM(2),
        "svmp": svmc.SvMp(2, svmc.Matern(2.5, 0.3)),
        "learned": svmc.SvMc(2, [kernel.learned(), kernel], [[0, 1.5], [0, -1.5]]),
    }
    data = svmc.simulate(svmc.SvMc(2, kernel), 32)
    for name, model in models.items():
        fit = svmc.fit(model, data, chains=2, warmup=25, draws=20, checkpoint=f"{name}.npz")
        fit.save(f"{name}.nc")
    for name in ("svmp", "learned"):
        os.remove(f"{name}.npz")
    for words in COMMANDS.values():
        assert main(words) == 0
    found = {path.as_posix(): numbers(svmc.load(path)) for path in sorted(Path().rglob("*.nc"))}
    Path("numbers.json").write_text(json.dumps(found))
    for path in [*Path().rglob("run.log"), *Path().rglob(".lock")]:
        path.unlink()


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        record()
        shutil.make_archive(str(archive.with_suffix("")), "zip", folder)
