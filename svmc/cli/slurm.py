"""What a sweep needs to know of Slurm, beyond what submitit does.

Import this only for Slurm: importing submitit resets the log handlers.
"""

import re
import subprocess
import time
from pathlib import Path

from submitit import SlurmJob
from submitit.slurm.slurm import SlurmInfoWatcher

DEFAULT_ARRAY_SIZE = 1001
QUEUE_INTERVAL = 20  # seconds between two looks at the queue for a job that sacct does not know
# States that submitit takes for the end of a job, though the job will go on.
_INTERIM = re.compile(
    "SUSPENDED|STOPPED|CONFIGURING|RESIZING|SIGNALING|STAGE_OUT|SPECIAL_EXIT|REQUEUE|RESV_DEL_HOLD"
)


class _PatientWatcher(SlurmInfoWatcher):
    next_look = 0.0
    ended: frozenset[str] = frozenset()

    def is_done(self, job_id: str, mode: str = "standard") -> bool:
        done, state = super().is_done(job_id, mode), self.get_state(job_id, "cache")
        if state == "UNKNOWN" and time.monotonic() > self.next_look:  # as without accounting
            self.next_look = time.monotonic() + QUEUE_INTERVAL
            if _has_left_the_queue(job_id):
                self.ended = self.ended | {job_id}
        return job_id in self.ended or (done and not _INTERIM.match(state))


def _has_left_the_queue(job_id: str) -> bool:
    """A controller that does not answer says nothing of the job."""
    try:
        words = ["squeue", "--noheader", f"--jobs={job_id}"]
        asked = subprocess.run(words, capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return False
    return "Invalid job id" in asked.stderr if asked.returncode else not asked.stdout.strip()


def outwait_suspensions() -> None:
    """Make every wait for a job last until that job has really ended."""
    SlurmJob.watcher = _PatientWatcher(delay_s=600)


def largest_array() -> int:
    """How many jobs this cluster takes in one array."""
    try:
        config = subprocess.check_output(
            ["scontrol", "show", "config"], text=True, stderr=subprocess.DEVNULL, timeout=60
        )
    except (OSError, subprocess.SubprocessError):
        return DEFAULT_ARRAY_SIZE
    limits = re.findall(r"(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", config)
    # A limit of 0 forbids arrays, and a single job is not sent as one.
    return max(1, min(map(int, limits), default=DEFAULT_ARRAY_SIZE))


def submitted(folder: str) -> set[str]:
    """The ids of the jobs whose files are in `folder`, which may have submitit's % patterns."""
    paths = Path(folder.partition("%")[0]).rglob("[0-9]*_submitted.pkl")
    return {path.name.removesuffix("_submitted.pkl") for path in paths}


def wait(folder: str, ids: set[str]) -> None:
    for job_id in ids:
        SlurmJob(folder, job_id).wait()
