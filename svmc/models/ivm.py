"""iV and iVM: distributions that are the same everywhere."""

from dataclasses import dataclass, field

from jaxtyping import Array, Float

from svmc.data import Directions
from svmc.models.directional import DirectionModel, Projected
from svmc.models.priors import (
    FlatDirichlet,
    LogConcentration,
    Priors,
    UniformDirection,
    log_weights,
)


@dataclass(frozen=True, repr=False)
class IVM(DirectionModel):
    """A mixture of K von Mises-Fisher distributions with constant means and weights."""

    K: int

    def prior(self, data: Directions) -> Priors:
        K, D = self.K, data.directions.shape[1]
        return {
            "logit": FlatDirichlet((K - 1,)),
            "mean": UniformDirection((K, D)),
            "nu": LogConcentration((K,), self.tau),
        }

    @staticmethod
    def likelihood(
        logit: Float[Array, " K-1"], mean: Float[Array, "K D"], nu: Float[Array, " K"]
    ) -> Projected:
        return Projected(log_weights(logit)[:, None], z=mean[:, :, None], log_rho=nu[:, None])

    def in_words(self) -> list[str]:
        return [
            "weight ~ Dirichlet(1, ..., 1)",
            "mean ~ uniform on the sphere",
            f"log rho = nu ~ Normal(0, {self.tau:g})",
        ]


@dataclass(frozen=True, repr=False)
class IV(IVM):
    """One von Mises-Fisher distribution."""

    K: int = field(default=1, init=False)
