"""The distribution of a whole move, as the tangent vector v at the root shares s, with v.s = 0.

A row may be unchanged, and a part at 0 may stay there: those are probabilities. The other parts
move by a mixture of Student-t distributions, each with a scale for each part and more spread along
its mean. A part that leaves 0 can only rise, so its coordinate is taken as a log.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.nn import softplus
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from svmc.gp.kernels import AnyArray
from svmc.models.flow.memory import Terms
from svmc.models.posterior import Quantities

NEAR_ZERO = 1e-30


class Outcome(NamedTuple):
    """Moves v from s, with what the density asks of them. All but the first three are 0 or 1."""

    s: Float[AnyArray, "P n"]
    v: Float[AnyArray, "P n"]
    log_entry: Float[AnyArray, "P n"]  # log v for a part that leaves 0, and else 0
    inside: Float[AnyArray, "P n"]  # the part is above 0, in a row that moves
    entering: Float[AnyArray, "P n"]
    staying: Float[AnyArray, "P n"]
    unchanged: Float[AnyArray, " n"]
    changed: Float[AnyArray, " n"]  # a vertex is neither: it is unchanged if its zeros all stay
    dimension: Float[AnyArray, "P n"]  # which of 0 to P - 1 the move has

    @classmethod
    def of(cls, s: AnyArray, v: AnyArray, real: AnyArray | bool = True) -> Self:
        xp, zero = v.__array_namespace__(), s == 0
        moves = real & xp.any(v != 0, axis=0)
        vertex, entering = xp.sum(~zero, axis=0) == 1, moves & zero & (v > 0)
        inside = moves & ~zero
        dimension = xp.maximum(xp.sum(inside | entering, axis=0) - 1, 0)
        indicators = (
            inside,
            entering,
            real & (moves | vertex) & zero & ~entering,
            real & ~moves & ~vertex,
            moves & ~vertex,
            xp.arange(len(s))[:, None] == dimension,
        )
        log_entry = xp.log(xp.where(entering, v, 1))
        return cls(s, v, log_entry, *(x.astype(v.dtype) for x in indicators))


class Observed(NamedTuple):
    outcome: Outcome
    real: Float[AnyArray, " n"]  # 0 for a row that only fills its period out
    unit: Float[AnyArray, "P 1"]  # each part's typical move
    terms: Terms


class Step(NamedTuple):
    """Given each row's start and past."""

    log_weight: Float[Array, "K n"]
    mean: Float[Array, "K P n"]  # of which only the tangent part counts
    log_scale: Float[Array, "K P n"]
    along: Float[Array, "K 1 1"]  # the further spread along the mean, as a multiple of it
    freedom: Float[Array, "K 1"]
    entry_spread: Float[Array, ""]  # of the log of a part that leaves 0
    stays_zero: Float[Array, "P n"]  # log odds
    unchanged: Float[Array, " n"]

    def tangent_mean(self, s: Array) -> Float[Array, "K P n"]:
        return self.mean - s * jnp.sum(self.mean * s, axis=1, keepdims=True)

    def log_joint(self, seen: Outcome) -> Float[Array, "K n"]:
        zeros = _bernoulli(seen.staying, seen.entering, self.stays_zero).sum(axis=0)
        rest = _bernoulli(seen.unchanged, seen.changed, self.unchanged)
        return self.log_weight + zeros + rest + self._log_density(seen)

    def _log_density(self, seen: Outcome) -> Float[Array, "K n"]:
        """Of the parts that are above 0 at either end, conditioned on v.s = 0."""
        mean, scale = self.tangent_mean(seen.s), jnp.exp(self.log_scale)
        inverse = seen.inside / scale
        risen = seen.entering * (seen.log_entry - self.log_scale) / self.entry_spread
        residual = (seen.v - mean) * inverse + risen
        stretch = self.along * mean * inverse
        length = 1 + jnp.sum(stretch**2, axis=1)
        squared = jnp.sum(residual**2, axis=1) - jnp.sum(stretch * residual, axis=1) ** 2 / length

        entries = seen.log_entry.sum(axis=0) + seen.entering.sum(axis=0) * jnp.log(
            self.entry_spread
        )
        radial_variance = jnp.sum((seen.s * scale) ** 2, axis=1)
        log_volume = jnp.sum(seen.inside * self.log_scale, axis=1) + entries
        log_volume += (1 - seen.dimension[0]) * jnp.log(length / radial_variance) / 2

        nu, d = self.freedom, jnp.arange(len(seen.s), dtype=scale.dtype)
        log_peak = gammaln((nu + d) / 2) - gammaln(nu / 2) - d * jnp.log(nu * jnp.pi) / 2
        peak, power = jnp.matmul(
            jnp.stack([log_peak, (nu + d) / 2]), seen.dimension, precision="highest"
        )
        return peak - log_volume - power * jnp.log1p(jnp.maximum(squared, 0) / nu)

    def sample(self, key: Array, s: Array) -> Float[Array, "P n"]:
        """A move v for each row."""
        keys, dtype = jax.random.split(key, 6), self.mean.dtype
        (K, P, n), zero = self.mean.shape, s == 0
        own = jnp.arange(K)[:, None] == jax.random.categorical(keys[0], self.log_weight, axis=0)
        mean, scale, along, nu = (
            jnp.sum(own[:, None] * x, axis=0)
            for x in (
                self.tangent_mean(s),
                jnp.exp(self.log_scale),
                self.along,
                self.freedom[..., None],
            )
        )
        shock = jax.random.normal(keys[1], (P + 1, n), dtype)
        shock *= jnp.sqrt(nu / jax.random.chisquare(keys[2], nu, dtype=dtype))
        free, pull = scale * shock[:P], scale**2 * s
        error = free - pull * jnp.sum(s * free, axis=0) / jnp.sum(s * pull, axis=0)
        risen = scale * jnp.exp(jnp.clip(self.entry_spread * shock[:P], -30, 30))
        stays = jax.random.bernoulli(keys[3], jax.nn.sigmoid(self.stays_zero))
        v = jnp.where(zero, ~stays * risen, mean * (1 + along * shock[P]) + error)
        vertex = jnp.sum(~zero, axis=0) == 1
        still = jax.random.bernoulli(keys[4], jax.nn.sigmoid(self.unchanged))
        return jnp.where(jnp.where(vertex, ~zero, still), 0, v)


def _bernoulli(yes: Array, no: Array, log_odds: Array) -> Array:
    return yes * log_odds - (yes + no) * softplus(log_odds)


def tangent(s: AnyArray, end: AnyArray) -> Float[AnyArray, "P n"]:
    """The vector at s whose direction and length are those of the arc to `end`."""
    xp, chord = s.__array_namespace__(), end - s
    length = xp.sqrt(xp.sum(chord**2, axis=0))
    toward = chord + s * length**2 / 2
    arc = 2 * xp.asin(length / 2)
    return xp.where(length > 1e-12, toward * arc / xp.sin(xp.maximum(arc, NEAR_ZERO)), 0)


def arrive(s: Array, v: Array) -> Float[Array, "P n"]:
    """The root shares after a move. A part that it would take below 0 stops there."""
    length = jnp.sqrt(jnp.sum(v**2, axis=0))
    arc = jnp.minimum(length, jnp.pi / 2)
    end = jnp.maximum(jnp.cos(arc) * s + jnp.sin(arc) * v / jnp.maximum(length, NEAR_ZERO), 0)
    return jnp.where(length > 0, end / jnp.sqrt(jnp.sum(end**2, axis=0)), s)


class Moves(NamedTuple):
    """The mixture, before a unit's own past is added. Means and scales are in typical moves."""

    logit: Float[Array, "K n"]
    drift: Float[Array, "K P n"]  # lasting, for each step
    shift: Float[Array, "K P n"]  # that of the period, and of the other parts' past
    log_scale: Float[Array, "K P n"]
    past: Float[Array, "K terms"]  # the coefficients of each kind of `Terms`
    unrest: Float[Array, "K terms"]
    absence: Float[Array, " terms"]
    rest: Float[Array, " terms"]
    zero_level: Float[Array, "P n"]
    gap_power: Float[Array, " 2"]  # by which the drift and the scale grow with a move's duration
    along: Float[Array, " K"]
    freedom: Float[Array, " K"]
    entry_spread: Float[Array, ""]

    def given(self, terms: Terms, unit: Array) -> Step:
        def summed(coefficients: Array, values: Array) -> Array:
            """Vector by vector, which needs no transposed copy of the terms."""
            if coefficients.ndim > 1:
                return jnp.stack([summed(own, values) for own in coefficients])
            flat = jnp.matmul(coefficients, values.reshape(len(values), -1), precision="highest")
            return flat.reshape(values.shape[1:])

        steps, widening = (
            jnp.exp(self.gap_power[0] * terms.log_gap),
            self.gap_power[1] * terms.log_gap,
        )
        unrest = summed(self.unrest, terms.unrest)
        return Step(
            log_weight=jax.nn.log_softmax(self.logit, axis=0),
            mean=unit * (steps * self.drift + self.shift + summed(self.past, terms.past)),
            log_scale=jnp.log(unit) + self.log_scale + unrest + widening,
            along=self.along[:, None, None],
            freedom=self.freedom[:, None],
            entry_spread=self.entry_spread,
            stays_zero=self.zero_level + summed(self.absence, terms.absence),
            unchanged=summed(self.rest, terms.rest),
        )

    def log_joint(self, observed: Observed) -> Float[Array, "K n"]:
        return self.given(observed.terms, observed.unit).log_joint(observed.outcome)

    def replicate(self, key: Array, observed: Observed) -> Observed:
        """New moves, from the same starts and pasts."""
        s = observed.outcome.s
        v = self.given(observed.terms, observed.unit).sample(key, s)
        return observed._replace(outcome=Outcome.of(s, v, observed.real > 0))

    def describe(self) -> Quantities:
        return {
            "weight": jax.nn.softmax(self.logit, axis=0),
            "mean": (self.drift + self.shift).mT,
            "drift": self.drift.mT,
            "log_scale": self.log_scale.mT,
            "past": self.past[:, None],
            "unrest": self.unrest[:, None],
            "along": self.along[:, None],
            "freedom": self.freedom[:, None],
        }
