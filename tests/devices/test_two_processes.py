"""Rows over two processes on 127.0.0.1, from Python and from a launcher."""

import os
import re
import signal
import subprocess
import sys
import time
from unittest.mock import patch

import jax
import numpy as np
import psutil
import pytest
import xarray as xr
from test_two_devices import SIZES, on_one_device

import svmc
from experiments.agreement import LIMIT, largest_z, problem
from experiments.processes import in_processes
from svmc.cli.folder import Folder
from svmc.flow.design import design

pytestmark = pytest.mark.long


def fit_both(folder):
    """The second process rounds as another kind of processor would, and flips its eigenvectors."""
    index, eigh = jax.process_index(), np.linalg.eigh

    def elsewhere(x):
        values, vectors = eigh(x)
        return values * (1 + 1e-15), -vectors

    for name in ("SvM-c", "Flow"):
        with patch.object(np.linalg, "eigh", elsewhere if index else eigh):
            checkpoint = folder / f"{name}-{index}.npz"
            fit = svmc.fit(*problem(name), chain_method="rows", checkpoint=checkpoint, **SIZES)
        fit.save(folder / f"{name}-{index}.nc")
    assert "rows" not in vars(design(fit.data)), "it computed the features of every move"
    with pytest.raises(svmc.InputError, match="same model, data and settings"):
        svmc.fit(*problem("SvM-c"), chain_method="rows", seed=index)


def test_two_processes_give_the_posterior_of_one_device(tmp_path):
    in_processes(2, fit_both, tmp_path)
    assert sorted(path.name for path in tmp_path.glob("*.npz")) == ["Flow-0.npz", "SvM-c-0.npz"]
    for name in ("SvM-c", "Flow"):
        first, second = (svmc.load(tmp_path / f"{name}-{index}.nc") for index in (0, 1))
        assert first.summary().equals(second.summary())
        assert (first.record["devices"]["count"], first.record["devices"]["processes"]) == (2, 2)
        assert largest_z(first, on_one_device(name)) < LIMIT


def launch(output):
    words = ["fit", "-m", "data=simulated", "data.n=60", "model=iv", "report=false"]
    words += ["sampler.chains=2", "sampler.warmup=25", "sampler.draws=100", f"output={output}"]
    words += ["hydra/launcher=submitit_local", "hydra.launcher.tasks_per_node=2"]
    return subprocess.Popen(
        [sys.executable, "-m", "svmc", *words], stderr=subprocess.PIPE, text=True
    )


def draws(output):
    (job,) = Folder(output).jobs()
    assert job.summary()["devices"]["processes"] == 2
    return xr.load_dataset(job.posterior, group="sampler")


def test_a_killed_process_ends_the_job_and_the_rerun_resumes(tmp_path):
    with launch(output := tmp_path / "killed") as command:
        written = set()
        while len(written) < 2:  # the first checkpoint is of the start
            assert command.poll() is None, command.stderr.read()
            written |= {path.stat().st_mtime_ns for path in output.glob("*/checkpoint-*.npz")}
            time.sleep(0.1)
        workers = psutil.Process(command.pid).children(recursive=True)
        (second,) = [x for x in workers if x.environ().get("SUBMITIT_LOCAL_GLOBALID") == "1"]
        os.kill(second.pid, signal.SIGKILL)
        message = command.communicate(timeout=120)[1]
    assert command.returncode == 2 and "Traceback" not in message
    assert "Another process of this job has stopped" in message or "died" in message
    for each in (output, tmp_path / "unbroken"):
        with launch(each) as command:
            assert command.wait(timeout=240) == 0, command.stderr.read()
    assert re.search("Resuming after [1-9]", next(output.glob("*/run.log")).read_text())
    xr.testing.assert_identical(draws(output), draws(tmp_path / "unbroken"))
