"""Which devices a job gets, and what the commands ask of JAX."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest
from cli_support import (
    TINY,
    assert_same_draws,
    environment,
    in_an_empty_folder,  # noqa: F401
    refusal,
    summary,
    unbroken,
)

import svmc
from svmc.cli import allotment
from svmc.cli.launcher import Launcher
from svmc.support import memory

AUTO = {"device": "auto", "chain_method": "auto"}


@pytest.fixture(autouse=True)
def with_sbatch(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: name)


@pytest.mark.parametrize(
    ("words", "device", "method"),
    [
        ("joblib", "auto", "auto"),
        ("slurm_cpu", "cpu", "auto"),
        ("slurm_gpu", "gpu", "auto"),
        ("slurm_cpu hydra.launcher.gpus_per_node=2", "gpu", "auto"),
        ("slurm_nodes", "cpu", "rows"),
        ("slurm_nodes hydra.launcher.gres=gpu:4", "gpu", "rows"),
    ],
)
def test_a_launcher_decides_what_auto_means_and_nothing_else(words, device, method):
    given = Launcher(Path("out"), f"hydra/launcher={words}".split()).allotment
    assert given.applied_to(AUTO) == {"device": device, "chain_method": method}
    assert given.applied_to(AUTO | {"device": "cpu"})["device"] == "cpu"


def test_several_nodes_need_rows(capsys):
    words = [*TINY, "sampler.chain_method=vmap", "hydra/launcher=slurm_nodes"]
    assert "Leave out sampler.chain_method=vmap" in refusal(capsys, "fit", "-m", *words)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="There is an accelerator here.")
def test_a_job_of_slurm_gpu_fails_without_a_card(capsys, monkeypatch):
    monkeypatch.setattr(Launcher, "launch", lambda self, work, count: work(0))
    assert "finds none here" in refusal(capsys, "fit", "-m", *TINY, "hydra/launcher=slurm_gpu")


def test_workers_on_one_machine_take_a_card_each_in_turn(monkeypatch, tmp_path):
    held, taken = [], []
    for _ in range(3):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,7")
        held.append(allotment._claim_card.__wrapped__(tmp_path))
        taken.append(os.environ["CUDA_VISIBLE_DEVICES"])
    assert taken == ["4", "7", "4"]


def test_the_record_names_the_devices():
    expected = {"platform": "cpu", "kind": "cpu", "count": 1, "processes": 1}
    assert summary(unbroken())["devices"] == expected | {"chain_method": "threads"}


def test_a_fit_from_a_gpu_predicts_without_one():
    fit, elsewhere = (svmc.load(unbroken() / "posterior.nc") for _ in range(2))
    elsewhere.record["settings"]["device"] = "gpu"
    assert elsewhere.score(fit.data).elpd == pytest.approx(fit.score(fit.data).elpd)


def test_the_memory_guard_asks_the_device():
    stats = {"bytes_limit": 16e9, "bytes_in_use": 15e9}
    card = SimpleNamespace(device_kind="Card", memory_stats=lambda: stats)
    memory.require_memory(0.9e9, "It", "", card)
    with pytest.raises(svmc.InputError, match="2 GB of memory on the Card, and 1 GB is"):
        memory.require_memory(2e9, "It", "", card)


@pytest.mark.long
def test_a_command_keeps_jaxs_cache_and_survives_its_damage(tmp_path):
    settings = {k: x for k, x in environment().items() if "CACHE" not in k}

    def fit(output):
        command = [sys.executable, "-m", "svmc", "fit", *TINY, f"output={output}"]
        subprocess.run(command, env=settings | {"XDG_CACHE_HOME": str(tmp_path)}, check=True)

    fit("first")
    entries = list((tmp_path / "svmc").glob("jit_*"))
    assert any("run_chunk" in entry.name for entry in entries)
    for entry in entries:
        damaged = bytearray(entry.read_bytes())
        damaged[len(damaged) // 2] ^= 1
        entry.write_bytes(damaged)
    fit("second")
    assert_same_draws(Path("first"), Path("second"))
