"""A fit's score, beside that of a mixture that is the same everywhere."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from svmc.data import Directions
from svmc.inference.settings import Settings
from svmc.models import IVM
from svmc.results.directions import DirectionFit
from svmc.results.findings import start
from svmc.results.fit import Fit
from svmc.results.leave_one_out import MOST_UNRELIABLE, leave_one_out
from svmc.results.rows import RowFit
from svmc.results.scores import Score, standard_error
from svmc.support.digits import beside

CLEAR = 2  # standard errors


class Assessment(NamedTuple):
    """A fit's scores, as summary.json has them."""

    score: dict[str, Any]
    baseline: dict[str, Any] | None
    pointwise: list[float]


UNSCORED = Assessment(dict.fromkeys(("joint", "elpd", "se", "method", "unreliable")), None, [])


def assess(fit: Fit, train: Directions, test: Directions | tuple) -> Assessment:
    """Score the `test` moves, or else by leave-one-out. Only directions have a baseline."""
    if not len(test) and not isinstance(fit, RowFit):
        return UNSCORED

    def scored(each: Fit) -> tuple[Score, int]:
        if isinstance(each, RowFit) and not len(test):
            return leave_one_out(each)
        return each.score(test), 0

    (ours, unreliable), method = scored(fit), "hold-out" if len(test) else "leave-one-out"
    score: dict[str, Any] = {"joint": ours.joint, "elpd": ours.elpd, "se": ours.se}
    score |= {"unreliable": unreliable, "method": method}
    if not fit.scores_directions:
        return Assessment(score, None, ours.pointwise.tolist())
    theirs = ours
    if not isinstance(fit.model, IVM):
        theirs = scored(_baseline(fit.model.K, train, fit.device))[0]
    has_density = fit.has_density(test or train)
    score["without_density"] = int(np.sum(~has_density))
    lead = (ours.pointwise - theirs.pointwise)[has_density]
    baseline = {"model": f"IVM(K={fit.model.K})", "elpd": theirs.elpd, "se": theirs.se}
    baseline |= {"lead": float(lead.sum()), "lead_se": standard_error(lead)}
    baseline["start"] = start.role_of_the_start(train)
    return Assessment(score, baseline, ours.pointwise.tolist())


# The latest for each K and device, which the jobs of a sweep share.
_baselines: dict[tuple[int, str], Fit] = {}


def _baseline(K: int, train: Directions, device: str) -> Fit:
    """Fit the baseline with default settings, so that its modes are weighed like any other's."""
    if (K, device) not in _baselines or _baselines[K, device].data != train:
        _baselines[K, device] = DirectionFit.sample(IVM(K), train, Settings(device=device))
    return _baselines[K, device]


def in_words(score: Mapping[str, Any]) -> list[str]:
    """The main sentence is first. `score` also has `n_test`, or `n_train`, and any `baseline`."""
    elpd, se = (beside(score[key], score["se"]) for key in ("elpd", "se"))
    moves = score["n_test"] or score["n_train"]
    how = "On {:,} held-out moves" if score["n_test"] else "Leaving out each of {:,} moves"
    said = [f"{how.format(moves)}: elpd {elpd} (standard error {se}), where higher is better."]
    if baseline := score.get("baseline"):
        role = start.IN_WORDS.get(baseline.get("start"), [])[:1]  # which earlier formats lack
        said = [*role, *said, *_against(baseline["lead"], baseline["lead_se"] or np.inf)]
    if unreliable := score.get("unreliable"):
        remedy = ", so score with data.holdout=0.1" * (unreliable > MOST_UNRELIABLE * moves)
        said.append(f"Leave-one-out is unreliable for {unreliable:,} of the moves{remedy}.")
    return said


def _against(lead: float, error: float) -> list[str]:
    if lead == 0:
        return ["This model ignores the starting point."]
    gap = f"{beside(abs(lead), error)} {'less' if lead > 0 else 'more'}"
    gap += f" (standard error {beside(error, error)})"
    worse = ["So this model predicts worse than that."] * (lead < -CLEAR * error)
    return [f"A mixture that is the same everywhere scores {gap}.", *worse]
