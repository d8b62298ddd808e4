"""Whole fits beside nutpie's, each in a fresh process with no cache of compiled programs.

Each fit is followed at once by the peer's, since the speed of shared cores drifts.
"""

import os
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

from experiments import timed_fits
from experiments.common import in_fresh_process, markdown
from svmc.support.jax_faults import FLAG

TITLES = {
    "A": "A: the paper's simulation, 500 moves",
    "B": "B: 2,000 moves, K = 3",
    "C": "C: 2,000 moves, six parts",
    "D": "D: 500 moves, six parts, full rank",
    "SvM-a": "SvM-a on B's data",
    "Flow": "Flow on 200 units in 6 periods",
    "E": "E: B with 20,000 moves",
}
SMALL = ["A", "B", "C", "D"]
UNFUSED = "E, beside nutpie with JAX's fused sums off"
CASES = [{"name": name, "seed": seed} for seed in range(3) for name in TITLES]


def measure(_: Path, name: str, seed: int) -> list[dict]:
    """Importing svmc turns off JAX's fused sums. On E that makes the peer much faster too."""
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    ours = in_fresh_process(timed_fits.ours, name, seed)
    fusions = {TITLES[name]: "+reduce"} | ({UNFUSED: "-reduce"} if name == "E" else {})
    rows = []
    for title, fusion in fusions.items():
        os.environ["XLA_FLAGS"] = f"{FLAG}={fusion}"
        peer = in_fresh_process(timed_fits.peer, name, seed)
        rows.append({"title": title, **ours, **{f"peer {key}": x for key, x in peer.items()}})
    return rows


def passages(rows: pd.DataFrame) -> dict[str, str]:
    def ratio(time: str) -> pd.Series:
        return rows["ess"] / rows[time] / (rows["peer ess"] / rows[f"peer {time}"])

    rows = rows.assign(whole=ratio("seconds"), alone=ratio("sampling"))
    by_case = rows.groupby("title", sort=False)
    medians = by_case.median(numeric_only=True)

    def cost(who: str) -> pd.Series:
        seconds, ess = medians[f"{who}seconds"], medians[f"{who}ess"]
        return seconds.map("{:.0f} s, ".format) + ess.map("{:,.0f}".format)

    ratios = {
        "Whole fit": medians["whole"],
        "Weakest seed": by_case["whole"].min(),
        "Sampling alone": medians["alone"],
    }
    table = pd.DataFrame({"svmc: time, ESS": cost(""), "nutpie: time, ESS": cost("peer ")})
    table = table.assign(**{title: x.map("{:.1f}".format) for title, x in ratios.items()})
    small, large = medians.loc[[TITLES[name] for name in SMALL]], medians.loc[TITLES["E"]]
    fits = rows.drop_duplicates(["name", "seed"])
    return {
        "speed": markdown(table.rename_axis("Case").reset_index())
        + f"\nThe geometric mean of A to D is {gmean(small['whole']):.1f}. Of svmc's {len(fits)} "
        f"fits, {sum(fits['status'] == 'converged')} converged.",
        "speed in brief": f"On two cores and from a cold start, four small cases of SvM-c take "
        f"{small['seconds'].min():.0f} to {small['seconds'].max():.0f} seconds. That is "
        f"{gmean(small['whole']):.1f} times the effective draws a second of nutpie, as a geometric "
        f"mean, and {small['whole'].min():.1f} times on the weakest case.\nA fit of 20,000 moves "
        f"takes {large['seconds']:.0f} seconds, at {large['whole']:.1f} times nutpie's rate under "
        f"JAX's default flags, and {medians['whole'][UNFUSED]:.1f} times under the flag that svmc "
        "sets.",
    }
