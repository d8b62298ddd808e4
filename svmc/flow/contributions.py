"""How much of the fitted moves each joined column accounts for, in points of share."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy.stats import chi2

from svmc.flow.coordinates import Parts, on_sphere, total
from svmc.flow.side import CHANGE, MAP, VALUE, Numbers, SideBlock
from svmc.flow.simulator import AtRows, Simulator
from svmc.gp.process import Params
from svmc.support.digits import two_digits

MOST_ROWS = 2000  # on which contributions are measured
CHANCE = 0.001  # of a column of noise being called clear, were its coefficients not shrunk


class Contribution(NamedTuple):
    """What one column, or the map, adds to the lasting drift and the shocks together."""

    name: str
    kind: str
    points: float  # the share that it shifts between parts, in the average move
    clear: bool  # whether that stands out from its own uncertainty
    # Its mean effect on a move, under the condition in words: in a group, or of a higher number.
    effects: dict[str, Float[np.ndarray, "draw P"]]


def contributions(simulator: Simulator, draws: Params) -> list[Contribution]:
    """Return the contribution of each joined column, the largest first."""
    made, side = simulator.design, simulator.design.predictors.side
    T, width = made.grid.real.shape
    picks = np.arange(T * width).reshape(T, width)[:, :: -(-T * width // MOST_ROWS)].ravel()
    rows, real = jax.tree.map(lambda x: x[..., picks], made.rows), made.grid.real.ravel()[picks]
    features = np.vstack([rows.side.varying, side.fixed[:, rows.side.units]])[:, real]
    periods = np.count_nonzero(made.grid.real.any(axis=1))

    columns: dict[tuple[str, str], list[int]] = {}
    for number, block in enumerate(side.blocks):
        columns.setdefault((MAP if block.kind == MAP else block.name, block.kind), []).append(
            number
        )
    here = simulator.at(rows)
    whole, found = _mean_change(here, draws), []
    for (name, kind), numbers in columns.items():
        points = (whole - _mean_change(here, _without(simulator, draws, numbers)))[..., real]
        own = np.flatnonzero(np.isin(side.owners[: len(side.labels)], numbers))
        freedom = len(own) * (len(rows.level) - 1) * periods
        signal, noise = np.sum(points.mean(axis=0) ** 2), np.sum(points.var(axis=0))
        clear = bool(signal > noise * chi2.isf(CHANCE, freedom) / freedom)
        labels = [side.labels[i] for i in own]
        effects = _effects(side.blocks[numbers[0]], labels, features[own], points)
        size = float(np.abs(points.mean(axis=0)).sum(axis=0).mean() / 2)
        found.append(Contribution(name, kind, size, clear, effects))
    return sorted(found, key=lambda each: -each.points)


def _without(simulator: Simulator, draws: Params, numbers: list[int]) -> Params:
    """Return the draws with coefficients of 0 on these numbered blocks of the side table."""
    owners, zeroed = simulator.design.predictors.side.owners, {}
    for effect, blocks in simulator.blocks.items():
        is_kept = ~np.isin(owners[blocks.side_features], numbers)
        zeroed[effect] = draws[effect] * np.r_[np.ones(sum(blocks.own.values())), is_kept]
    return draws | zeroed


def _mean_change(here: AtRows, draws: Params) -> Parts:
    """Return the change of shares along the mean move, to first order."""
    step, start = here.step(draws), on_sphere(here.rows.start)
    mean = np.sum(np.exp(step.log_weight) * step.mean, axis=1)
    return 200 * start * (mean - start * total(mean * start))


def _effects(
    block: SideBlock, labels: list[str], features: np.ndarray, points: Parts
) -> dict[str, np.ndarray]:
    source = block.source
    if block.kind == MAP:
        return {}
    if not isinstance(source, Numbers):
        return {
            f"Where “{block.name}” is “{level}”": points[..., x > 0].mean(axis=-1)
            for level, x in zip(labels, features, strict=True)
            if x.max() > 0
        }
    rise, words = _round_rise(source)
    scale = dict(zip(source.labels, block.scale[:, 0], strict=True))
    raised = (VALUE, CHANGE) if source.column.known_ahead else (VALUE,)
    shift = np.array([rise * scale[label] * (label in raised) for label in labels])
    slopes = points @ np.linalg.pinv(features - features.mean(axis=1, keepdims=True))
    condition = f"When “{block.name}” rises by {words}"
    if not source.column.known_ahead:
        condition = f"Where “{block.name}” is {words} higher"
    return {condition: slopes @ shift}


def _round_rise(source: Numbers) -> tuple[float, str]:
    """Return a rise of about a standard deviation: in those, and in the covariate's own measure."""
    if source.in_logs:
        percent = float(f"{100 * np.expm1(source.spread):.2g}")
        return np.log1p(percent / 100) / source.spread, f"about {two_digits(percent)}%"
    rise = float(f"{source.spread:.2g}")
    return rise / source.spread, two_digits(rise)
