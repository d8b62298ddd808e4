"""From a panel's history to the arrays that the model reads."""

from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jaxtyping import Float

from svmc.data.history import History
from svmc.gp.kernels import AnyArray
from svmc.models.flow.coordinates import arc_between
from svmc.models.flow_format2.density import Observed, Outcome, on_face
from svmc.models.flow_format2.memory import OWN_PAST, Memory, Terms, Yardstick, terms

START_AXES, PAST_AXES = 3, 12  # at most
SLOPE = 0.5  # a period's effect along a principal axis, beside that on all units alike
LEAST_MOVE = 0.05  # a part's typical move, beside that of the part that moves most


class Axes(NamedTuple):
    """Principal axes, scaled so that the first has a variance of at most 1."""

    centre: Float[AnyArray, "d 1"]
    loadings: Float[AnyArray, "axes d"]

    @classmethod
    def of(cls, x: Float[np.ndarray, "d n"], count: int, least_variance: float) -> Self:
        centre = x.mean(axis=1, keepdims=True)
        variances, vectors = np.linalg.eigh((x - centre) @ (x - centre).T / x.shape[1])
        axes = vectors.T[::-1][:count]
        signs = np.sign(axes @ np.sqrt(np.arange(2, len(x) + 2)))  # the same on any machine
        return cls(centre, signs[:, None] * axes / np.sqrt(max(variances[-1], least_variance)))

    def scores(self, x: AnyArray) -> Float[AnyArray, "axes n"]:
        return self.loadings @ (x - self.centre)


class Features(NamedTuple):
    """What the regressions see of a row."""

    start: Axes
    past: Axes

    def of_period(self, s: AnyArray) -> Float[AnyArray, "r n"]:
        xp = s.__array_namespace__()
        return xp.concat([xp.ones_like(s[:1]), SLOPE * self.start.scores(s)])

    def of_past(self, terms: Terms) -> Float[AnyArray, "r n"]:
        return self.past.scores(_own_past(terms))


def _own_past(terms: Terms) -> AnyArray:
    own = terms.past[OWN_PAST]
    return own.reshape(-1, own.shape[-1])


class Design(NamedTuple):
    observed: Observed
    features: Features
    typical: Yardstick
    memory: Memory  # after the last period


_designs: WeakKeyDictionary[History, Design] = WeakKeyDictionary()


def design(history: History) -> Design:
    if history not in _designs:
        _designs[history] = _design(history)
    return _designs[history]


def _design(history: History) -> Design:
    roots = np.nan_to_num(np.sqrt(history.shares)).mT
    size = history.amounts.sum(axis=-1) if history.counts else np.ones(history.present.shape)
    real, s = history.real.ravel(), np.sqrt(history.locations).T.copy()
    ends = np.hstack([roots[t + 1][:, units] for t, units in enumerate(history.movers)])
    ends = np.where(real, ends, s)
    face, v = on_face(s, ends > 0), arc_between(s, ends)
    move = np.abs(v).sum(axis=1) / np.maximum(np.count_nonzero(v, axis=1), 1)
    typical = Yardstick(
        move=np.maximum(move, LEAST_MOVE * move.max())[:, None],
        centre=np.sqrt(history.shares[history.present].mean(axis=0))[:, None],
        log_size=np.log(size[history.present]).mean(),
        counts=np.float64(history.counts),
    )

    memory, each = Memory.blank(*roots.shape[1:]), []
    for t, time in enumerate(history.time):
        if t:
            now = terms(memory, time, typical)
            each.append(Terms(*(x[..., history.movers[t - 1]] for x in now)))
        memory = memory.after(roots[t], size[t], time, history.present[t])
    rows = jax.tree.map(lambda *periods: np.concatenate(periods, axis=-1) * real, *each)
    past, unrest = (
        np.ptp(x[..., real], axis=-1).max(axis=1)[:, None, None] > 1e-9 for x in rows[:2]
    )
    typical = typical._replace(informed_past=1.0 * past, informed_unrest=1.0 * unrest)
    rows = rows._replace(past=past * rows.past, unrest=unrest * rows.unrest)
    features = Features(
        Axes.of(s[:, real], min(START_AXES, len(s) - 1), np.mean(typical.move**2)),
        Axes.of(_own_past(rows)[:, real], PAST_AXES, 1.0),
    )
    observed = Observed(s, Outcome.of(face, arc_between(face, ends), real), typical.move, rows)
    return Design(observed, features, typical, memory)
