"""The commands. Each takes the words that follow its name."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import yaml

import svmc
from svmc.cli import (
    comparison,
    job,
    nowcasting,
    outputs,
    phasing,
    predictions,
    running,
    sources,
    sweep,
    tables,
    targets,
)
from svmc.cli.config import LAUNCHER_WORD, Config, compose
from svmc.cli.folder import Folder
from svmc.cli.process import log
from svmc.support.errors import InputError
from svmc.support.messages import listing, quote, suggestion

if TYPE_CHECKING:
    from svmc.results.fit import Fit

SWEEP = ("-m", "--multirun")
FIRST_ROWS = 10


def fit(words: list[str]) -> None:
    _run("fit", words)


def forecast(words: list[str]) -> None:
    _run("forecast", words)


def phases(words: list[str]) -> None:
    """With -m, each combination of settings gets its own phases, in a folder below the output."""
    flags, words = _flags(words, *SWEEP, "--cfg")
    launcher = [word for word in words if LAUNCHER_WORD.match(word)]
    words = [word for word in words if word not in launcher]
    configs = compose("phases", words, sweep=not flags.isdisjoint(SWEEP))
    if "--cfg" in flags:
        return _show(configs)
    for config in configs:
        root = _output(config, Path("runs", "phases"))
        phasing.run(
            config, Folder(root / job.folder_name(config) if configs[1:] else root), launcher
        )


def _show(configs: list[Config]) -> None:
    print(yaml.safe_dump_all(configs, sort_keys=False, allow_unicode=True), end="")


def _run(command: str, words: list[str]) -> None:
    flags, words = _flags(words, *SWEEP, "--cfg")
    launcher = [word for word in words if LAUNCHER_WORD.match(word)]
    sweeping = not flags.isdisjoint(SWEEP)
    if launcher and not sweeping:
        raise InputError(f"{launcher[0]} applies to sweeps. Add -m, which works for one job too.")
    words = [word for word in words if word not in launcher]
    if "--cfg" in flags:
        _show(compose(command, [word for word in words if word != "job"], sweeping))
    elif sweeping:
        _fit_many(compose(command, words, sweep=True), launcher)
    else:
        _fit_one(compose(command, words)[0])


def read(words: list[str]) -> None:
    config = compose("read", _flags(words)[1])[0]
    if config["data"]["name"] == "simulated":
        raise InputError("data=simulated has no table to read. `svmc simulate` writes one.")
    path = None if config["output"] is None else _output_file(config, Path("panel.csv"))
    panel, _ = sources.read(config["data"])
    table = panel.to_frame()
    log.info("%r\n%s", panel, table.head(FIRST_ROWS).to_string(index=False, max_cols=12))
    if len(panel.periods) > 1:
        step, (following,) = panel.calendar.step_in_words, panel.next_periods(1)
        log.info("The usual step is %s, and the next period is %s.", step, quote(following))
    if path is not None:
        outputs.write_table(path, table)


def extract(words: list[str]) -> None:
    config = compose("extract", _flags(words)[1])[0]
    path = _output_file(config, Path("moves.csv"))
    outputs.write_table(path, tables.of_moves(sources.load(config["data"]).moves))


def simulate(words: list[str]) -> None:
    config = compose("simulate", _flags(words)[1])[0]
    if config["data"]["name"] != "simulated":
        raise InputError(f"simulate makes its own data: leave out data={config['data']['name']}.")
    moves = sources.simulated(job.build_model(config), config["data"]).moves
    outputs.write_table(_output_file(config, Path("simulated.csv")), tables.as_panel(moves))


def compare(words: list[str]) -> None:
    comparison.compare(_folder("compare", words)[0], report=False)


def report(words: list[str]) -> None:
    folder = _folder("report", words)[0]
    if folder.is_run():
        running.write_report(folder, _load(folder), folder.config() or {})
        log.info("Wrote %s", folder.report)
    elif (folder.path / phasing.TABLE).exists():
        phasing.rebuild(folder)
    else:
        comparison.compare(folder, report=True)


def predict(words: list[str]) -> None:
    folder, words = _folder("predict", words, keys=True)
    config = compose("predict", words)[0]
    path, fitted = _output_file(config, folder.path / "predictions.csv"), _load(folder)
    if not isinstance(fitted.model, svmc.DirectionModel):
        raise InputError(
            f"{folder.path} holds a {type(fitted.model).__name__}, and predict is for models of "
            "directions. `svmc forecast` writes a Flow's predictions, and Fit.evaluate others."
        )
    if fitted.data.parts is None:
        raise InputError(f"The fit in {folder.path} is not of compositions. Use Fit.predict.")
    if config["data"]["path"] is None:
        locations = fitted.data.locations
        keys = pd.DataFrame({"unit": getattr(fitted.data, "units", range(len(locations)))})
    else:
        keys, locations = predictions.read_locations(config["data"], fitted)
    log.info("%s", "\n".join([f"Parts: {listing(fitted.data.parts)}.", fitted.verdict]))
    outputs.write_table(path, predictions.predict(fitted, keys, locations))


def nowcast(words: list[str]) -> None:
    run, words = _folder("nowcast", words, keys=True)
    config = compose("nowcast", words)[0]
    output = Folder(_output(config, run.path / "nowcast"))
    reported = nowcasting.reported_file(config, output)
    nowcasting.nowcast(_load(run), run, reported, output, config)


def _fit_many(configs: list[Config], launcher: list[str]) -> None:
    if len(roots := {_output(config, Path("runs", "sweep")) for config in configs}) > 1:
        raise InputError("A sweep needs one output. Each job gets its own folder below it.")
    root = Folder(roots.pop())
    comparison.require_free(root, report=configs[0]["report"])
    failed = sweep.sweep(configs, root.path, launcher)
    if len(failed) < len(configs):
        comparison.compare(root, report=configs[0]["report"], quiet_about=tuple(failed))
    if failed:
        lead = f"{len(failed)} of {len(configs)} jobs in {root.path} did not finish."
        raise InputError("\n  ".join([lead, *(each.trouble() for each in failed)]))


def _fit_one(config: Config) -> None:
    data = sources.for_job(config)
    path = _output(config, Path("runs", job.folder_name(config)))
    if not Folder(path).is_run() and Folder(path).jobs():
        raise InputError(f"{path} holds a sweep. Add -m to join it, or choose another output.")
    running.run(job.Job.of(config, data, path), in_sweep=False)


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


def _output_file(config: Config, default: Path) -> Path:
    path = _output(config, default)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give output a file, such as {path / default.name}.")
    outputs.refuse_inputs([path], config)
    return path


def _folder(command: str, words: list[str], keys: bool = False) -> tuple[Folder, list[str]]:
    """The folder among the words, and the others. Any `model._target_` is imported."""
    words = _flags(words)[1]
    for word in [word for word in words if word.startswith(f"{targets.KEY}=")]:
        for target in word.partition("=")[2].split(","):
            targets.model_class(target)
        words.remove(word)
    named = [word for word in words if "=" not in word or os.path.isdir(word)]
    if not named or (len(words) > 1 and not keys):
        raise InputError(f"Give one folder, as in `svmc {command} runs/mine`. Quote any spaces.")
    if not (path := Path(named[0]).expanduser()).is_dir():
        nearest = suggestion(path.name, (each.name for each in path.parent.glob("*/")))
        raise InputError(f"There is no folder {named[0]!r}.{nearest}")
    words.remove(named[0])
    return Folder(path), words


def _load(folder: Folder) -> "Fit":
    if not folder.posterior.exists():
        if folder.is_run():
            raise InputError(folder.trouble())
        hint = " Give the folder of one of its jobs." if folder.jobs() else ""
        raise InputError(f"{folder.path} holds no posterior.nc.{hint}")
    (fit := svmc.load(folder.posterior)).require_current()
    return fit
