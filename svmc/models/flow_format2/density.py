"""The distribution of a whole move from the root shares s.

Which parts are 0 at its end is a matter of probabilities. Those that vanish take s to a face of the
simplex, and the move is a tangent vector v there, with v.s = 0. It may be exactly 0. Otherwise it
has a mixture of Student-t distributions, each with a scale for each part and more spread along its
mean. A part that leaves 0 can only rise, so its coordinate is taken as a log.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.nn import softplus
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from svmc.gp.kernels import AnyArray
from svmc.models.flow_format2.memory import Terms

NEAR_ZERO = 1e-30


def summed(coefficients: Array, terms: Array) -> Array:
    """Over the first axis of `terms`, vector by vector, which needs no transposed copy of them."""
    if coefficients.ndim > 1:
        return jnp.stack([summed(own, terms) for own in coefficients])
    flat = jnp.matmul(coefficients, terms.reshape(len(terms), -1), precision="highest")
    return flat.reshape(terms.shape[1:])


class Outcome(NamedTuple):
    """Moves v from a face, with what the density asks of them. From `gone` on, all are 0 or 1."""

    face: Float[AnyArray, "P n"]
    v: Float[AnyArray, "P n"]
    log_entry: Float[AnyArray, "P n"]  # log v for a part that leaves 0, and else 0
    gone: Float[AnyArray, "P n"]  # the part is 0 at the end
    inside: Float[AnyArray, "P n"]  # it is above 0 at both ends, in a row that has a density
    entering: Float[AnyArray, "P n"]
    unchanged: Float[AnyArray, " n"]
    changed: Float[AnyArray, " n"]  # a row is neither if its zeros settle the matter
    dimension: Float[AnyArray, "P n"]  # which of 0 to P - 1 the density has
    real: Float[AnyArray, " n"]  # 0 for a row that only fills its period out

    @classmethod
    def of(cls, face: AnyArray, v: AnyArray, real: AnyArray | bool = True) -> Self:
        """If every part vanishes, the face is 0, and only which parts enter is counted."""
        xp, zero = v.__array_namespace__(), face == 0
        kept, moves = xp.sum(~zero, axis=0), xp.any(v != 0, axis=0)
        dense = real & moves & (kept > 0)
        inside, entering = dense & ~zero, dense & zero & (v > 0)
        may_rest = real & (kept > 1) & ~xp.any(entering, axis=0)
        dimension = xp.maximum(xp.sum(inside | entering, axis=0) - 1, 0)
        indicators = (
            real & zero & (v == 0),
            inside,
            entering,
            may_rest & ~moves,
            may_rest & moves,
            xp.arange(len(face))[:, None] == dimension,
            real & (kept >= 0),
        )
        face = xp.where(kept > 0, face, 1)  # which keeps an unused logarithm finite
        log_entry = xp.log(xp.where(entering, v, 1))
        return cls(face, v, log_entry, *(x.astype(v.dtype) for x in indicators))


class Observed(NamedTuple):
    s: Float[AnyArray, "P n"]
    outcome: Outcome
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
    gone: Float[Array, "P n"]  # log odds
    unchanged: Float[Array, " n"]

    def tangent_mean(self, s: Array) -> Float[Array, "K P n"]:
        return self.mean - s * jnp.sum(self.mean * s, axis=1, keepdims=True)

    def log_joint(self, seen: Outcome) -> Float[Array, "K n"]:
        all_gone = -softplus(-self.gone).sum(axis=0)  # a log probability, of what is ruled out
        zeros = all_gone - jnp.sum((1 - seen.gone) * self.gone, axis=0)
        zeros -= jnp.log(-jnp.expm1(jnp.minimum(all_gone, -NEAR_ZERO)))
        rest = seen.unchanged * self.unchanged
        rest -= (seen.unchanged + seen.changed) * softplus(self.unchanged)
        return self.log_weight + seen.real * zeros + rest + self._log_density(seen)

    def _log_density(self, seen: Outcome) -> Float[Array, "K n"]:
        """Of the parts that are above 0 at either end, conditioned on v.s = 0."""
        mean, scale = self.tangent_mean(seen.face), jnp.exp(self.log_scale)
        inverse = seen.inside / scale
        risen = seen.entering * (seen.log_entry - self.log_scale) / self.entry_spread
        residual = (seen.v - mean) * inverse + risen
        stretch = self.along * mean * inverse
        length = 1 + jnp.sum(stretch**2, axis=1)
        squared = jnp.sum(residual**2, axis=1) - jnp.sum(stretch * residual, axis=1) ** 2 / length

        entries = seen.log_entry.sum(axis=0) + seen.entering.sum(axis=0) * jnp.log(
            self.entry_spread
        )
        radial_variance = jnp.sum((seen.face * scale) ** 2, axis=1)
        log_volume = jnp.sum(seen.inside * self.log_scale, axis=1) + entries
        log_volume += (1 - seen.dimension[0]) * jnp.log(length / radial_variance) / 2

        nu, d = self.freedom, jnp.arange(len(seen.face), dtype=scale.dtype)
        log_peak = gammaln((nu + d) / 2) - gammaln(nu / 2) - d * jnp.log(nu * jnp.pi) / 2
        peak, power = summed(log_peak, seen.dimension), (nu + summed(d, seen.dimension)) / 2
        return peak - log_volume - power * jnp.log1p(jnp.maximum(squared, 0) / nu)

    def sample(self, key: Array, s: Array) -> tuple[Float[Array, "P n"], Float[Array, "P n"]]:
        """A face and a move from it, for each row."""
        zeros_key, rest_key, move_key = jax.random.split(key, 3)
        gone = self.sample_zeros(zeros_key)
        face, entering = on_face(s, ~gone), (s == 0) & ~gone

        within, risen = self.sample_move(move_key, face)
        rests = jax.random.bernoulli(rest_key, jax.nn.sigmoid(self.unchanged)) & ~entering.any(
            axis=0
        )
        moving = (face > 0) & (jnp.sum(face > 0, axis=0) > 1) & ~rests
        return face, jnp.where(moving, within, entering * risen)

    def sample_zeros(self, key: Array) -> Array:
        """Given that some part stays above 0: the first that does, and then the later ones."""
        first_key, later_key = jax.random.split(key)
        log_gone, parts = -softplus(-self.gone), jnp.arange(len(self.gone))[:, None]
        first = jax.random.categorical(first_key, log_gone.cumsum(axis=0) - self.gone, axis=0)
        later = jax.random.bernoulli(later_key, jnp.exp(log_gone))
        return (parts < first) | ((parts > first) & later)

    def sample_move(self, key: Array, face: Array) -> tuple[Array, Array]:
        """Each part's coordinate if it is on the face, and if it enters."""
        (K, P, n), dtype = self.mean.shape, self.mean.dtype
        label_key, normal_key, tail_key = jax.random.split(key, 3)
        own = jnp.arange(K)[:, None] == jax.random.categorical(label_key, self.log_weight, axis=0)
        each = (
            self.tangent_mean(face),
            jnp.exp(self.log_scale),
            self.along,
            self.freedom[..., None],
        )
        mean, scale, along, nu = (jnp.sum(own[:, None] * x, axis=0) for x in each)
        shock = jax.random.normal(normal_key, (P + 1, n), dtype)
        shock *= jnp.sqrt(nu / jax.random.chisquare(tail_key, nu, dtype=dtype))
        free, pull = scale * shock[:P], scale**2 * face
        radial = jnp.sum(face * free, axis=0) / jnp.maximum(jnp.sum(face * pull, axis=0), NEAR_ZERO)
        risen = scale * jnp.exp(jnp.clip(self.entry_spread * shock[:P], -30, 30))
        return mean * (1 + along * shock[P]) + free - pull * radial, risen


def on_face(s: AnyArray, kept: AnyArray) -> Float[AnyArray, "P n"]:
    """The root shares of the parts that are kept, among themselves."""
    xp = kept.__array_namespace__()
    length = xp.sqrt(xp.sum((s * kept) ** 2, axis=0))
    return xp.where(xp.all(kept | (s == 0), axis=0), s, s * kept / xp.maximum(length, NEAR_ZERO))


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
        steps = jnp.exp(self.gap_power[0] * terms.log_gap)
        widening = self.gap_power[1] * terms.log_gap
        unrest = summed(self.unrest, terms.unrest)
        return Step(
            log_weight=jax.nn.log_softmax(self.logit, axis=0),
            mean=unit * (steps * self.drift + self.shift + summed(self.past, terms.past)),
            log_scale=jnp.log(unit) + self.log_scale + unrest + widening,
            along=self.along[:, None, None],
            freedom=self.freedom[:, None],
            entry_spread=self.entry_spread,
            gone=self.zero_level + summed(self.absence, terms.absence),
            unchanged=summed(self.rest, terms.rest),
        )

    def log_joint(self, observed: Observed) -> Float[Array, "K n"]:
        return self.given(observed.terms, observed.unit).log_joint(observed.outcome)
