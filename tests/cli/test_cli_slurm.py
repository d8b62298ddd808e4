"""A sweep on a real one-node Slurm. Set SVMC_TEST_SLURM=1, and run as root."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
from cli_support import (
    ROOT,
    TINY,
    assert_same_draws,
    environment,
    in_an_empty_folder,  # noqa: F401
    succeeds,
)

from svmc.cli.folder import Folder

pytestmark = pytest.mark.skipif(os.environ.get("SVMC_TEST_SLURM") != "1", reason="opt-in")


@pytest.fixture
def slurm(monkeypatch):
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        script = ROOT / "scripts" / "slurm.sh"
        subprocess.run([script, "start", folder], check=True)
        monkeypatch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        yield
        subprocess.run([script, "stop", folder], check=True)


def first(find):
    for _ in range(3000):
        if found := list(find()):
            return found[0]
        time.sleep(0.1)
    raise TimeoutError


def queued(state):
    words = ["squeue", "--noheader", "--array", f"--states={state}", "--format=%i"]
    return subprocess.check_output(words, text=True).split()


def test_a_killed_task_ends_a_job_of_several_and_the_rerun_resumes(slurm):
    """The cluster has one node, so the job's two processes share it."""
    words = ["fit", "-m", *TINY, "sampler.draws=200", "output=sweep", "hydra/launcher=slurm_nodes"]
    sizes = {"nodes": 1, "tasks_per_node": 2, "cpus_per_task": 2, "mem_gb": 4}
    command = [sys.executable, "-m", "svmc", *words]
    command += [f"hydra.launcher.{key}={value}" for key, value in sizes.items()]
    with subprocess.Popen(command, env=environment(), stderr=subprocess.PIPE, text=True) as parent:
        try:
            job = first(lambda: Path("sweep").glob("*/checkpoint*")).parent
            tasks = [x for x in psutil.process_iter() if str(Path.cwd()) in " ".join(x.cmdline())]
            first(
                lambda: [
                    x
                    for x in tasks
                    if x.environ().get("SLURM_PROCID") == "1" and "python" in x.name()
                ]
            ).kill()
            message = parent.communicate(timeout=300)[1]
        finally:
            parent.kill()
    assert parent.returncode == 2 and "Another process of this job has stopped" in message
    subprocess.run(command, env=environment(), check=True, timeout=600)
    assert "Resuming after" in Folder(job).log.read_text()
    devices = Folder(job).summary()["devices"]
    assert (devices["processes"], devices["count"]) == (2, 2)


def test_a_preempted_job_resumes_and_a_bad_one_is_named(slurm):
    fit = ["fit", *TINY, "sampler.draws=20000"]
    succeeds(*fit, "output=local")
    words = [*fit, "-m", "seed=0,-1", "output=sweep", "hydra/launcher=slurm_cpu"]
    command = [sys.executable, "-m", "svmc", *words]
    with subprocess.Popen(command, env=environment(), stderr=subprocess.PIPE, text=True) as parent:
        try:
            job = first(lambda: Path("sweep").glob("*/checkpoint*")).parent
            name = first(lambda: queued("running"))
            subprocess.run(["scancel", "--signal=USR2", name], check=True)
            first(lambda: {name}.intersection(queued("pending")))
            # Slurm would hold a requeued job for two minutes.
            subprocess.run(["scontrol", "update", f"JobId={name}", "StartTime=now"], check=True)
            message = parent.communicate(timeout=600)[1]
        finally:
            parent.kill()
    assert parent.returncode == 2
    assert "1 of 2 jobs" in message
    assert "seed must be" in message
    assert "Resuming after" in Folder(job).log.read_text()
    assert_same_draws(job, Path("local"))
