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
from svmc.models.flow.design import Design, design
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
# Of a block's log amplitude. Few periods say little of it, and a wider prior then makes a funnel.
SPREAD = 0.4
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
        typical, terms = made.predictors.typical, made.predictors.terms
        logits = int(K > 1)  # for each component; a lone one needs none
        priors: Priors = {
            # Each part's lasting drift, and then the logit, as smooth functions of the level.
            "field": GaussianProcess(self.kernels, mean=np.zeros((K, P + logits))),
            "drift_amplitude": Amplitude((1,), "field", range(P), 0.6, 0.7),
            "weight_amplitude": Amplitude((logits,), "field", range(P, P + 1), 1.0, 0.5),
            # The constants, and the shape of a move.
            "drift_all_units": Normal((K, P, 1), sd=0.7 * typical.common_move / typical.move),
            "logit": Normal((K, logits, 1)),
            "log_scale": Normal((K, P, 1)),
            "log_along": Normal((K, 1, 1), sd=0.7, mean=-1.0),
            "log_freedom": Normal((K, 1, 1), mean=0.5),
        }
        if "zero" in terms:
            priors["zero_odds"] = Normal((1, P, 1), sd=2.0)
        if "no_change" in terms:
            priors["no_change_odds"] = Normal((1, 1, 1), sd=2.0, mean=-4.0)
        for regression, named in terms.items():
            mean, sd = np.reshape([prior_of(regression, term) for term in named], (-1, 2)).T
            components = K if regression in ("mean", "log_scale") else 1
            priors[f"{regression}_coefficients"] = Normal((components, len(named)), sd, mean)
        for block, features in made.rows.blocks.items():
            if block != "start":  # whose drift is the field
                name = f"drift_{block}"
                priors[name] = Regression((K, P, len(features)), features)
                priors[f"{name}_amplitude"] = Amplitude((1,), name, range(P), 0.3, SPREAD)
        # The effects of a period could not be told from the noise of a single series.
        return priors | (self._period_effects(made, P, logits) if len(data.units) > 1 else {})

    def _period_effects(self, made: Design, P: int, logits: int) -> Priors:
        (T, width), K = made.layout.real.shape, self.K
        ones = np.ones((1, T * width))

        def effects(name: str, shape: tuple, features: np.ndarray, median: float) -> Priors:
            by_period = features.reshape(-1, T, width).swapaxes(0, 1)
            return {
                name: PeriodEffects((T, *shape, len(features)), by_period),
                f"{name}_amplitude": Amplitude((1,), name, range(shape[-1]), median, SPREAD),
            }

        priors = effects("shock_all_units", (K, P), ones, median=0.8)
        for block, features in made.rows.blocks.items():
            priors |= effects(f"shock_{block}", (K, P), features[:SHOCK_AXES], median=0.4)
        priors |= effects("period_log_scale", (K, P + logits), ones, median=0.2)  # and the logit
        if "zero" in made.predictors.terms:
            priors |= effects("period_zero_odds", (1, P), ones, median=1.0)
        return priors

    @staticmethod
    def likelihood(**values: AnyArray) -> Effects:
        """Values are (..., component, part, unit), or broadcast to that."""
        field, P = values["field"], values["log_scale"].shape[-2]
        xp = field.__array_namespace__()

        def summed(prefix: str) -> AnyArray:
            return sum(values[name] for name in sorted(values) if name.startswith(prefix))

        period_log_scale = values.get("period_log_scale", xp.zeros_like(field[..., :1]))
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

    def locations(self, data: History) -> np.ndarray:
        return design(data).rows.level.T ** 2

    def coordinates(self, locations: np.ndarray) -> np.ndarray:
        return np.sqrt(locations)

    def resolve(self, data: History) -> Self:
        spread = spread_of(self.coordinates(self.locations(data)))
        model = self.with_omega(rounded(spread) or 1.0)
        if Scale.of(model.kernels, "omega").learned:
            raise InputError(
                "Flow learns its fields' amplitudes, but not omega. Give omega as a number, "
                "and compare values with svmc.backtest."
            )
        return model.with_learned_amplitudes()
