"""A sweep's comparison: printed, as CSV and as a report."""

from typing import TYPE_CHECKING

import pandas as pd

import svmc
from svmc.cli import outputs, ranking
from svmc.cli.folder import Folder
from svmc.cli.process import log
from svmc.support.errors import InputError

if TYPE_CHECKING:
    from svmc.results.fit import Fit


def compare(root: Folder, *, report: bool, quiet_about: tuple[Folder, ...] = ()) -> None:
    """Rank the jobs below `root`. The caller names those in `quiet_about` itself."""
    if not (jobs := root.jobs()):
        hint = " It is one run: give the folder above it." if root.is_run() else ""
        raise InputError(f"There are no runs in the folders below {root.path}.{hint}")
    summaries = {job.path.name: summary for job in jobs if (summary := job.summary())}
    troubles = {job: job.trouble() for job in jobs if job.path.name not in summaries}
    if not summaries:
        raise InputError("\n  ".join([f"No job in {root.path} has finished.", *troubles.values()]))
    named = [trouble for job, trouble in troubles.items() if job not in quiet_about]
    table, overall, notes = ranking.rank(summaries)
    for group, rows in table.groupby("group"):
        result = ranking.Result.of(summaries[rows["name"].iloc[0]])
        shown = rows[["settings", *result.figures, "status", "seconds", "name"]]
        text = shown.to_string(index=False, float_format=_rounded, na_rep="-")
        log.info("\n%s: %s\n%s", group, result.method, text)
        for settings, cautions in rows.loc[rows["cautions"] != "", ["settings", "cautions"]].values:
            log.info("%s: %s", settings, cautions)
    if len(overall):
        log.info("\n%s", overall.to_string(index=False, float_format="{:.3f}".format))
    log.info("\n%s", "\n".join(notes + named))

    with root.locked(wait=True):
        require_free(root, report=report, overall=len(overall) > 0)
        outputs.write_table(root.path / "comparison.csv", table)
        if len(overall):
            outputs.write_table(root.path / "overall.csv", overall)
        else:
            outputs.remove(root.path / "overall.csv")
        if report:
            from svmc.plots.report import sweep_page

            best, missing = _best(root, table, summaries)
            notes = [*notes, *troubles.values(), *missing]
            outputs.write(root.report, sweep_page(table, notes=notes, best=best))
            log.info("Wrote %s", root.report)


def require_free(root: Folder, *, report: bool, overall: bool = False) -> None:
    written = {"comparison.csv": True, "overall.csv": overall, "report.html": report}
    outputs.require_free(root.path / name for name, is_written in written.items() if is_written)


def _rounded(value: float) -> str:
    return f"{value:.3g}" if 0 < abs(value) < 10 else f"{value:.1f}"


def _best(
    root: Folder, table: pd.DataFrame, summaries: dict[str, dict]
) -> tuple["Fit | None", list[str]]:
    """The fit of the one winner, if there is one; or why it cannot be opened."""
    name = table["name"].iloc[0]
    if table["group"].nunique() > 1 or pd.isna(ranking.Result.of(summaries[name]).merit):
        return None, []
    try:
        (fit := svmc.load(Folder(root.path / name).posterior)).require_current()
        return fit, []
    except InputError as error:
        log.warning("%s", note := f"The best model's findings are left out. {error}")
        return None, [note]
