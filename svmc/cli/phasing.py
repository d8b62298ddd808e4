"""`svmc phases`: a sweep with a job for each pair of successive periods, and then one page."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import svmc
from svmc.cli import job, outputs, sources, sweep
from svmc.cli.config import Config
from svmc.cli.folder import Folder
from svmc.cli.process import log
from svmc.support.errors import InputError

if TYPE_CHECKING:
    from svmc.change.phases import Phases

TABLE = "phases.csv"
RESULTS = (TABLE, "distances.csv", "components.csv")


def run(config: Config, root: Folder, launcher: list[str]) -> None:
    from svmc.change.phases import usable_pairs

    data = config["data"]
    if data["name"] == "simulated":
        raise InputError("data=simulated has only two periods. Try data=county_ages.")
    written = [root.path / name for name in RESULTS] + [root.report] * config["report"]
    outputs.refuse_inputs(written, config)
    outputs.require_free(written)
    ties = {name: data[name] for name in ("edges", "duplicates")}
    panel = sources.within_bounds(sources.read(data)[0], data)
    pairs, notes = usable_pairs(job.build_model(config), panel, config["count"], **ties)

    plain = {key: x for key, x in config.items() if key != "count"} | {"report": False}
    configs = [plain | {"data": data | {"start": first, "end": last}} for first, last in pairs]
    failed = sweep.sweep(configs, root.path, launcher)
    troubles = [each.trouble() for each in failed]
    folders = [Folder(root.path / job.folder_name(each)) for each in configs]
    if len(finished := [each for each in folders if each not in failed]) >= 2:
        count = config["count"] and min(config["count"], len(finished))
        _write(root, finished, count, notes + troubles, config["report"])
    if failed:
        lead = f"{len(failed)} of {len(configs)} pairs in {root.path} did not finish."
        raise InputError("\n  ".join([lead, *troubles]))


def rebuild(root: Folder) -> None:
    """Write the page again, from the jobs and the number of phases that the folder's table has."""
    table = pd.read_csv(root.path / TABLE, usecols=["phase", "name"], dtype={"name": str})
    folders = [Folder(root.path / name) for name in table["name"]]
    _write(root, folders, int(table["phase"].max()), [], report=True)


def _write(
    root: Folder, jobs: list[Folder], count: int | None, notes: list[str], report: bool
) -> None:
    from svmc.change.phases import Phases
    from svmc.plots import phases_page

    fits = {tuple((each.summary() or {})["periods"]): svmc.load(each.posterior) for each in jobs}
    found = Phases.of(fits, count, notes)  # type: ignore[arg-type]
    log.info("%s", "\n".join(found.findings()))
    tables = _tables(found, [each.path for each in jobs])
    page = phases_page.page(found) if report else None
    with root.locked(wait=True):
        for name, table in zip(RESULTS, tables, strict=True):
            outputs.write_table(root.path / name, table)
        if page is None:
            outputs.remove(root.report)
        else:
            outputs.write(root.report, page)
            log.info("Wrote %s", root.report)


def _tables(found: "Phases", jobs: list[Path]) -> list[pd.DataFrame]:
    table = found.table().assign(name=[path.name for path in jobs])
    weights = found.components().add_prefix("component_")
    return [table, found.distances.reset_index(), weights.reset_index()]
