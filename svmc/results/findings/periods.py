"""What a fitted Flow says, in points of share: what lasts, and what was unusual."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from svmc.data.history import History
from svmc.digits import two_digits
from svmc.geometry import Floats
from svmc.gp.process import Params
from svmc.models.flow.density import arrive
from svmc.models.flow.memory import COUNT_NOISE
from svmc.models.posterior import Posterior
from svmc.results.findings.words import against_expectation

DRAWS, REPEATS = 100, 4  # of the parameters, and of the moves for each
SURE = 0.95
NOTABLE = 0.25  # a part's change, beside the largest
UNUSUAL = 2.0  # a period's departure, beside the median one
NAMED = 3  # periods, units, or parts on each side


class Changes(NamedTuple):
    """Expected changes of share, in points. None includes the pull that count noise seems to be."""

    by_period: Float[np.ndarray, "draw T P"]  # the average over the units
    shock: Float[np.ndarray, "draw T P"]  # the part of that which is the period's own
    expected: Float[np.ndarray, "P n"]  # for each row
    lasting: Float[np.ndarray, "P n"]  # the same, without the period's own part
    surprise: Float[np.ndarray, "P n"]  # how many scales a move lay from its mean


def _one_draw(params: Params, key: Array, posterior: Posterior) -> Changes:
    """Changes are averages of simulated moves, so that they count parts that enter and vanish."""
    observed, fields = posterior.observed, posterior.fields(params)
    (s, seen), T = observed[:2], len(params["shock"])
    calm = observed.terms._replace(past=observed.terms.past.at[COUNT_NOISE].set(0))

    def change(shock: Array) -> Array:
        step = posterior.mixture(params | {"shock": shock}, fields).given(calm, observed.unit)
        ends = jax.lax.map(lambda key: arrive(*step.sample(key, s)), jax.random.split(key, REPEATS))
        return 100 * (jnp.mean(ends**2, axis=0) - s**2)

    def by_period(points: Array) -> Array:
        totals = jnp.sum((points * seen.real).reshape(len(s), T, -1), axis=-1)
        return (totals / jnp.maximum(seen.real.reshape(T, -1).sum(axis=-1), 1)).T

    whole, lasting = jax.lax.map(change, jnp.stack([params["shock"], 0 * params["shock"]]))
    step = posterior.mixture(params, fields).given(observed.terms, observed.unit)
    misses = seen.inside * (seen.v - step.tangent_mean(seen.face)) / jnp.exp(step.log_scale)
    nearest = jnp.linalg.norm(misses, axis=1, keepdims=True).argmin(axis=0, keepdims=True)
    surprise = jnp.abs(jnp.take_along_axis(misses, nearest, axis=0)[0])
    return Changes(by_period(whole), by_period(whole - lasting), whole, lasting, surprise)  # type: ignore[arg-type]


def over_draws(draws: Params, posterior: Posterior) -> Changes:
    keys = jax.random.split(jax.random.key(0), len(draws["shock"]))
    each = jax.lax.map(lambda own: _one_draw(*own, posterior), (draws, keys))  # type: ignore[call-arg]
    return Changes(*each[:2], *(x.mean(axis=0) for x in each[2:]))


def paragraphs(history: History, found: Changes) -> list[list[str]]:
    observed = history.real.any(axis=1)
    if observed.sum() == 1:
        return [_one_period(history, found.by_period[:, observed][:, 0]), _units(history, found)]
    weights = history.real.sum(axis=1)
    lasting = np.average(found.by_period - found.shock, axis=1, weights=weights)
    return [_lasting(history, lasting), _periods(history, found.shock), _units(history, found)]


def _movement(history: History, draws: Floats) -> str:
    """The parts that surely and notably gain and lose, from draws (draw, part); or nothing."""
    mean = draws.mean(axis=0)
    clear = ((draws * mean > 0).mean(axis=0) >= SURE) & (abs(mean) > NOTABLE * abs(mean).max())
    named = [j for j in np.argsort(-abs(mean))[: 2 * NAMED] if clear[j]]
    words = []
    for j in sorted(named, key=lambda j: -mean[j]):
        low, high = np.quantile(np.sign(mean[j]) * draws[:, j], [0.05, 0.95])
        verb, size = "gains" if mean[j] > 0 else "loses", two_digits(abs(mean[j]))
        words.append(
            f"“{history.parts[j]}” {verb} {size} points ({two_digits(low)} to {two_digits(high)})"
        )
    return ", ".join(words)


def _one_period(history: History, draws: Floats) -> list[str]:
    said = _movement(history, draws) or "no part surely gains or loses"
    return [
        f"In the average unit, {said}.",
        "Brackets are 90% intervals. Two periods cannot tell how much of this will last.",
    ]


def _lasting(history: History, draws: Floats) -> list[str]:
    if not (said := _movement(history, draws)):
        return ["No lasting trend stands out from the ups and downs of single periods."]
    return [
        f"What lasts: in a usual step of the average unit, {said}.",
        "Brackets are 90% intervals.",
    ]


def _periods(history: History, shock: Floats) -> list[str]:
    size = np.abs(shock.mean(axis=0)).sum(axis=1)
    usual = np.median(size[history.real.any(axis=1)])
    said = {t: _movement(history, shock[:, t]) for t in np.argsort(-size)[:NAMED]}
    if not (unusual := [t for t, words in said.items() if words and size[t] > UNUSUAL * usual]):
        shift = two_digits(usual / 2)
        return [f"No period stands out: a usual one shifts {shift} points off the trend."]
    names = ", ".join(str(history.periods[t + 1]) for t in unusual)
    details = [f"In {history.periods[t + 1]}, beyond the trend, {said[t]}." for t in unusual]
    return [f"Unusual periods: {names}.", *details]


def _units(history: History, found: Changes) -> list[str]:
    """The most surprising move of each of a few units."""
    ends = np.take_along_axis(history.shares[1:], history.movers[..., None], axis=1)
    change = 100 * (ends.reshape(history.locations.shape) - history.locations)
    worst: dict[str, str] = {}
    for row in np.argsort(-np.linalg.norm(found.surprise, axis=0))[: min(len(history), 100)]:
        t, unit = row // history.movers.shape[1], str(history.units[history.movers.flat[row]])
        if len(worst) < NAMED and unit not in worst and history.real.flat[row]:
            j = int(np.argmax(found.surprise[:, row]))
            miss = against_expectation(history.parts[j], change[row, j], found.expected[j, row])
            when = f" in {history.periods[t + 1]}" if len(history.movers) > 1 else ""
            worst[unit] = f"For “{unit}”{when}, {miss}."
    names = ", ".join(f"“{unit}”" for unit in worst)
    return [f"Units that moved least as expected, for their usual pace: {names}.", *worst.values()]
