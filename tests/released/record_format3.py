"""Save fits and run folders with the release of format 3, and the numbers that it gives for them.

Run it with that release's svmc, from the project's folder:
`python tests/released/record_format3.py tests/released/format3.zip`.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import record
import record_format2

import svmc
from experiments.cases import small_panel, small_side_table, three_clusters
from svmc.cli import main

SHORT = record_format2.SHORT
TABLE = ["data.path=panel.csv", "data.unit=unit", "data.period=year"]
TABLE += [f"sampler.{key}={value}" for key, value in SHORT.items()]
JOIN = ["path=side.csv", "period=year", "name=name", "place=[lat,lon]", "groups=[region]"]
JOIN += ["covariates=[income]", "known_ahead=[price]"]
COMMANDS = {
    "forecast": ["forecast", *TABLE, *(f"data.join.{word}" for word in JOIN), "origins=1"],
    "run": ["fit", *TABLE, "data.start=2000", "data.end=2002", "model=svma", "model.K=2"],
}


def numbers(fit):
    """What a user can read off a fit. A Flow nowcasts from the rows in reported.csv."""
    if isinstance(fit.model, svmc.IVM):
        return record_format2.modes_numbers(fit)
    if not isinstance(fit.model, svmc.Flow):
        return record.numbers(fit)
    nowcast = fit.nowcast("reported.csv", draws=8, seed=1)
    totals = fit.forecast(draws=8, seed=1).total("region")
    more = {"nowcast": nowcast.draws.values.tolist(), "totals": totals.draws.values.tolist()}
    return record_format2.flow_numbers(fit) | more


def save():
    table = small_panel(periods=6)
    last = table["year"] == table["year"].max()
    table[~last].to_csv("panel.csv", index=False)
    table[last].head(8).to_csv("reported.csv", index=False)
    small_side_table().to_csv("side.csv", index=False)
    for name, words in COMMANDS.items():
        assert main([*words, f"output={name}"]) == 0
    kernel = svmc.SquaredExponential(0.25, 0.5)
    data = svmc.simulate(svmc.SvMc(2, kernel), 33)
    svmc.fit(svmc.SvMc(2, kernel), data, checkpoint="checkpoint.npz", **SHORT).save("svmc.nc")
    svmc.fit(svmc.SvM(kernel.learned()), data, **SHORT).save("learned.nc")
    several = svmc.fit(svmc.IVM(2), three_clusters()[0])
    assert several.status == "several modes"
    several.save("modes.nc")

    fits = {path.as_posix(): svmc.load(path) for path in sorted(Path().rglob("*.nc"))}
    found = {
        path: {"numbers": numbers(fit), "words": record_format2.words(fit)}
        for path, fit in fits.items()
    }
    Path("numbers.json").write_text(json.dumps(found))
    for path in [*Path().rglob("run.log"), *Path().rglob(".lock"), *Path().rglob("report.html")]:
        path.unlink()


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        save()
        shutil.make_archive(str(archive.with_suffix("")), "zip", folder)
