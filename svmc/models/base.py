"""What every model has in common."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jaxtyping import Int, PyTree

from svmc.data.observations import as_data
from svmc.gp.basis import TOLERANCE, Basis, build_bases
from svmc.gp.kernels import SCALES, Kernel, Scale, SquaredExponential, median
from svmc.gp.process import Fields, Params
from svmc.models.declared import Declared
from svmc.models.defaults import default_omega
from svmc.models.posterior import Mixture, Posterior, values_of
from svmc.models.priors import Prior, Priors
from svmc.models.sizes import padded_length
from svmc.support.classes import Registered
from svmc.support.errors import InputError, check_count

Kernels = Kernel | tuple[Kernel, ...] | None


class Model(Registered):
    """A mixture of K distributions. A subclass is a frozen dataclass that gives:

    - `prior(data)`: each parameter's prior, by name;
    - `likelihood(**values)`: the `Mixture` at the parameters' values, as a static method;
    - `observe(data)`: the arrays that this mixture's density reads.

    With no argument `K` it has one component.
    """

    K: int
    kernel: Kernels = None

    # Parameters that are shown and diagnosed, beside what the mixture describes.
    reported: ClassVar[tuple[str, ...]] = ()
    likelihood: ClassVar[Callable[..., Mixture]]
    # Optional: `(mixture, labels, observed)` gives a function `(candidate, g, fields)`, which is
    # each observation's log likelihood, given its label, with `candidate` as the fields' group g.
    field_likelihood: ClassVar[Callable[..., Callable] | None] = None
    # Optional: `(params, order)` gives the parameters, but for the fields, with the components in
    # another order. Warm-up then gives each field the prior mean that suits it.
    reordered: ClassVar[Callable[..., Params] | None] = None

    # It rises whenever the density changes, and earlier fits then refuse to compute anything new.
    density_version: ClassVar[int] = 1
    tolerance: ClassVar[float] = TOLERANCE  # the default of `svmc.fit`
    # Optional: the fields are the sum of at most this many of the kernel's leading eigenfunctions.
    most_functions: ClassVar[int | None] = None

    def prior(self, data: Any) -> Priors:
        raise NotImplementedError

    def observe(self, data: Any) -> PyTree:
        raise NotImplementedError

    def in_words(self) -> list[str]:
        """The model as lines of text."""
        return []

    def term_names(self, data: Any) -> dict[str, list[str]]:
        """Name the entries along the last axis of any parameter whose entries are terms."""
        return {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "likelihood" in vars(cls) and "field_likelihood" not in vars(cls):
            cls.field_likelihood = None  # an inherited one is that of another likelihood

    @property
    def groups(self) -> int:
        """How many groups the main field has."""
        return self.K if "kernel" in self.arguments() else 0

    def accept(self, data: Any) -> Any:
        """The user's data, checked, in the form that the other methods take."""
        return as_data(data)

    def declare(self, data: Any) -> Declared:
        """The priors, as the sampler takes them."""
        return Declared.of(self.prior(data), self.kernels, self.coordinates(self.locations(data)))

    def bases(
        self, data: Any, tolerance: float | None = None, lowest_omega: np.ndarray | None = None
    ) -> tuple[Basis, ...]:
        """Return a basis for each of `kernels`, and then one for each further field."""
        x = self.coordinates(self.locations(data))
        tolerance = self.tolerance if tolerance is None else tolerance
        main = build_bases(self.kernels, x, tolerance, lowest_omega, self.most_functions)
        return main + self.further_bases(data, tolerance)

    def further_bases(self, data: Any, tolerance: float) -> tuple[Basis, ...]:
        return self.declare(data).further_bases(tolerance)

    def locations(self, data: Any) -> np.ndarray:
        """A row for each observation that `observe` gives."""
        return data.locations

    def coordinates(self, locations: np.ndarray) -> np.ndarray:
        """Return the points between which the kernel measures distance."""
        return locations

    def resolve(self, data: Any) -> Self:
        """Return this model with every `None` chosen from the data."""
        return self.with_omega(default_omega(self.coordinates(self.locations(data))))

    def __post_init__(self) -> None:
        self._set("K", check_count("K", getattr(self, "K", 1)))
        if isinstance(self.kernel, list | tuple):
            self._set("kernel", tuple(self.kernel))
            if len(self.kernel) != self.groups:
                raise InputError(
                    f"kernel must be one kernel, or {self.groups} (one for each field), "
                    f"not {len(self.kernel)}."
                )
        for kernel in self.kernels:
            if not isinstance(kernel, Kernel):
                raise InputError(f"kernel must be a svmc.Kernel, such as a Matern, not {kernel!r}.")
            if not is_dataclass(kernel):
                raise InputError(f"{type(kernel).__name__} needs @dataclass(frozen=True).")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        """The one kernel that the main field's groups share, one for each group, or none."""
        if isinstance(self.kernel, tuple):
            return self.kernel
        shared = SquaredExponential() if self.kernel is None else self.kernel
        return (shared,) if self.groups else ()

    @property
    def learns_scales(self) -> bool:
        return bool(self.kernels) and any(Scale.of(self.kernels, name).learned for name in SCALES)

    def arguments(self) -> dict[str, Any]:
        """What rebuilds this model when given to its class."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.init}  # type: ignore[arg-type]

    def updated(self, **changes: Any) -> Self:
        return type(self)(**self.arguments() | changes)

    def with_omega(self, omega: float) -> Self:
        """Return this model with `omega` wherever a kernel leaves it open."""
        if not self.kernels:
            return self
        filled = tuple(kernel.resolve(omega) for kernel in self.kernels)
        return self.updated(kernel=filled if isinstance(self.kernel, tuple) else filled[0])

    def with_learned_amplitudes(self) -> Self:
        """Fix each kernel's sigma at its median, for a model that learns amplitudes of its own."""
        fixed = tuple(k.with_scales(sigma=median(k.sigma)) for k in self.kernels)
        return self.updated(kernel=fixed if isinstance(self.kernel, tuple) else fixed[0])

    def posterior(self, data: Any, bases: tuple[Basis, ...] | None = None) -> Posterior:
        """Join the model to data. The result has `log_density(params)` and `draw_prior(key)`."""
        data = self.accept(data)
        return self.resolve(data).joined(data, bases)

    def row_numbers(self, data: Any, shards: int) -> Int[np.ndarray, "shards size"]:
        """Share the rows of `locations` out among shards of one size. -1 is a row of padding.

        The size is rounded up, so that like data share compiled code.
        """
        size = padded_length(-(-len(data) // shards))
        numbers = np.arange(shards * size).reshape(shards, size)
        return np.where(numbers < len(data), numbers, -1)

    def shard(self, data: Any, index: int, shards: int) -> Any:
        """Return the data of one of those shards. Its padding repeats real rows."""
        size = self.row_numbers(data, shards).shape[1]
        return data.take(np.arange(index * size, (index + 1) * size) % len(data))

    def joined(self, data: Any, bases: tuple[Basis, ...] | None) -> Posterior:
        """The posterior of a model that is resolved, given data that it has accepted."""
        priors, process = self.declare(data).on_bases(bases or self.bases(data))
        return Posterior(type(self), jax.tree.map(np.asarray, priors), process, self.observe(data))

    @classmethod
    def mixture(cls, priors: dict[str, Prior], params: Params, fields: Fields | None) -> Any:
        """The likelihood at unconstrained parameters. One that is left out is at its centre."""
        return cls.likelihood(**values_of(priors, params, fields))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments().items())
        return "\n  ".join([f"{type(self).__name__}({arguments})", *self.in_words()])


def check_model(model: object) -> None:
    if isinstance(model, type) and issubclass(model, Model):
        raise InputError(f"model must be a model and not its class: write {model.__name__}(...).")
    if not isinstance(model, Model):
        raise InputError(f"model must be a model such as svmc.SvMc(K=2), not {model!r}.")
