"""A run's folder, and what state it is in.

`config.yaml` says whose folder it is. `posterior.nc` is written as soon as the fit is done, and
`summary.json` then marks the run as finished. Tables and the report are made from those two.
"""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml
from filelock import FileLock, Timeout

from svmc.cli import outputs
from svmc.cli.config import Config, canonical, flatten
from svmc.support.errors import InputError
from svmc.support.files import PARTIAL, write_text

if TYPE_CHECKING:
    from svmc.results.fit import Fit

HEADER = "# The settings of an svmc run.\n"
# The keys that say what is shown of a forecast, and the files that depend on them.
SHOWN, SHOWING = ("units", "seats", "worth"), ("report.html", "seats.csv")
INCIDENTAL = ("output", "report", "overwrite", *SHOWN)  # keys that cannot change a fit
# The keys that a job adds to its settings, and what it means when one differs.
DERIVED = {
    "data_hash": "other data",
    "data_fingerprint": "other data",
    "model_checksum": "another definition of the model",
    "model_version": "an earlier version of the model",
}
STATE = ("config.yaml", "posterior.nc", "summary.json", "run.log", "error.txt")
FORECAST_TABLES = ("forecast.csv", "totals.csv", "amounts.csv", "chances.csv", "seats.csv")
NOWCAST = (*FORECAST_TABLES, "updates.csv", "report.html")
# All that commands make from a fit, in their default places. It goes when the fit does.
RESULTS = (
    *NOWCAST,
    *("backtest.csv", "memberships.csv", "predictions.csv"),
    *(f"nowcast/{name}" for name in NOWCAST),
)
CHECKPOINTS = f"checkpoint-{'[0-9a-f]' * 8}*.npz"


def identity(config: Config) -> Config:
    """Return what decides a result. The data count by their content, wherever they came from."""
    flat = flatten({key: value for key, value in config.items() if key != "data"})
    return {key: flat[key] for key in sorted(flat) if key not in INCIDENTAL}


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

    def checkpoints(self) -> list[Path]:
        return list(self.path.glob(CHECKPOINTS))

    def config(self) -> Config | None:
        """Return the settings that svmc wrote here, if they can be read."""
        with suppress(OSError, ValueError, yaml.YAMLError):
            text = (self.path / "config.yaml").read_text("utf-8")
            if text.startswith(HEADER) and "data_hash" in (config := yaml.safe_load(text) or {}):
                return config
        return None

    def summary(self) -> Config | None:
        """Return the summary of a finished run whose files are whole."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads((self.path / "summary.json").read_bytes())
            if summary["posterior_bytes"] == self.posterior.stat().st_size:
                return summary
        return None

    def damaged(self) -> bool:
        return (self.path / "summary.json").exists() and not self.summary()

    def trouble(self) -> str:
        """Give the run's name, and why it has no summary."""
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
        """Return a number that grows whenever a job starts here."""
        return self.log.stat().st_size if self.log.exists() else 0

    def is_run(self) -> bool:
        return self.posterior.exists() or self.config() is not None

    def jobs(self) -> list["Folder"]:
        """Return the runs directly below this folder."""
        return [job for path in sorted(self.path.glob("*/")) if (job := Folder(path)).is_run()]

    def require_free(self) -> None:
        """Until a folder is a run's, any file with one of a run's names is the user's."""
        if self.config() is None:
            for path in [*(self.path / name for name in STATE), *self.checkpoints()]:
                if path.exists():
                    raise outputs.not_ours(path)

    def write_config(self, config: Config) -> None:
        text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
        write_text(self.path / "config.yaml", HEADER + text)

    def store_fit(self, fit: "Fit", config: Config) -> None:
        """An earlier result stays whole until the new draws are on disk, and then goes whole."""
        fit.save(staged := self.path / f".posterior.nc{PARTIAL}")
        (self.path / "summary.json").unlink(missing_ok=True)
        for name in RESULTS:
            outputs.remove(self.path / name)
        self.posterior.unlink(missing_ok=True)
        self.write_config(config)
        staged.replace(self.posterior)

    def finish(self, summary: Config) -> None:
        summary = {"posterior_bytes": self.posterior.stat().st_size} | summary
        write_text(self.path / "summary.json", json.dumps(_finite(summary), indent=2) + "\n")

    @contextmanager
    def locked(self, *, wait: bool) -> Iterator[None]:
        """Keep other processes out. The lock ends with its process, however that ends."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / ".svmc.lock", timeout=-1 if wait else 0)
        try:
            lock.acquire(poll_interval=0.5)
        except Timeout:
            raise InputError(
                f"Another svmc process is working in {self.path}. Wait, or choose another output."
            ) from None
        try:
            for path in self.path.glob(f".*{PARTIAL}"):
                path.unlink(missing_ok=True)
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
