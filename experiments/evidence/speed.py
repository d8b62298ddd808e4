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
SEEDS = 1  # of the data. Each takes about a quarter of an hour.
CASES = [{"name": name, "seed": seed} for seed in range(SEEDS) for name in TITLES]


def measure(_: Path, name: str, seed: int) -> list[dict]:
    """The peer has JAX's fused sums, which svmc turns off, except on E, where they slow it."""
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    ours = in_fresh_process(timed_fits.ours, name, seed)
    os.environ["XLA_FLAGS"] = f"{FLAG}={'-' if name == 'E' else '+'}reduce"
    peer = in_fresh_process(timed_fits.peer, name, seed)
    return [ours | {f"peer {key}": x for key, x in peer.items()}]


def passages(rows: pd.DataFrame) -> dict[str, str]:
    def ratio(time: str) -> pd.Series:
        return rows["ess"] / rows[time] / (rows["peer ess"] / rows[f"peer {time}"])

    rows = rows.assign(whole=ratio("seconds"), alone=ratio("sampling"))
    medians = rows.groupby("name", sort=False).median(numeric_only=True)

    def cost(who: str) -> pd.Series:
        seconds, ess = medians[f"{who}seconds"], medians[f"{who}ess"]
        return seconds.map("{:.0f} s, ".format) + ess.map("{:,.0f}".format)

    columns = {
        "Case": pd.Series(TITLES),
        "svmc: time, ESS": cost(""),
        "nutpie: time, ESS": cost("peer "),
        "Whole fit": medians["whole"],
        "Sampling alone": medians["alone"],
    }
    small, large = medians.loc[SMALL], medians.loc["E"]
    return {
        "speed": markdown(pd.DataFrame(columns), "{:.1f}")
        + f"\nThe geometric mean of A to D is {gmean(small['whole']):.1f}. Of svmc's {len(rows)} "
        f"fits, {sum(rows['status'] == 'converged')} converged.",
        "speed in brief": f"On two cores and from a cold start, four small cases of SvM-c take "
        f"{small['seconds'].min():.0f} to {small['seconds'].max():.0f} seconds. That is "
        f"{gmean(small['whole']):.1f} times the effective draws a second of nutpie, as a geometric "
        f"mean, and {small['whole'].min():.1f} times on the weakest case.\nA fit of 20,000 moves "
        f"takes {large['seconds']:.0f} seconds, at {large['whole']:.1f} times nutpie's rate.",
    }
