"""What every model has in common."""

from dataclasses import fields
from typing import Any, ClassVar, Self

import numpy as np

from svmc.data import Directions
from svmc.errors import InputError, check_count, check_positive
from svmc.gp.basis import TOLERANCE, Basis, build_basis, principal_basis
from svmc.gp.kernels import Kernel, SquaredExponential
from svmc.gp.process import Scale, build_process
from svmc.models.defaults import default_omega
from svmc.models.posterior import Form, Posterior
from svmc.vmf.table import tabulate

Kernels = Kernel | tuple[Kernel, ...] | None


class Model:
    """A mixture of K von Mises-Fisher distributions. Subclasses are frozen dataclasses."""

    form: ClassVar[Form]
    constants: ClassVar[tuple[str, ...]]  # which of logit, mean and phi it has
    K: int
    tau: float = 5.0
    varsigma: float = 0.0
    kernel: Kernels = None

    def __post_init__(self) -> None:
        self._set("K", check_count("K", self.K))
        self._set("tau", check_positive("tau", self.tau))
        self._set("varsigma", check_positive("varsigma", self.varsigma, zero=True))
        if isinstance(self.kernel, list | tuple):
            self._set("kernel", tuple(self.kernel))
            if len(self.kernel) != self.groups:
                raise InputError(
                    f"kernel must be one kernel, or {self.groups} (one for each field), "
                    f"not {len(self.kernel)}."
                )
        for kernel in self.kernels:
            if not isinstance(kernel, Kernel):
                raise InputError(
                    f"kernel must be a SquaredExponential or a Matern, not {kernel!r}."
                )

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def groups(self) -> int:
        """How many groups of Gaussian processes there are."""
        return 0

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        """One that the groups share, one for each, or none."""
        if isinstance(self.kernel, tuple):
            return self.kernel
        return (SquaredExponential() if self.kernel is None else self.kernel,) * min(self.groups, 1)

    def offset(self) -> np.ndarray:
        """The fields' prior means, with shape (groups, axes)."""
        raise NotImplementedError

    def priors(self) -> list[str]:
        raise NotImplementedError

    def arguments(self) -> dict[str, Any]:
        """What rebuilds this model when given to its class."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.init}  # type: ignore[arg-type]

    def updated(self, **changes: Any) -> Self:
        return type(self)(**self.arguments() | changes)

    def resolve(self, data: Directions) -> Self:
        """This model with every `None` chosen from the data."""
        if not self.kernels:
            return self
        omega = default_omega(data.locations)
        filled = tuple(kernel.resolve(omega) for kernel in self.kernels)
        return self.updated(kernel=filled if isinstance(self.kernel, tuple) else filled[0])

    def bases(
        self, locations: np.ndarray, tolerance: float = TOLERANCE, least: np.ndarray | None = None
    ) -> tuple[Basis, ...]:
        """A basis for each kernel, which holds its tolerance for any omega from `least` up.

        By default that is four standard deviations below the prior's median.
        """
        omega = Scale.of(self.kernels, "omega")
        least = omega.at(np.array(-4.0)) if least is None else least
        build = build_basis if omega.spread.any() else principal_basis
        pairs = zip(self.kernels, least, strict=True)
        return tuple(build(kernel, float(low), locations, tolerance) for kernel, low in pairs)

    def posterior(self, data: Directions, bases: tuple[Basis, ...] | None = None) -> Posterior:
        """Join the model to data. The result has `log_density(params)` and `draw_prior(key)`."""
        model = self.resolve(data)
        K, (n, D) = model.K, data.directions.shape
        known = {"logit": (K - 1,), "mean": (K, D), "phi": (K, n)}
        shapes: dict[str, tuple[int, ...]] = {"nu": (K,)}
        shapes |= {name: known[name] for name in model.constants if 0 not in known[name]}
        process = None
        if kernels := model.kernels:
            bases = bases or model.bases(data.locations)
            process = build_process(kernels, bases, model.offset(), data.locations)
            shapes["field"] = process.shape
            learned = [name for name in ("omega", "sigma") if Scale.of(kernels, name).spread.any()]
            shapes |= dict.fromkeys(learned, (len(kernels),))
        return Posterior(
            model.form,
            tuple(sorted(shapes.items())),
            np.ascontiguousarray(data.directions.T),  # type: ignore[arg-type]
            np.array(model.tau),  # type: ignore[arg-type]
            np.array(model.varsigma),  # type: ignore[arg-type]
            tabulate(D),  # type: ignore[arg-type]
            process,
        )

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments().items())
        return "\n  ".join([f"{type(self).__name__}({arguments})", *self.priors()])


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(f"model must be a model such as svmc.SvMc(K=2), not {model!r}.")
