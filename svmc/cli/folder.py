"""A run's folder, and what state it is in.

`config.yaml` says whose folder it is. `summary.json` is written after `posterior.nc`, and marks
the run as finished.
"""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from svmc.cli import tables
from svmc.cli.config import Config, canonical, flatten, is_forecast
from svmc.errors import InputError
from svmc.files import write_text

HEADER = "# The settings of an svmc run.\n"
INCIDENTAL = ("output", "report", "overwrite", "units")  # keys that cannot change a result


def identity(config: Config) -> Config:
    """What decides a result. The data count by their hash, wherever they were read from."""
    flat = flatten({key: value for key, value in config.items() if key != "data"})
    return {key: flat[key] for key in sorted(flat) if key not in INCIDENTAL}


def tables_of(config: Config) -> tuple[str, ...]:
    forecasts = ("forecast.csv", "totals.csv", "backtest.csv")
    return forecasts if is_forecast(config) else ("memberships.csv",)


def digest(settings: Config) -> str:
    """Unset keys are left out, so that a new one renames nothing."""
    given = sorted((key, value) for key, value in settings.items() if value is not None)
    return hashlib.sha256(canonical(given).encode()).hexdigest()[:8]


@dataclass(frozen=True)
class Folder:
    path: Path

    @property
    def posterior(self) -> Path:
        return self.path / "posterior.nc"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def log(self) -> Path:
        return self.path / "run.log"

    @property
    def error(self) -> Path:
        return self.path / "error.txt"

    def checkpoint(self, config: Config) -> Path:
        return self.path / f"checkpoint-{digest(identity(config))}.npz"

    def config(self) -> Config | None:
        """The settings that svmc wrote here, if they can be read."""
        with suppress(OSError, ValueError, yaml.YAMLError):
            text = (self.path / "config.yaml").read_text("utf-8")
            if text.startswith(HEADER) and "data_hash" in (config := yaml.safe_load(text) or {}):
                return config
        return None

    def summary(self) -> Config | None:
        """The summary of a finished run whose files are whole."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads((self.path / "summary.json").read_bytes())
            if summary["posterior_bytes"] == self.posterior.stat().st_size:
                return summary
        return None

    def damaged(self) -> bool:
        return (self.path / "summary.json").exists() and not self.summary()

    def trouble(self) -> str:
        """The run's name, and why it has no summary."""
        name = self.path.name
        if self.error.exists():
            return f"{name} failed: {self.error.read_text('utf-8', 'replace').strip()}"
        if self.damaged():
            return f"{name} is damaged: summary.json or posterior.nc is cut off or missing."
        return f"{name} is unfinished: it is waiting, running or was stopped."

    def fail(self, reason: str) -> None:
        with suppress(InputError):  # a full disk may be the very reason
            write_text(self.error, f"{reason}\n")

    def note(self, *lines: str) -> None:
        """Add to the log, and print nothing."""
        with suppress(OSError), self.log.open("a", encoding="utf-8", errors="replace") as file:
            print(*lines, sep="\n", file=file)

    def activity(self) -> int:
        """A number that grows whenever a job starts here."""
        return self.log.stat().st_size if self.log.exists() else 0

    def is_run(self) -> bool:
        return self.posterior.exists() or self.config() is not None

    def jobs(self) -> list["Folder"]:
        """The runs directly below this folder."""
        return [job for path in sorted(self.path.glob("*/")) if (job := Folder(path)).is_run()]

    def conflict(self, config: Config) -> str | None:
        """What a run of `config` would destroy here, if anything."""
        work = [*self.path.glob("checkpoint-*.npz"), *self.path.glob("posterior.nc")]
        if (old := self.config()) is None:
            written = ("config.yaml", "summary.json", "report.html", *tables_of(config))
            work += [self.path / name for name in written]
            found = [path.name for path in work if path.exists()]
            return f"{', '.join(found)} but no readable settings of a run" if found else None
        theirs, ours = identity(old), identity(config)
        changes = [
            "other data" if key == "data_hash" else f"{key}={theirs.get(key)}, not {ours.get(key)}"
            for key in theirs | ours
            if theirs.get(key) != ours.get(key)
        ]
        return f"a run with {'; '.join(changes[:4])}" if work and changes else None

    def check(self, config: Config) -> bool:
        """Whether a run of `config` replaces something here, which needs `overwrite`."""
        if (conflict := self.conflict(config)) and not config["overwrite"]:
            raise InputError(
                f"{self.path} holds {conflict}. Choose another output, or add overwrite=true."
            )
        return conflict is not None

    def write_config(self, config: Config) -> None:
        text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
        write_text(self.path / "config.yaml", HEADER + text)

    def store(self, fit: Any, config: Config, summary: Config, results: dict[str, Any]) -> None:
        """Finish the run. An earlier result stays whole until the new draws are on disk."""
        staged = self.path / ".posterior.nc.partial"
        fit.save(staged)
        for path in (self.path / "summary.json", self.report, self.posterior):
            path.unlink(missing_ok=True)
        for name in tables_of(self.config() or config):
            self.remove(name)
        self.write_config(config)
        for name, table in results.items():
            tables.write(table, self.path / name)
        staged.replace(self.posterior)
        summary = {"posterior_bytes": self.posterior.stat().st_size} | summary
        write_text(self.path / "summary.json", json.dumps(_finite(summary), indent=2) + "\n")
        self.remove("checkpoint-*.npz")

    def remove(self, pattern: str) -> None:
        for path in self.path.glob(pattern):
            path.unlink(missing_ok=True)

    @contextmanager
    def locked(self, *, wait: bool) -> Iterator[None]:
        """Keep other processes out. The lock ends with its process, however that ends."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / ".lock", timeout=-1 if wait else 0)
        try:
            lock.acquire(poll_interval=0.5)
        except Timeout:
            raise InputError(
                f"Another svmc process is working in {self.path}. Wait, or choose another output."
            ) from None
        try:
            self.remove(".*.partial")
            yield
        finally:
            lock.release()


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
