"""Many jobs, of which any may fail."""

import pickle
import shutil
import traceback
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from svmc.cli import job, running, sources
from svmc.cli.config import Config, canonical
from svmc.cli.folder import Folder
from svmc.cli.job import Job
from svmc.cli.launcher import Launcher
from svmc.cli.process import exit_on_signals, log
from svmc.support.errors import InputError
from svmc.support.messages import counted

DIED = "A process of it died, perhaps for lack of memory or time."


@dataclass(frozen=True)
class StoredJobs:
    """Jobs in a file each. Every worker is sent this, and loads its own job alone."""

    path: Path
    count: int

    @staticmethod
    def of(jobs: list[Job]) -> "StoredJobs":
        path = jobs[0].folder.path.with_name(f".jobs-{uuid.uuid4().hex}")
        path.mkdir()
        for number, each in enumerate(jobs):
            (path / f"{number}.pkl").write_bytes(pickle.dumps(each))
        return StoredJobs(path, len(jobs))

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, number: int) -> Job:
        return pickle.loads((self.path / f"{number}.pkl").read_bytes())

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)


def sweep(configs: list[Config], root: Path, hydra_words: Sequence[str]) -> list[Folder]:
    """Run the jobs that have not finished, and return the folders of those that still have not."""
    launcher = Launcher(root, hydra_words)
    if Folder(root).is_run():
        raise InputError(f"{root} holds a single run. Choose another output for a sweep.")
    for config in configs:
        launcher.allotment.applied_to(config["sampler"])
    jobs, refused = _plan(configs, root)
    finished = [each.is_finished() for each in jobs]
    pending = [
        each for each, done in zip(jobs, finished, strict=True) if not done or each.results_due()
    ]
    log.info("%s, %d already finished.", counted(len(configs), "job"), sum(finished))
    for config, folder, reason in refused:
        _announce(config | {"data_hash": None}, folder)
        folder.fail(reason)
    for each in pending:
        _announce(each.config, each.folder)
    # A worker's directory need not be this one.
    placed = [
        each._replace(folder=Folder(each.folder.path.absolute()), allotment=launcher.allotment)
        for each in pending
    ]
    size = launcher.most_at_once()
    for start in range(0, len(placed), size):
        _launch(placed[start : start + size], launcher)
    return [each.folder for each in pending if not _has_succeeded(each)] + [
        each[1] for each in refused
    ]


def _has_succeeded(job: Job) -> bool:
    return job.is_finished() and not job.folder.error.exists()


def _plan(configs: list[Config], root: Path) -> tuple[list[Job], list[tuple[Config, Folder, str]]]:
    """Return the jobs, and those with a mistake in them. Each table is read once, here."""
    splits: dict[str, sources.Split | str] = {}
    jobs, refused = [], []
    for config in configs:
        if (key := canonical(config["data"])) not in splits:
            try:
                splits[key] = sources.for_job(config)
            except InputError as error:
                splits[key] = str(error)
        data, path = splits[key], root / job.folder_name(config)
        Folder(path).require_free()
        try:
            if isinstance(data, str):
                raise InputError(data)
            jobs.append(Job.of(config, data, path))
        except InputError as error:
            refused.append((config, Folder(path), str(error)))
    if not jobs:
        raise InputError(refused[0][2])
    for each in jobs:
        each.check_folder()
    return jobs, refused


def _announce(config: Config, folder: Folder) -> None:
    """Give a job its folder, so that `compare` can name it even if it never starts."""
    folder.error.unlink(missing_ok=True)
    if not folder.is_run():
        folder.write_config(config)


def _launch(jobs: list[Job], launcher: Launcher) -> None:
    """A worker that dies can take the others with it. Each suspect then gets a launch alone."""
    if not jobs:
        return
    before = [each.folder.activity() for each in jobs]
    stored = StoredJobs.of(jobs)
    error = launcher.launch(partial(_work, stored), len(jobs))
    stored.remove()  # not if this process is stopped, since Slurm's jobs then go on
    if error is None:
        return
    started = [each.folder.activity() != old for each, old in zip(jobs, before, strict=True)]
    if not any(started):
        raise InputError(f"The launcher started no job: {error}")
    ended = [x.folder.error.exists() or (x.is_finished() and not x.results_due()) for x in jobs]
    left = [i for i, has_ended in enumerate(ended) if not has_ended]
    if len(jobs) == 1 or launcher.slurm:  # there, each job has a process to itself
        for i in left:
            jobs[i].folder.fail(DIED)
        return
    log.warning("A worker died. Starting the jobs that it interrupted again, one at a time.")
    for i in left:
        if started[i]:
            _launch([jobs[i]], launcher)
    _launch([jobs[i] for i in left if not started[i]], launcher)


def _work(jobs: StoredJobs, number: int) -> None:
    """What a worker runs. A failure goes into the job's folder, and no further."""
    ours = jobs[number]
    folder = ours.folder
    ours.allotment.take(ours.config["sampler"], locks=jobs.path)
    if not ours.processes.is_first:
        # The first process meets the same mistakes, and reports them.
        with suppress(InputError), exit_on_signals():
            running.assist(ours)
        return
    try:
        with exit_on_signals():
            running.run(ours, in_sweep=True)
    except (InputError, OSError) as error:
        folder.fail(str(error))
    except Exception as error:
        folder.fail(f"{error!r}. The traceback is in {folder.log.name}.")
        folder.note(traceback.format_exc())
    outcome = "finished" if _has_succeeded(ours) else "failed"
    with suppress(OSError):
        print(f"[{number + 1}/{len(jobs)}] {folder.path.name} {outcome}", flush=True)
