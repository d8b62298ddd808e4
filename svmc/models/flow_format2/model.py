"""The priors and the likelihood of format 2's Flow."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from svmc.data.history import History
from svmc.gp.basis import Basis
from svmc.models.flow import Flow
from svmc.models.flow_format2.density import Moves
from svmc.models.flow_format2.design import design
from svmc.models.flow_format2.paths import Simulator
from svmc.models.posterior import Posterior
from svmc.models.priors import (
    Amplitude,
    GaussianProcess,
    Normal,
    PeriodEffects,
    Priors,
    Regression,
)


@dataclass(frozen=True, repr=False)
class FlowOfFormat2(Flow):
    """Its shocks do not persist, and its paths stop at the boundary of the simplex."""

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
    def likelihood(  # type: ignore[override]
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

    def observe(self, data: History) -> Any:
        return design(data).observed

    def simulator(self, data: History, bases: tuple[Basis, ...]) -> Simulator:
        return Simulator(self, data, bases)

    def locations(self, data: History) -> np.ndarray:
        return data.locations

    def resolve(self, data: History) -> Any:
        return Flow(self.K, self.kernel).resolve(data)

    def posterior(self, data: Any, bases: tuple[Basis, ...] | None = None) -> Posterior:
        return self.joined(self.accept(data), bases)
