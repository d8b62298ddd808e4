"""The files that commands write. A command replaces or removes only what svmc wrote.

Beside each file lies a hidden record of its checksum, so one that was edited counts as the user's.
"""

import hashlib
import io
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from svmc.cli.config import Config
from svmc.cli.process import log
from svmc.support.csv_files import write_csv
from svmc.support.errors import InputError
from svmc.support.files import write_text
from svmc.support.messages import counted

# A result that was saved or copied without its record is known by its first words.
BEGINNINGS = {
    "forecast.csv": rb"unit,(name,)?step,period,part,mean,low,high\n",
    "totals.csv": rb"by,group,step,period,part,mean,low,high\b",
    "backtest.csv": rb"origin,step,period,units,energy,energy_no_change,",
    "memberships.csv": rb"unit,(name,)?(membership_\d+,)+surprise,held_out\n",
    "predictions.csv": rb".*,component,weight,weight 2\.5%,weight 97\.5%,angle_1,",
    "comparison.csv": rb"name,group,settings,.*,data_hash\b",
    "overall.csv": rb"settings,periods,moves,elpd_per_move,",
    "report.html": rb"(?s)<!doctype html>.{,400}<title>"
    rb"(Which way the|Which model predicts|Where the shares|A fit of) ",
}


def inputs_of(config: Config) -> list[Path]:
    """Return the files that a command reads."""
    data = config.get("data", {})
    tables = [*path.values()] if isinstance(path := data.get("path"), dict) else [path]
    named = [*tables, data.get("join", {}).get("path"), config.get("reported")]
    return [path for each in named if each and (path := Path(str(each)).expanduser()).exists()]


def is_own(path: Path) -> bool:
    if not path.is_file() or path.is_symlink():
        return False
    content = path.read_bytes()
    if _record(path).is_file():
        return _checksum(content) in _record(path).read_bytes().split()
    return path.name in BEGINNINGS and bool(re.match(BEGINNINGS[path.name], content))


def refuse_inputs(paths: Iterable[Path], config: Config) -> None:
    for path in filter(Path.exists, paths):
        if any(map(path.samefile, inputs_of(config))):
            raise InputError(f"{path} is a table that is being read. Choose another output.")


def require_free(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.exists() and not is_own(path):
            raise not_ours(path)


def not_ours(path: Path) -> InputError:
    return InputError(
        f"{path} would be replaced, but svmc did not write it, or it has been edited since. Move "
        "it, or choose another output."
    )


def write(path: Path, text: str) -> None:
    """The record comes first, and has both checksums, so that a kill at any point does no harm."""
    contents = {text.encode(), *([path.read_bytes()] if path.is_file() else [])}
    if len(contents) > 1:
        require_free([path])
    write_text(_record(path), b"\n".join(sorted(map(_checksum, contents))).decode())
    write_text(path, text)


def write_table(path: Path, table: pd.DataFrame) -> None:
    buffer = io.StringIO()
    write_csv(table, buffer)
    write(path, buffer.getvalue())
    log.info("Wrote %s to %s", counted(len(table), "row"), path)


def remove(path: Path) -> None:
    if is_own(path):
        path.unlink()
        _record(path).unlink(missing_ok=True)


def _record(path: Path) -> Path:
    return path.with_name(f".{path.name}.svmc")


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
