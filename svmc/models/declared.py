"""From the priors that a model declares to those that the sampler works with.

The first field that has the model's own kernels, at its locations, is the main one. The sampler
calls it `field`, and can learn its `omega` and `sigma`. Each further field has fixed scales, and so
is a regression on its basis.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from svmc.data.directions import as_floats, as_rows
from svmc.gp.basis import Basis, principal_basis
from svmc.gp.kernels import SCALES, Kernel, LogNormal, Scale, median
from svmc.gp.process import Process
from svmc.models.defaults import default_omega
from svmc.models.priors import (
    MAIN,
    RENAMED,
    Amplitude,
    GaussianProcess,
    KernelScale,
    MainField,
    Normal,
    Offset,
    Prior,
    Priors,
    Regression,
)
from svmc.support.errors import InputError

MOST_COEFFICIENTS = 3000  # of a further field, all of which go into the dense part of the metric


class Field(NamedTuple):
    """A `GaussianProcess`, checked, with its coordinates filled in."""

    kernels: tuple[Kernel, ...]
    mean: np.ndarray
    coordinates: np.ndarray

    @classmethod
    def of(cls, name: str, prior: GaussianProcess, x: np.ndarray) -> Self:
        given = prior.kernels
        kernels = tuple(given) if isinstance(given, list | tuple) else (given,)
        mean = as_floats(f"The mean of {name!r}", prior.mean)
        if mean.ndim != 2:
            raise InputError(
                f"The mean of {name!r} must have shape (groups, axes), such as np.zeros((1, 1)), "
                f"not {mean.shape}."
            )
        if len(kernels) not in (1, len(mean)) or not all(isinstance(k, Kernel) for k in kernels):
            raise InputError(
                f"The field {name!r} needs a kernel, such as svmc.SquaredExponential(), or one for "
                f"each of its {len(mean)} groups, not {given!r}."
            )
        if prior.coordinates is None:
            return cls(kernels, mean, x)
        coordinates = as_rows(f"The coordinates of {name!r}", prior.coordinates)
        if len(coordinates) != len(x):
            raise InputError(
                f"The coordinates of {name!r} must have a row for each of the {len(x):,} "
                f"observations, not shape {coordinates.shape}."
            )
        return cls(kernels, mean, coordinates)


class Declared(NamedTuple):
    """Everything is under the sampler's names. In `priors`, a field stands as its own value."""

    priors: dict[str, Prior]
    main: Field | None
    further: dict[str, Field]  # their means are in `priors`, each as an `Offset`

    @classmethod
    def of(cls, declared: Priors, kernels: tuple[Kernel, ...], x: np.ndarray) -> Self:
        """Sort out the priors of a model with these `kernels`, at the coordinates `x`."""
        gps = {name: gp for name, gp in declared.items() if isinstance(gp, GaussianProcess)}
        fields = {name: Field.of(name, gp, x) for name, gp in gps.items()}
        at_locations = [name for name, gp in gps.items() if gp.coordinates is None]
        main = next((name for name in at_locations if fields[name].kernels == kernels), None)

        def key(name: str) -> str:
            return MAIN if name == main else name + RENAMED * (name in (MAIN, *SCALES))

        priors: dict[str, Prior] = {}
        further = {}
        for name, prior in declared.items():
            if isinstance(prior, Amplitude):
                priors[key(name)] = replace(prior, of=key(prior.of))
            elif isinstance(prior, Prior):
                priors[key(name)] = prior
            elif name == main:
                priors[MAIN] = MainField((*fields[name].mean.shape, 1), name=name)
            else:
                _check_fixed(name, field := fields[name])
                further[key(name)] = field._replace(mean=np.zeros_like(field.mean))
                priors[key(name)] = Normal((*field.mean.shape, 1))
                priors[f"mean of {name}"] = Offset((0,), key(name), field.mean[..., None])
        return cls(priors, fields[main] if main and kernels else None, further)

    def further_bases(self, tolerance: float) -> tuple[Basis, ...]:
        """An omega that is left open is chosen from the field's own coordinates."""
        bases = []
        for name, ((kernel,), mean, x) in self.further.items():
            omega = median(kernel.omega or default_omega(x))
            bases.append(principal_basis(kernel, omega, x, tolerance))
            if (size := mean.size * len(bases[-1].rotation)) > MOST_COEFFICIENTS:
                raise InputError(
                    f"The field {name.removesuffix(RENAMED)!r} needs {size:,} coefficients, and "
                    f"only the main field may have over {MOST_COEFFICIENTS:,}. Use a larger omega, "
                    "a smoother kernel or a larger tolerance."
                )
        return tuple(bases)

    def bases_by_name(self, bases: tuple[Basis, ...]) -> dict[str, tuple[Basis, ...]]:
        """Name the bases: those of the model's kernels, then one for each further field."""
        first = len(bases) - len(self.further)
        further = {name: (basis,) for name, basis in zip(self.further, bases[first:], strict=True)}
        return {MAIN: bases[:first]} | further

    def on_bases(self, bases: tuple[Basis, ...]) -> tuple[dict[str, Prior], Process | None]:
        """The priors, with each field as its coefficients; and the main field's process."""
        priors, own = dict(self.priors), self.bases_by_name(bases)
        for name, ((kernel,), mean, x) in self.further.items():
            (basis,) = own[name]
            features = median(kernel.sigma) * basis.evaluate(kernel, float(basis.omega), x)
            priors[name] = Regression((*mean.shape, len(features)), features)
        if self.main is None:
            return priors, None
        kernels, mean, x = self.main
        process = Process.of(kernels, own[MAIN], mean, x)
        priors[MAIN] = replace(priors[MAIN], shape=process.shape)
        for name in SCALES:
            if Scale.of(kernels, name).learned:
                priors[name] = KernelScale((len(kernels),))
        return priors, process


def _check_fixed(name: str, field: Field) -> None:
    only = "Only the first field that has the model's own `kernel`, and no coordinates, can"
    if len(field.kernels) > 1:
        raise InputError(
            f"{only} have a kernel for each group. Split {name!r} into several fields."
        )
    if any(isinstance(getattr(field.kernels[0], scale), LogNormal) for scale in SCALES):
        raise InputError(
            f"{only} learn its omega and sigma. Give numbers for those of {name!r}, and an "
            "Amplitude to learn its size."
        )
