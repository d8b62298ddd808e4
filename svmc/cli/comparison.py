"""A sweep's comparison: printed, as CSV and as a report."""

import svmc
from svmc.cli import forecasting, ranking, tables
from svmc.cli.folder import Folder
from svmc.cli.process import cache_compilations, log
from svmc.errors import InputError

SHOWN = ["settings", "elpd", "se", "elpd_diff", "se_diff", "joint", "status", "seconds", "name"]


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
    if all("backtest" in summary for summary in summaries.values()):
        _compare_forecasts(root, summaries, named, list(troubles.values()) if report else None)
        return
    table, overall, notes = ranking.rank(summaries)
    for group, rows in table.groupby("group"):
        shown = rows[SHOWN].to_string(index=False, float_format="{:.1f}".format, na_rep="-")
        held_out = rows["n_test"].iloc[0]
        log.info(
            "\n%s: %s\n%s",
            group,
            f"{held_out} held-out moves" if held_out else "leave-one-out",
            shown,
        )
    if len(overall):
        log.info("\n%s", overall.to_string(index=False, float_format="{:.3f}".format))
    log.info("\n%s", "\n".join(notes + named))

    with root.locked(wait=True):
        tables.write(table, root.path / "comparison.csv")
        if len(overall):
            tables.write(overall, root.path / "overall.csv")
        else:
            root.remove("overall.csv")
        if report:
            from svmc.plots.report import write_sweep_report

            cache_compilations()
            one_winner = table["group"].nunique() == 1 and table["elpd"].notna().any()
            winner = Folder(root.path / table["name"].iloc[0])
            best = svmc.load(winner.posterior) if one_winner else None
            write_sweep_report(table, root.report, notes=[*notes, *troubles.values()], best=best)
            log.info("Wrote %s", root.report)


def _compare_forecasts(
    root: Folder, summaries: dict[str, dict], named: list[str], for_report: list[str] | None
) -> None:
    table = forecasting.rank(summaries)
    for group, rows in table.groupby("group"):
        shown = rows.drop(columns="group").to_string(
            index=False, float_format="{:.3g}".format, na_rep="-"
        )
        log.info("\n%s\n%s", group, shown)
    log.info("\n%s", "\n".join(named))
    with root.locked(wait=True):
        tables.write(table, root.path / "comparison.csv")
        if for_report is not None:
            from svmc.plots.report import write_forecast_sweep_report

            write_forecast_sweep_report(table, root.report, for_report)
            log.info("Wrote %s", root.report)
