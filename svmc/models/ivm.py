"""iV and iVM: distributions that are the same everywhere."""

from dataclasses import dataclass, field

from svmc.gp.process import Params
from svmc.models.base import Model
from svmc.models.posterior import Components, Form, Values, constant_log_weight


def link(params: Params, values: Values) -> Components:
    return Components(constant_log_weight(params), params["mean"][:, :, None])


@dataclass(frozen=True, repr=False)
class IVM(Model):
    """A mixture of K von Mises-Fisher distributions with constant means and weights."""

    K: int

    form = Form(link)
    constants = ("logit", "mean")

    def priors(self) -> list[str]:
        return [
            "weight ~ Dirichlet(1, ..., 1)",
            "mean ~ uniform on the sphere",
            f"log rho = nu ~ Normal(0, {self.tau:g})",
        ]


@dataclass(frozen=True, repr=False)
class IV(IVM):
    """One von Mises-Fisher distribution."""

    K: int = field(default=1, init=False)
