"""Flow: whole moves, direction and distance together, through all periods."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from svmc.data.history import History
from svmc.errors import InputError
from svmc.gp.kernels import Scale
from svmc.models.base import Kernels, Model
from svmc.models.defaults import rounded, spread_of
from svmc.models.flow.density import Moves, Observed
from svmc.models.flow.design import design
from svmc.models.priors import (
    Amplitude,
    GaussianProcess,
    Normal,
    PeriodEffects,
    Priors,
    Regression,
)


@dataclass(frozen=True, repr=False)
class Flow(Model):
    """A mixture of K Student-t distributions of a unit's next move.

    Each has a mean and a log scale for every part, and a weight. They depend on the start, through
    lasting fields; on the period; and on the unit's own past.
    """

    K: int = 1
    kernel: Kernels = None

    most_functions: ClassVar[int] = 48

    def prior(self, data: History) -> Priors:
        observed, features = design(data)[:2]
        K, P, T, terms = self.K, len(data.parts), len(data.movers), observed.terms
        logits = int(K > 1)  # for each component; a lone one needs none
        start = features.of_period(observed.s).reshape(-1, T, data.movers.shape[1]).swapaxes(0, 1)
        past = features.of_past(terms)
        far_from_zero = -2.0 * (np.arange(len(terms.absence)) < 2)  # such a part seldom vanishes
        return {
            # Lasting: the means, then the log scales, then the logit.
            "field": GaussianProcess(self.kernels, mean=np.zeros((K, 2 * P + logits))),
            "drift_amplitude": Amplitude((1,), "field", range(P), median=0.5),
            "scale_amplitude": Amplitude((1,), "field", range(P, 2 * P + logits), 1.0, 0.5),
            "level": Normal((K, P + logits)),
            # Of each period: on the means, and on the log scales and the logit.
            "shock": PeriodEffects((T, K, P, start.shape[1]), start),
            "shock_amplitude": Amplitude((1,), "shock", range(P), median=0.5),
            "turmoil": PeriodEffects((T, K, P + logits, 1), start[:, :1]),
            "turmoil_amplitude": Amplitude((1,), "turmoil", range(P + logits), 0.25, 0.5),
            # Of the unit's past: each part's own, and all the parts' together.
            "past": Normal((K, len(terms.past)), sd=0.3),
            "carry": Regression((K, P, len(past)), past),
            "carry_amplitude": Amplitude((1,), "carry", range(P), median=0.2),
            "unrest": Normal((K, len(terms.unrest)), sd=0.5),
            "gap_power": Normal((2,), sd=0.25, mean=np.array([0.75, 0.4])),
            # The shape of a move.
            "log_along": Normal((K,), sd=0.7, mean=-1.0),
            "log_freedom": Normal((K,), sd=0.5, mean=1.5),
            # Zeros and unchanged rows.
            "zero_level": Normal((P,), sd=1.5),
            "absence": Normal((len(terms.absence),), sd=1.5, mean=far_from_zero),
            "log_entry_spread": Normal((1,), sd=0.5, mean=-0.3),
            "rest": Normal((len(terms.rest),), sd=2.0, mean=-4.0 * np.eye(len(terms.rest))[0]),
        }

    @staticmethod
    def likelihood(
        field: Float[Array, "K 2P+1 n"],
        level: Float[Array, "K P+1"],
        shock: Float[Array, "K P n"],
        turmoil: Float[Array, "K P+1 n"],
        carry: Float[Array, "K P n"],
        zero_level: Float[Array, " P"],
        log_along: Float[Array, " K"],
        log_freedom: Float[Array, " K"],
        log_entry_spread: Float[Array, " 1"],
        **coefficients: Array,
    ) -> Moves:
        P = len(zero_level)
        logs = level[:, :, None] + field[:, P:] + turmoil
        return Moves(
            logit=logs[:, P:].sum(axis=1),
            drift=field[:, :P],
            shift=shock + carry,
            log_scale=logs[:, :P],
            zero_level=zero_level[:, None],
            along=jnp.exp(log_along),
            freedom=1 + jnp.exp(log_freedom),
            entry_spread=jnp.exp(log_entry_spread[0]),
            **coefficients,
        )

    def in_words(self) -> list[str]:
        return [
            "move ~ Student-t(mean, scale), with probabilities for zeros and for no change",
            "mean, log scale = lasting field + period's effect + terms in the unit's past",
            f"fields ~ GP(0, {' or '.join(map(repr, self.kernels))}) times learned amplitudes",
        ]

    def accept(self, data: Any) -> History:
        return History.of(data)

    def observe(self, data: History) -> Observed:
        return design(data).observed

    @property
    def groups(self) -> int:
        return self.K

    def coordinates(self, locations: np.ndarray) -> np.ndarray:
        return np.sqrt(locations)

    def resolve(self, data: History) -> Self:
        model = self.with_omega(rounded(spread_of(self.coordinates(data.locations))) or 1.0)
        if Scale.of(model.kernels, "omega").learned:
            raise InputError(
                "Flow learns its fields' amplitudes, but not omega. Give omega as a number, "
                "and compare values with svmc.backtest."
            )
        return model.with_learned_amplitudes()
