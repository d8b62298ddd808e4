"""What each component does to the shares, as a table and in words."""

import numpy as np
import pandas as pd

from svmc.geometry import Floats
from svmc.results.findings import Finding, words
from svmc.results.findings.flows import SURE, Flows
from svmc.results.findings.subsample import Subsample, axis_names, subsample
from svmc.results.fit import Fit


def table(fit: Fit) -> pd.DataFrame:
    """A row for each component and part.

    `change` is the part's net gain for each unit of share that changes hands, from -1 to 1 and
    averaged over the component's starting points; `low` and `high` bound its 95% interval.
    `rises` and `falls` are the fractions of those points at which the sign is 95% sure. `finding`
    is "raises", "lowers" or "unclear"; or "spare" or "nearly uniform", with no numbers.
    """
    seen, frames = subsample(fit), []
    for k in range(fit.model.K):
        flows = Flows.of(seen, [k])
        flow, weight, net = flows.change, flows.weight, flows.net
        low, high = np.quantile(net, [0.025, 0.975], axis=0)
        rises, falls = (
            np.average((sign * flow > 0).mean(axis=0) >= SURE, axis=0, weights=weight)
            for sign in (1, -1)
        )
        numbers = {"change": net.mean(0), "low": low, "high": high, "rises": rises, "falls": falls}
        frame = pd.DataFrame({"component": k, "part": axis_names(fit.data)})
        doubt = seen.doubt(k)
        frame["finding"] = doubt or np.select([low > 0, high < 0], ["raises", "lowers"], "unclear")
        frames.append(frame.assign(**dict.fromkeys(numbers, np.nan) if doubt else numbers))
    return pd.concat(frames, ignore_index=True)


def describe(fit: Fit) -> list[Finding]:
    """Describe each component, as it is in the heaviest mode."""
    seen, every = subsample(fit), range(fit.model.K)
    return [Finding(_component(seen, k), None if seen.doubt(k) else k) for k in every]


def _component(seen: Subsample, k: int) -> list[str]:
    subject = f"Component {k} ({_size(seen.weight[k].mean(axis=1))})"
    if doubt := seen.doubt(k):
        reason = "It may hold almost no moves" if seen.spare[k] else "Its moves go every way"
        return [f"{subject} is {doubt}.", f"{reason}, so its direction is no finding."]
    flows = Flows.of(seen, [k])
    overall = flows.course()
    said = [f"{subject} {words.direction(flows, overall)}."]
    if overall is not None:
        chance = "over 99%" if overall.probability > 0.99 else f"{overall.probability:.0%}"
        said.append(
            f"As an average over its starting points this is {chance} sure, "
            f"and it is the likely direction at {overall.extent:.0%} of them."
        )
    said += words.regions(flows) + words.where_common(flows, seen.weight[k])
    return said + words.tightness(seen, k)


def _size(weight: Floats) -> str:
    low, high = np.quantile(weight, [0.025, 0.975])
    if low > 0.9999:
        return "all moves"
    return f"{weight.mean():.0%} of moves, 95% interval {100 * low:.0f} to {high:.0%}"
