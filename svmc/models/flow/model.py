"""Flow: whole moves, direction and distance together, through all periods."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from svmc.data.history import History
from svmc.errors import InputError
from svmc.gp.basis import Basis
from svmc.gp.kernels import AnyArray, Scale
from svmc.models.base import Kernels, Model
from svmc.models.defaults import rounded, spread_of
from svmc.models.flow.density import Effects, Observed
from svmc.models.flow.design import design
from svmc.models.flow.fitted import Fitted
from svmc.models.flow.terms import prior_of
from svmc.models.priors import (
    Amplitude,
    GaussianProcess,
    Normal,
    PeriodEffects,
    Priors,
    Regression,
)

SHOCK_AXES = 4  # of a block, at most: every period has coefficients of its own
LEAST_FREEDOM = 4  # with less, a few steady units would give all the others far too long tails


@dataclass(frozen=True, repr=False)
class Flow(Model):
    """A mixture of K Student-t distributions of a unit's next move.

    Its mean is a lasting drift, plus the period's shock, plus terms in the past of the unit and of
    the panel. `density` has the likelihood, and `terms` the terms and the blocks of features.
    """

    K: int = 1
    kernel: Kernels = None

    most_functions: ClassVar[int] = 32

    def prior(self, data: History) -> Priors:
        made, K, P = design(data), self.K, len(data.parts)
        typical = made.predictors.typical
        logits = int(K > 1)  # for each component; a lone one needs none
        priors: Priors = {
            # The lasting drift of each part, and then the logit, as smooth functions of the start.
            "field": GaussianProcess(self.kernels, mean=np.zeros((K, P + logits))),
            "drift_amplitude": Amplitude((1,), "field", range(P), median=0.3),
            "weight_amplitude": Amplitude((logits,), "field", range(P, P + 1), 1.0, 0.5),
            "drift_all_units": Normal((K, P, 1), sd=0.7 * typical.common_move / typical.move),
            "logit": Normal((K, logits, 1)),
            "log_scale": Normal((K, P, 1)),
            "log_along": Normal((K, 1, 1), sd=0.7, mean=-1.0),
            "log_freedom": Normal((K, 1, 1), mean=0.5),
        }
        for name, terms in made.predictors.terms.items():
            mean, sd = np.reshape([prior_of(name, term) for term in terms], (-1, 2)).T
            components = K if name in ("mean", "log_scale") else 1
            priors[f"{name}_coefficients"] = Normal((components, len(terms)), sd, mean)
        if has_zeros := "zero" in made.predictors.terms:
            priors["zero_odds"] = Normal((1, P, 1), sd=2.0)
        if "no_change" in made.predictors.terms:
            priors["no_change_odds"] = Normal((1, 1, 1), sd=2.0, mean=-4.0)

        def lasting(name: str, features: np.ndarray, median: float) -> None:
            priors[name] = Regression((K, P, len(features)), features)
            priors[f"{name}_amplitude"] = Amplitude((1,), name, range(P), median)

        def each_period(name: str, shape: tuple, features: np.ndarray, median: float) -> None:
            by_period = features.reshape(len(features), *made.layout.real.shape).swapaxes(0, 1)
            priors[name] = PeriodEffects((len(by_period), *shape, len(features)), by_period)
            priors[f"{name}_amplitude"] = Amplitude((1,), name, range(shape[-1]), median, 0.7)

        blocks, ones = made.rows.blocks, np.ones((1, made.layout.real.size))
        for name in sorted(blocks.keys() - {"start"}):  # whose drift is the field
            lasting(f"drift_{name}", blocks[name], median=0.2)
        if len(data.units) > 1:  # or else a period's effects could not be told from the noise
            each_period("shock_all_units", (K, P), ones, median=0.8)
            for name, features in blocks.items():
                each_period(f"shock_{name}", (K, P), features[:SHOCK_AXES], median=0.4)
            each_period(
                "period_log_scale", (K, P + logits), ones, median=0.2
            )  # the scales and the logit
            if has_zeros:
                each_period("period_zero_odds", (1, P), ones, median=0.5)
        return priors

    @staticmethod
    def likelihood(**values: AnyArray) -> Effects:
        """Values are (..., component, part, unit), or broadcast to that."""
        field, P = values["field"], values["log_scale"].shape[-2]
        xp = field.__array_namespace__()

        def summed(prefix: str) -> AnyArray:
            return sum(values[name] for name in sorted(values) if name.startswith(prefix))

        period_log_scale = values.get("period_log_scale", xp.zeros_like(values["field"][..., :1]))
        logit = values["logit"] + field[..., P:, :] + period_log_scale[..., P:, :]
        zero_odds, suffix = values.get("zero_odds"), "_coefficients"
        return Effects(
            logit=logit.sum(axis=-2, keepdims=True),
            drift=field[..., :P, :] + summed("drift_"),
            shock=summed("shock_"),
            log_scale=values["log_scale"] + period_log_scale[..., :P, :],
            along=xp.exp(values["log_along"]),
            freedom=LEAST_FREEDOM + xp.exp(values["log_freedom"]),
            zero_odds=None if zero_odds is None else zero_odds + summed("period_zero_odds"),
            no_change_odds=values.get("no_change_odds"),
            coefficients={k.removesuffix(suffix): x for k, x in values.items() if suffix in k},
        )

    def in_words(self) -> list[str]:
        return [
            "move ~ Student-t(mean, scale), with probabilities for zeros and for no change",
            "mean = lasting drift + period's shock + terms in the unit's past and the panel's",
            "log scale = part's level + period's effect + terms in the unit's past",
            f"drift ~ GP(0, {' or '.join(map(repr, self.kernels))}) times a learned amplitude",
        ]

    def accept(self, data: Any) -> History:
        return History.of(data)

    def observe(self, data: History) -> Observed:
        return design(data).observed

    def simulator(self, data: History, bases: tuple[Basis, ...]) -> Any:
        """What gives forecasts and predictions from draws of the parameters."""
        return Fitted(self, data, bases)

    @property
    def groups(self) -> int:
        return self.K

    def locations(self, data: History) -> np.ndarray:
        return design(data).rows.level.T ** 2

    def coordinates(self, locations: np.ndarray) -> np.ndarray:
        return np.sqrt(locations)

    def resolve(self, data: History) -> Self:
        model = self.with_omega(rounded(spread_of(self.coordinates(self.locations(data)))) or 1.0)
        if Scale.of(model.kernels, "omega").learned:
            raise InputError(
                "Flow learns its fields' amplitudes, but not omega. Give omega as a number, "
                "and compare values with svmc.backtest."
            )
        return model.with_learned_amplitudes()
