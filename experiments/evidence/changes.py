"""Whether the start matters, contrasts and phases, where the truth is known; and a hard mode."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import svmc
from experiments import changes
from experiments.common import markdown, real_moves
from svmc.results.findings.start import MATTERS, role_of_the_start
from svmc.results.leave_one_out import leave_one_out

SIZES, DATA_SETS = (350, 1400), 30
ALIKE, TURNED, TURN = 40, 10, 30.0  # how many contrasts of each kind; and the turn in degrees
PANELS, SEEDS = 10, 5
PLANTED = {"returning": [0, 0, 40, 40, 130, 0], "none": [0] * 6}  # each pair's turn


def starts(folder: Path) -> Iterator[dict]:
    real = real_moves(folder, "la3")
    yield {"name": "Los Angeles", "size": len(real), "value": role_of_the_start(real) == MATTERS}
    usable = np.flatnonzero(real.locations.min(axis=1) > 0)
    for name, truth in changes.TRUTHS.items():
        for size, seed in np.ndindex(len(SIZES), DATA_SETS):
            rng = np.random.default_rng([size, seed])
            some = real.take(rng.choice(usable, SIZES[size]))
            moves = truth(rng, some.totals[:, 0].astype(int), np.log(some.locations))
            yield {"name": name, "size": SIZES[size], "value": role_of_the_start(moves) == MATTERS}


def contrasts(_: Path) -> Iterator[dict]:
    def fitted(seed: int, turn: float = 0.0) -> svmc.Fit:
        return svmc.fit(svmc.SvMa(), changes.sample_of_the_flow(seed, turn), progress=False)

    for number in range(ALIKE):
        first = fitted(3 * number)
        yield {"name": "alike", "value": svmc.contrast(first, fitted(3 * number + 1)).differ}
        if number < TURNED:
            table = svmc.contrast(first, fitted(3 * number + 2, TURN)).table()
            yield {"name": "turned", "value": table["clear"].any()}
            for is_inside in table["part 1"][table["clear"]] > changes.A_THIRD:
                yield {"name": "located", "value": is_inside}


def planted(_: Path) -> Iterator[dict]:
    for name, turns in PLANTED.items():
        for seed in range(PANELS):
            panel = svmc.read_panel(changes.phased_panel(seed, turns), unit="unit", period="year")
            found = svmc.phases(svmc.SvMa(), panel, progress=False).table()["phase"]
            yield {
                "name": name,
                "value": np.array_equal(found - 1, pd.factorize(np.array(turns))[0]),
            }


def hard_mode(folder: Path) -> Iterator[dict]:
    panel = svmc.read_panel(folder / "la_350_tracts.csv", unit="tract", period="year")
    for seed in range(SEEDS):
        model = svmc.SvMc(2, svmc.SquaredExponential(0.5, 0.5))
        fit = svmc.fit(model, panel.moves(1990, 2000), seed=seed, progress=False)
        yield {"name": fit.status, "value": leave_one_out(fit)[0].elpd}


STUDIES = {each.__name__: each for each in (planted, hard_mode, contrasts, starts)}
CASES = [{"study": name} for name in STUDIES]


def measure(folder: Path, study: str) -> list[dict]:
    return [row | {"value": float(row["value"])} for row in STUDIES[study](folder)]


def passages(rows: pd.DataFrame) -> dict[str, str]:
    tests, modes = (rows[rows["study"] == name] for name in ("starts", "hard_mode"))
    table = tests[1:].pivot_table("value", "name", "size", sort=False).rename_axis("Truth")
    table = table.rename(columns="{:,.0f} moves".format).reset_index()
    sums, means = (rows.groupby("name")["value"].agg(way) for way in ("sum", "mean"))
    scores = ", ".join(f"{value:.0f} ({name})" for name, value in modes[["name", "value"]].values)
    return {
        "starts": markdown(table, "{:.2f}")
        + f"\nOn Los Angeles itself it is {'' if sums['Los Angeles'] else 'not '}said to matter.",
        "changes": f"- Two samples of 500 moves from one flow `differ` {sums['alike']:.0f} times "
        f"in {ALIKE}. A turn of {TURN:.0f}° in a third of the simplex is found "
        f"{sums['turned']:.0f} times in {TURNED}, and {means['located']:.0%} of the clear "
        "locations lie in that third.\n"
        f"- Of {PANELS} panels of 280 units whose six pairs have three phases, one of which "
        f"returns, {sums['returning']:.0f} get the right partition. Of {PANELS} with one phase, "
        f"{sums['none']:.0f} do.",
        "hard mode": f"On {SEEDS} seeds the scores are {scores}.",
    }
