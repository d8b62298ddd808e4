"""Stationary kernels. They take NumPy or JAX arrays, and answer in kind."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from svmc.support.classes import Registered
from svmc.support.errors import InputError, check_positive

AnyArray = Any  # NumPy or JAX
SCALES = ("omega", "sigma")
SPREADS = {"omega": 1.0, "sigma": 0.5}  # of the priors that `Kernel.learned` gives


@dataclass(frozen=True)
class LogNormal(Registered):
    """A prior for a kernel's scale; `spread` is the standard deviation of its log.

    For omega, a `median` of `None` is chosen from the training data.
    """

    median: float | None
    spread: float

    def __post_init__(self) -> None:
        for name in ("spread",) if self.median is None else ("median", "spread"):
            object.__setattr__(self, name, check_positive(name, getattr(self, name)))


def median(scale: float | LogNormal | None) -> float:
    """A scale's value, or the middle of its prior."""
    value = scale.median if isinstance(scale, LogNormal) else scale
    if value is None:
        raise InputError("Only omega may be None, and only until a fit chooses it: give a number.")
    return value


def squared_distance(x: AnyArray, other: AnyArray) -> AnyArray:
    """Return squared distances between rows of `x` and of `other`, with no (n, m, P) array."""
    return sum((x[:, None, p] - other[None, :, p]) ** 2 for p in range(x.shape[1]))


class Kernel(Registered):
    """A length scale `omega`, an amplitude `sigma` and a shape, `correlation`.

    A subclass is a frozen dataclass that has the two scales among its fields.
    """

    omega: float | LogNormal | None
    sigma: float | LogNormal

    def __post_init__(self) -> None:
        for name in ("sigma",) if self.omega is None else ("omega", "sigma"):
            if not isinstance(value := getattr(self, name), LogNormal):
                object.__setattr__(self, name, check_positive(name, value))
        median(self.sigma)

    def correlation(self, squared: AnyArray) -> AnyArray:
        """The correlation at a squared distance, in units of omega."""
        raise NotImplementedError

    def __call__(self, x: AnyArray, other: AnyArray) -> AnyArray:
        """The covariance (n, m) between the rows of `x` and of `other`."""
        squared = squared_distance(x, other) / median(self.omega) ** 2
        return median(self.sigma) ** 2 * self.correlation(squared)

    def learned(self) -> Self:
        """Make each fixed scale the median of a prior, so that a fit learns it."""
        scales = {"omega": self.omega, "sigma": self.sigma}
        return self.with_scales(
            **{
                k: LogNormal(v, SPREADS[k])
                for k, v in scales.items()
                if not isinstance(v, LogNormal)
            }
        )

    def resolve(self, omega: float) -> Self:
        """Return this kernel with `omega` wherever its own is left open."""
        if isinstance(self.omega, LogNormal):
            return self.with_scales(omega=LogNormal(self.omega.median or omega, self.omega.spread))
        return self.with_scales(omega=self.omega or omega)

    def with_scales(self, **scales: float | LogNormal | None) -> Self:
        return replace(self, **scales)  # type: ignore[type-var]


@dataclass(frozen=True)
class SquaredExponential(Kernel):
    """sigma^2 exp(-d^2 / (2 omega^2)). `omega=None` is chosen from the training data."""

    omega: float | LogNormal | None = None
    sigma: float | LogNormal = 0.5

    def correlation(self, squared: AnyArray) -> AnyArray:
        return squared.__array_namespace__().exp(-squared / 2)


@dataclass(frozen=True)
class Matern(Kernel):
    """The Matern kernel of any smoothness above 0, with amplitude `sigma`."""

    smoothness: float
    omega: float | LogNormal | None = None
    sigma: float | LogNormal = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "smoothness", check_positive("smoothness", self.smoothness))

    def correlation(self, squared: AnyArray) -> AnyArray:
        xp = squared.__array_namespace__()
        apart = squared > 0  # the square root has no gradient at 0
        scaled = 2 * self.smoothness * xp.where(apart, squared, 1.0)
        if self.smoothness in (0.5, 1.5, 2.5):
            r = xp.sqrt(scaled)
            factor = {0.5: 1.0, 1.5: 1 + r, 2.5: 1 + r + scaled / 3}[self.smoothness]
            return xp.where(apart, factor * xp.exp(-r), 1.0)
        terms = _gaussian_mixture(self.smoothness)
        return xp.where(apart, sum(share * xp.exp(-rate * scaled) for share, rate in terms), 1.0)


class Scale(NamedTuple):
    """omega or sigma for each kernel: median * exp(spread * u), with u standard normal.

    A spread of 0 holds it fixed.
    """

    median: AnyArray
    spread: AnyArray

    @classmethod
    def of(cls, kernels: tuple[Kernel, ...], name: str) -> Self:
        values = [getattr(kernel, name) for kernel in kernels]
        spreads = [value.spread if isinstance(value, LogNormal) else 0.0 for value in values]
        return cls(np.array([median(value) for value in values]), np.array(spreads))

    @property
    def learned(self) -> bool:
        return bool(self.spread.any())

    def at(self, u: AnyArray | None) -> AnyArray:
        if u is None:
            return self.median
        return self.median * u.__array_namespace__().exp(self.spread * u)


def _gaussian_mixture(smoothness: float) -> list[tuple[float, float]]:
    """Shares and rates that write a Matern as a sum of squared exponentials.

    The correlation is the mean of exp(-r^2 / (4 s)) over s ~ Gamma(smoothness). The trapezoid rule
    in log s converges geometrically, and any such sum is positive definite.
    """
    step = 0.28 / math.sqrt(1 + smoothness / 4)
    t = np.arange(-160, 41) * step  # log(s / smoothness)
    if smoothness < 1:
        t = np.arange(-45, math.log(40 / smoothness), step)
    shares = np.exp(smoothness * (t - np.exp(t) + math.log(smoothness)) - math.lgamma(smoothness))
    kept = shares > 1e-14
    rates = np.exp(-t[kept]) / (4 * smoothness)
    return list(zip((step * shares[kept]).tolist(), rates.tolist(), strict=True))
