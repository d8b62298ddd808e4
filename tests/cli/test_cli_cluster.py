"""What a cluster does to a run, with stand-ins for Slurm's commands and the kernel's files."""

import os
import pickle
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from cli_support import ROOT, TINY, in_an_empty_folder  # noqa: F401

from svmc.cli import config, slurm, sweep
from svmc.cli.launcher import Launcher
from svmc.support import memory

SLURM = ["hydra/launcher=slurm_cpu"]
SBATCH = """
last=$(sed -n 's/^#SBATCH --array=0-\\([0-9]*\\).*/\\1/p' "$1")
echo $((last + 1)) >>arrays
echo "Submitted batch job $(wc -l <arrays)"
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a shell script on the path."""

    def install(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}")
        (tmp_path / name).chmod(0o755)

    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    install("sbatch", SBATCH)
    install("srun", "")
    return install


@pytest.mark.parametrize("state", ["SUSPENDED", "REQUEUE_HOLD"])
def test_a_suspended_job_is_waited_for(install, monkeypatch, state):
    install("sacct", f"echo 'JobID|State|NodeList'; echo '1|{state}|node'")
    clock = SimpleNamespace(now=0, time=lambda: clock.now)

    def sleep(_):
        clock.now += 600
        if clock.now == 3600:
            (job,) = Path("out").rglob("1_submitted.pkl")
            job.with_name("1_0_result.pkl").write_bytes(pickle.dumps(("success", None)))

    clock.sleep = sleep
    monkeypatch.setattr("submitit.core.core._time", clock)
    assert Launcher(Path("out"), SLURM).launch(print, 1) is None
    assert clock.now == 3600


def test_a_job_that_has_left_the_queue_has_ended_though_there_is_no_accounting(install):
    install("sacct", "exit 1")
    install("squeue", "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1")
    slurm.outwait_suspensions()
    assert slurm.SlurmJob(Path("out"), "7").done()
    install("squeue", "echo 'Unable to contact slurm controller' >&2; exit 1")
    slurm.outwait_suspensions()
    assert not slurm.SlurmJob(Path("out"), "8").done()


@pytest.mark.parametrize(("preset", "cores"), [("cpu", 4), ("gpu", 2), ("nodes", 4)])
def test_a_preset_passes_its_cores_on_to_srun(install, monkeypatch, preset, cores):
    monkeypatch.setattr("submitit.core.core.Job.results", lambda job: [None])
    words = [f"hydra/launcher=slurm_{preset}", "hydra.launcher.setup=[mine]"]
    Launcher(Path("out"), words).launch(print, 1)
    script = next(Path("out").rglob("*submission.sh")).read_text()
    assert f"export SRUN_CPUS_PER_TASK={cores}\nmine\n" in script


def submit(monkeypatch, count):
    """Submit a sweep whose jobs never run, and return the size of each one's pickle."""
    monkeypatch.setattr("submitit.core.core.Job.results", lambda job: [None])
    configs = config.compose("fit", [*TINY, f"seed=range({count})"], sweep=True)
    sweep.sweep(configs, Path(f"out{count}"), SLURM)
    return [path.stat().st_size for path in Path(f"out{count}").rglob("*_submitted.pkl")]


def test_a_sweep_goes_out_in_arrays_that_the_cluster_takes(install, monkeypatch):
    install("scontrol", "echo 'MaxArraySize            = 3'")
    assert len(submit(monkeypatch, 7)) == 7
    assert Path("arrays").read_text().split() == ["3", "3", "1"]


@pytest.mark.parametrize(
    ("scontrol", "size"),
    [
        ("exit 1", 1001),
        ("echo 'MaxArraySize = 0'", 1),
        ("echo 'MaxArraySize = 9999'; echo 'SchedulerParameters = a,max_array_tasks=50'", 50),
    ],
)
def test_the_largest_array(install, scontrol, size):
    install("scontrol", scontrol)
    assert Launcher(Path("out"), SLURM).most_at_once() == size


def test_what_a_job_is_sent_does_not_grow_with_the_sweep(install, monkeypatch):
    install("scontrol", "exit 1")
    assert max(submit(monkeypatch, 9)) == max(submit(monkeypatch, 2))
    assert not list(Path().glob("out*/.jobs*"))


@pytest.mark.parametrize(
    ("memberships", "limited"),
    [
        ("0::/job/step", "job/memory.max"),
        ("5:cpu:/\n4:memory:/slurm/job/step\n0::/", "memory/slurm/job/memory.limit_in_bytes"),
        ("4:hugetlb,memory:/docker/a:b", "memory/memory.limit_in_bytes"),
    ],
)
def test_the_memory_guard_sees_a_control_groups_limit(monkeypatch, memberships, limited):
    files = {
        "/proc/self/cgroup": f"{memberships}\n",
        "/sys/fs/cgroup/job/step/memory.max": "max\n",
        "/sys/fs/cgroup/memory/slurm/memory.limit_in_bytes": f"{2**63 - 4096}\n",
        f"/sys/fs/cgroup/{limited}": "4096\n",
    }

    def read_text(path):
        if str(path) not in files:
            raise FileNotFoundError(path)
        return files[str(path)]

    monkeypatch.setattr(Path, "read_text", read_text)
    assert memory.available_memory() == 4096


@pytest.mark.parametrize(
    ("package", "broken"),
    [
        ("jax", (0, 10, 1)),
        ("jaxlib", (0, 10, 1)),
        ("python-calamine", (0, 3, 1)),
        ("submitit", (1, 5, 3)),  # imports pkg_resources
    ],
)
def test_the_floors_leave_out_versions_that_fail(package, broken):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floors = dict(each.partition(",")[0].split(">=") for each in declared)
    assert tuple(map(int, floors[package].split("."))) > broken
