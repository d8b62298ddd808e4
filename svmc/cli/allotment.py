"""What a launcher gives each job of a sweep, and how a worker takes it before JAX starts."""

import itertools
import os
import subprocess
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from svmc.cli.config import Config
from svmc.support.errors import InputError

GPU_KEYS = ("gpus_per_node", "gpus_per_task")
PORTS = range(20_000, 30_000)  # of the coordinator: below those that Linux hands out by itself
PATIENCE = 30  # seconds of silence after which a process counts as dead, and the others stop


@dataclass(frozen=True)
class Allotment:
    """The devices and processes that one job has. By default it has the machine to itself."""

    device: str = "auto"  # what sampler.device=auto means
    shares_machine: bool = False  # with other jobs, and with no scheduler to give each its cards
    processes: int = 1
    sharing_cards: int = 1  # how many of those processes see the same cards
    cores: int = 1  # of each process

    @classmethod
    def of(cls, launcher: Any) -> Self:
        """Work it out from the settings of one of Hydra's launchers."""
        kind, tasks = launcher._target_.rpartition(".")[2], launcher.get("tasks_per_node", 1)
        requests = f"{launcher.get('gres')} {launcher.get('additional_parameters')}"
        asks_for_gpu = "gpu" in requests or any(launcher.get(key) for key in GPU_KEYS)
        on_slurm = kind == "SlurmLauncher"
        return cls(
            device="gpu" if asks_for_gpu else "cpu" if on_slurm else "auto",
            shares_machine=kind == "LocalLauncher" or launcher.get("n_jobs", 1) != 1,
            processes=launcher.get("nodes", 1) * tasks,
            sharing_cards=1 if launcher.get("gpus_per_task") else tasks,
            cores=launcher.get("cpus_per_task") or 1,
        )

    def applied_to(self, sampler: Config) -> Config:
        """Return the sampler's settings, with what the launcher decides in place of "auto"."""
        method = sampler["chain_method"]
        if self.processes > 1 and method not in ("auto", "rows"):
            raise InputError(
                f"This launcher gives each job {self.processes} processes, among which its rows "
                f"are split. Leave out sampler.chain_method={method}."
            )
        device = self.device if sampler["device"] == "auto" else sampler["device"]
        return sampler | {
            "device": device,
            "chain_method": "rows" if self.processes > 1 else method,
        }

    def take(self, sampler: Config, locks: Path) -> None:
        """Keep this process to its own cards, and join the job's other processes."""
        if self.device == "cpu" and self.applied_to(sampler)["device"] == "cpu":
            import jax

            jax.config.update("jax_platforms", "cpu")  # the node's cards are other jobs'
        if self.processes > 1:
            self._join_processes()
        elif self.shares_machine:
            _claim_card(locks)

    def _join_processes(self) -> None:
        import jax
        from submitit import JobEnvironment

        job = JobEnvironment()
        if own := _visible_cards()[job.local_rank :: self.sharing_cards]:
            os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(own)
        # One core is left for the thread that exchanges sums, which spins while it waits.
        jax.config.update("jax_num_cpu_devices", max(self.cores - 1, 1))
        jax.config.update("jax_enable_preemption_service", False)  # which would swallow SIGTERM
        port = PORTS[zlib.crc32(job.job_id.encode()) % len(PORTS)]
        on_one_node = job.num_nodes == 1
        address = f"{'127.0.0.1' if on_one_node else job.hostnames[0]}:{port}"
        jax.distributed.initialize(
            address,
            job.num_tasks,
            job.global_rank,
            cluster_detection_method="deactivate",
            coordinator_bind_address=address if on_one_node else None,
            heartbeat_timeout_seconds=PATIENCE,
            shutdown_timeout_seconds=PATIENCE,
        )


def _visible_cards() -> list[str]:
    """List them without starting CUDA, which reads CUDA_VISIBLE_DEVICES only once."""
    if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [card for card in listed.split(",") if card]
    with suppress(OSError, subprocess.SubprocessError):
        query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        return subprocess.check_output(query, text=True, timeout=60).split()
    return []


@cache
def _claim_card(locks: Path) -> FileLock | None:
    """Workers number themselves by locks that they hold until they end, and take cards in turn."""
    if len(cards := _visible_cards()) < 2:
        return None
    for number in itertools.count():
        with suppress(Timeout):
            (lock := FileLock(locks / f"worker{number}.lock")).acquire(timeout=0)
            os.environ["CUDA_VISIBLE_DEVICES"] = cards[number % len(cards)]
            break
    return lock
