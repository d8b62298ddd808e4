"""From the parameters' values and the units' terms to the distribution of the next rows."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from svmc.flow.density import Outcome, Step
from svmc.flow.growth import Grown, Growth
from svmc.flow.randomness import RoughGenerator
from svmc.gp.kernels import AnyArray
from svmc.models.posterior import Quantities

LEAST_SCALE = 0.02  # of the typical growth, since totals that stay the same would drive it to 0


class GrowthInputs(NamedTuple):
    """For growth, what the first members of `Inputs` are for the shares."""

    drift_unit: Float[AnyArray, "... 1 n"]
    shock_unit: Float[AnyArray, "... 1 n"]
    log_scale: Float[AnyArray, "... 1 n"]


class Inputs(NamedTuple):
    """What the regressions know of each unit."""

    drift_unit: Float[AnyArray, "... P n"]  # the size of a drift of 1
    shock_unit: Float[AnyArray, "... P n"]  # and of a shock of 1
    log_scale: Float[AnyArray, "... P n"]  # before any term that is learned
    terms: dict[str, Float[AnyArray, "... term #P n"]]  # for each regression that is needed
    growth: GrowthInputs | None


class Observed(NamedTuple):
    outcome: Outcome
    inputs: Inputs
    grown: Grown | None


class GrowthEffects(NamedTuple):
    drift: Float[AnyArray, "... 1 1 #n"]
    shock: Float[AnyArray, "... 1 1 n"]
    log_scale: Float[AnyArray, "... 1 1 1"]
    freedom: Float[AnyArray, "... 1 1 1"]


class Effects(NamedTuple):
    """The parameters' values at each unit, before its terms are added."""

    logit: Float[AnyArray, "... K 1 #n"]
    drift: Float[AnyArray, "... K P n"]
    shock: Float[AnyArray, "... K P n"]
    log_scale: Float[AnyArray, "... K P #n"]
    along: Float[AnyArray, "... K 1 1"]
    freedom: Float[AnyArray, "... K 1 1"]
    zero_odds: Float[AnyArray, "... 1 P #n"] | None
    no_change_odds: Float[AnyArray, "... 1 1 1"] | None
    coefficients: dict[str, Float[AnyArray, "... #K term"]]
    growth: GrowthEffects | None = None

    def regression(self, name: str, terms: Float[AnyArray, "... term #P n"]) -> AnyArray:
        xp = self.drift.__array_namespace__()
        if not terms.size:
            return xp.zeros(terms.shape[-2:], terms.dtype)
        if terms.ndim == 3:  # flattening parts with rows would gather rows that are split
            return xp.tensordot(self.coefficients[name], terms, axes=1)
        sums = self.coefficients[name] @ terms.reshape(*terms.shape[:-2], -1)
        return sums.reshape(*sums.shape[:-1], *terms.shape[-2:])

    def given(self, inputs: Inputs) -> Step:
        def regression(name: str) -> AnyArray:
            return self.regression(name, inputs.terms[name])

        def odds(name: str, level: AnyArray) -> AnyArray:
            return None if level is None else (level + regression(name))[..., 0, :, :]

        drift_unit, shock_unit, log_scale = (x[..., None, :, :] for x in inputs[:3])
        return Step(
            log_weight=self.log_weight,
            mean=regression("mean") + drift_unit * self.drift + shock_unit * self.shock,
            log_scale=regression("log_scale") + log_scale + self.log_scale,
            along=self.along,
            freedom=self.freedom,
            zero_odds=odds("zero", self.zero_odds),
            no_change_odds=odds("no_change", self.no_change_odds),
        )

    @property
    def log_weight(self) -> AnyArray:
        xp = self.logit.__array_namespace__()
        logit = self.logit - self.logit.max(axis=-3, keepdims=True)
        return logit - xp.log(xp.sum(xp.exp(logit), axis=-3, keepdims=True))

    def growth_given(self, inputs: Inputs, swing: Float[AnyArray, "... 2P 1 n"]) -> Growth:
        assert self.growth and inputs.growth
        own, xp = self.growth, self.drift.__array_namespace__()
        drift_unit, shock_unit, log_scale = (x[..., None, :, :] for x in inputs.growth)
        mean = self.regression("growth", inputs.terms["growth"]) + drift_unit * own.drift
        mean += shock_unit * (own.shock + self.regression("swing", swing))
        terms = self.regression("growth_log_scale", inputs.terms["growth_log_scale"])
        scale = xp.exp(terms + log_scale + own.log_scale) + LEAST_SCALE * shock_unit
        return Growth(*(x[..., 0, :, :] for x in (mean, scale, own.freedom)))

    def log_joint(self, observed: Observed) -> Float[Array, "K n"]:
        seen, inputs, grown = observed
        log_joint = self.given(inputs).log_joint(seen)
        if grown is None:
            return log_joint
        growth = self.growth_given(inputs, grown.swing)
        return log_joint + seen.real * growth.log_density(grown.growth)

    def for_information(self, key: Array, observed: Observed) -> Observed:
        """New zeros, and apart from those, new moves of the parts that really were above 0.

        Scores on these have the posterior's curvature. Those of whole new rows would not: they
        would bring moves of a part into periods that have none.
        """
        step, seen, rng = self.given(observed.inputs), observed.outcome, RoughGenerator(key)
        seen = seen._replace(move=step.draw_move(rng))
        if step.zero_odds is not None:
            seen = seen._replace(is_zero=step.draw_zeros(rng))
        if step.no_change_odds is not None:
            seen = seen._replace(stayed=seen.may_stay * step.draw_no_change(rng)[0])
        if grown := observed.grown:
            grown = grown._replace(growth=self.growth_given(observed.inputs, grown.swing).draw(rng))
        return observed._replace(outcome=seen, grown=grown)

    def describe(self) -> Quantities:
        """What the components have in common is repeated for each."""
        mean = self.drift + self.shock
        by_part = {"mean": mean, "log_scale": self.log_scale, "zero_odds": self.zero_odds}
        single = {"weight": jnp.exp(self.log_weight), "along": self.along}
        single |= {"freedom": self.freedom, "no_change_odds": self.no_change_odds}
        if own := self.growth:
            single |= {"growth": own.drift + own.shock, "growth_log_scale": own.log_scale}
            single |= {"growth_freedom": own.freedom}
        found = {name: x.mT for name, x in by_part.items() if x is not None}
        found |= {name: x[:, 0] for name, x in single.items() if x is not None}
        found |= {
            f"{name}_coefficients": x[:, None] for name, x in self.coefficients.items() if x.size
        }
        return {k: jnp.broadcast_to(x, (len(self.drift), *x.shape[1:])) for k, x in found.items()}
