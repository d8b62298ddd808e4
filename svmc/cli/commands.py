"""The commands. Each takes the words that follow its name."""

import re
from pathlib import Path

import yaml

from svmc.cli import job, sources
from svmc.cli.config import Config, compose
from svmc.cli.folder import Folder
from svmc.data.messages import suggestion
from svmc.errors import InputError

SWEEP = ("-m", "--multirun")


def fit(words: list[str]) -> None:
    flags, words = _flags(words, *SWEEP, "--cfg")
    launcher = [word for word in words if re.match(r"[+~]*hydra[./]", word)]
    sweeping = not flags.isdisjoint(SWEEP)
    if launcher and not sweeping:
        raise InputError(f"{launcher[0]} applies to sweeps. Add -m, which works for one job too.")
    words = [word for word in words if word not in launcher]
    if "--cfg" in flags:
        configs = compose("fit", [word for word in words if word != "job"], sweeping)
        print(yaml.safe_dump_all(configs, sort_keys=False, allow_unicode=True), end="")
    else:
        _fit_one(compose("fit", words)[0])


def _fit_one(config: Config) -> None:
    data = sources.split(config["data"])
    job.build_model(config)
    path = _output(config, Path("runs", job.folder_name(config)))
    if not Folder(path).is_run() and Folder(path).jobs():
        raise InputError(f"{path} holds a sweep. Add -m to join it, or choose another output.")
    job.run(job.Job.of(config, data, path), in_sweep=False)


def _flags(words: list[str], *known: str) -> tuple[set[str], list[str]]:
    """The flags, wherever they stand, and the other words."""
    flags = [word for word in words if word.startswith("-")]
    for flag in flags:
        if flag not in known:
            hint = suggestion(flag, [*known, "--help"])
            raise InputError(f"There is no option {flag}.{hint} Settings are written key=value.")
    return set(flags), [word for word in words if word not in flags]


def _output(config: Config, default: Path = Path()) -> Path:
    return default if config["output"] is None else Path(str(config["output"])).expanduser()
