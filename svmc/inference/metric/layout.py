"""Where each parameter that the joint move carries lies in one flat vector.

In order: the dense part, which is the fields' leading coefficients and then the constants; each
period's leading effects; the fields' later coefficients; the later effects; and the amplitudes.
"""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from svmc.gp.kernels import AnyArray
from svmc.gp.process import Params
from svmc.models.posterior import Posterior
from svmc.models.priors import Amplitude, KernelScale, PeriodEffects, Residual, log_amplitudes

Shapes = dict[str, tuple[int, ...]]
HELD = (Residual, KernelScale)


def constants(posterior: Posterior, params: Params) -> Params:
    """The parameters of the dense part, other than the fields, in their order there."""
    others = posterior.without(params, *HELD, Amplitude, PeriodEffects)
    return {name: others[name] for name in sorted(others) if name != "field"}


def amplitudes(posterior: Posterior, params: Params) -> Params:
    return {name: params[name] for name in posterior.having(Amplitude)}


def by_period(
    posterior: Posterior, params: Params, xp: ModuleType = jnp
) -> tuple[AnyArray, AnyArray]:
    """Put each period's effects in a row: those of the leading features, and the later ones."""
    leading, later = [], []
    for name, prior in posterior.priors_of(PeriodEffects).items():
        x, count = params[name], prior.leading
        leading.append(x[..., :count].reshape(len(x), -1))
        later.append(x[..., count:].reshape(len(x), -1))
    nothing = [xp.zeros((0, 0), "f4")]
    return xp.hstack(leading or nothing), xp.hstack(later or nothing)


def period_shapes(posterior: Posterior) -> tuple[Shapes, Shapes]:
    """Return the shapes of the period effects' leading coefficients, and of their later ones."""
    leading, later = {}, {}
    for name, prior in posterior.priors_of(PeriodEffects).items():
        (*shape, r), count = prior.shape, prior.leading
        leading[name], later[name] = (*shape, count), (*shape, r - count)
    return leading, later


def _split(flat: AnyArray, shapes: list[tuple[int, ...]], kept: int = 0) -> list[AnyArray]:
    """Arrays of these shapes, from their rows side by side, after `kept` leading axes."""
    edges = np.cumsum([math.prod(shape[kept:]) for shape in shapes])[:-1]
    pieces = flat.__array_namespace__().split(flat, edges, axis=-1)
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=False)]


@dataclass(frozen=True)
class Layout:
    posterior: Posterior
    leading: int  # coefficients of each field in the dense part

    @classmethod
    def of(cls, posterior: Posterior, dense_size: int) -> Self:
        others = sum(map(math.prod, constants(posterior, posterior.shapes).values()))
        G, A, _ = posterior.shapes.get("field", (1, 1, 0))
        return cls(posterior, (dense_size - others) // (G * A))

    def _pieces(self, params: Params, xp: ModuleType) -> list[AnyArray]:
        w = params.get("field", xp.zeros((0, 0, 0), "f4"))
        effects, later_effects = by_period(self.posterior, params, xp)
        return [
            w[..., : self.leading],
            *constants(self.posterior, params).values(),
            effects,
            w[..., self.leading :],
            later_effects,
            *amplitudes(self.posterior, params).values(),
        ]

    def flat(self, params: Params, xp: ModuleType = jnp) -> Float[AnyArray, " d"]:
        return xp.concatenate([piece.ravel() for piece in self._pieces(params, xp)])

    def named(self, flat: Float[AnyArray, " d"]) -> Params:
        """The inverse of `flat`."""
        posterior, shapes = self.posterior, self.posterior.shapes
        blank = self._pieces({name: np.empty(shape, bool) for name, shape in shapes.items()}, np)
        pieces = iter(_split(flat, [piece.shape for piece in blank]))
        leading = {"field": next(pieces)}
        params = {name: next(pieces) for name in constants(posterior, shapes)}
        effects, later, later_effects = next(pieces), {"field": next(pieces)}, next(pieces)
        params |= {name: next(pieces) for name in amplitudes(posterior, shapes)}
        for part, rows, own in zip(
            (leading, later), (effects, later_effects), period_shapes(posterior), strict=True
        ):
            part.update(zip(own, _split(rows, list(own.values()), kept=1), strict=True))
        join = flat.__array_namespace__().concatenate
        params |= {name: join([leading[name], later[name]], axis=-1) for name in leading}
        return {name: x for name, x in params.items() if name in shapes}

    def loadings(self, priors: dict, xp: ModuleType) -> Float[AnyArray, "m d"]:
        """How much each standardised amplitude adds to the log of the factor on each entry."""
        shapes = self.posterior.shapes
        own = amplitudes(self.posterior, shapes)

        def log_factors(values: AnyArray) -> AnyArray:
            named = dict(zip(own, _split(values, list(own.values())), strict=True))
            logs = log_amplitudes(priors, named)
            return self.flat({k: logs.get(k, 0) + xp.zeros(x) for k, x in shapes.items()}, xp)

        units = xp.eye(sum(map(math.prod, own.values())))
        return xp.stack([log_factors(unit) - log_factors(0 * unit) for unit in units])
