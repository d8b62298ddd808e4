"""Data drawn from a model."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from svmc import vmf
from svmc.data import Directions
from svmc.data.directions import as_floats
from svmc.gp.basis import pivoted_cholesky
from svmc.gp.kernels import Scale
from svmc.gp.process import Params
from svmc.models.base import check_model
from svmc.models.declared import Field
from svmc.models.defaults import default_omega
from svmc.models.directional import DirectionModel
from svmc.models.priors import (
    MAIN,
    Amplitude,
    FlatDirichlet,
    LogConcentration,
    Residual,
    UniformDirection,
)
from svmc.support.devices import preferring
from svmc.support.errors import InputError, check_count

TOLERANCE = 1e-8  # far tighter than a fit's
USUAL_RHO = 5.0


@dataclass(frozen=True, eq=False, repr=False)
class Simulated(Directions):
    """Directions whose `truth` has each `label`, and each component's parameters."""

    truth: xr.Dataset

    def take(self, index: np.ndarray) -> Self:
        rows = {"locations": self.locations[index], "directions": self.directions[index]}
        return replace(self, **rows, truth=self.truth.isel(location=index))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Simulated)
            and np.array_equal(self.locations, other.locations)
            and np.array_equal(self.directions, other.directions)
        )


def simulate(
    model: DirectionModel,
    n: int | None = None,
    *,
    at: Directions | None = None,
    parts: int = 3,
    weight: ArrayLike | None = None,
    rho: ArrayLike | None = None,
    seed: int = 0,
) -> Simulated:
    """Draw `n` locations uniformly on the simplex, and a direction from `model` at each.

    `weight` (equal by default) and `rho` (5) have one value for each component; SvM-p draws its own
    weights. Constant means and learned scales are drawn from their priors. With `mu=None` the
    components' prior means are spread evenly around a circle. SvM-a and a model of one's own
    draw everything from their priors; with `scale=None` the largest `rho` is SvM-a's scale.

    `at` takes the place of `n` and `parts`. The directions are then drawn at its locations, from
    the whole prior that a fit to it would have, but for any `weight` or `rho` that is given.
    """
    check_model(model)
    if not isinstance(model, DirectionModel):
        raise InputError(
            "simulate needs a model of directions. For whole moves, use Fit.forecast of a Flow."
        )
    if (n is None) == (at is None):
        raise InputError("simulate needs either n, or at=data.")
    rng, K = np.random.default_rng(check_count("seed", seed, 0)), model.K
    if at is not None:
        weight = rng.dirichlet(np.ones(K)) if weight is None else weight
        rho = np.exp(rng.normal(0, model.tau, K)) if rho is None else rho
    weights = _per_component("weight", 1 / K if weight is None else weight, K)
    if abs(weights.sum() - 1) > 1e-6:
        raise InputError(f"weight must add up to 1, not {weights.sum():g}.")
    concentrations = _per_component("rho", USUAL_RHO if rho is None else rho, K)

    if at is None:
        n, D = check_count("n", n), check_count("parts", parts, 3) - 1
        names = tuple(f"part {j + 1}" for j in range(D + 1))
        at = Directions(rng.dirichlet(np.ones(D + 1), n), np.eye(D)[[0] * n], parts=names)
        model = model.for_simulation(D, concentrations)
    sites = model.accept(at)
    model, (n, D) = model.resolve(sites), sites.directions.shape
    try:
        priors, main, further = model.declare(sites)
    except AttributeError as error:
        raise InputError(f"simulate has only locations to give the model: {error}.") from error
    fields, scales = (None, {}) if main is None else _fields(main, rng)
    logs = np.log(np.maximum(weights, 1e-300))
    given = {
        LogConcentration: np.zeros(K),  # rho may be 0, so it multiplies in afterwards
        FlatDirichlet: logs[:-1] - logs[-1],
        UniformDirection: rng.normal(size=(K, D)),
        Residual: rng.normal(size=(K, n)),
    }
    params: Params = {
        name: given[type(prior)] if type(prior) in given else rng.normal(size=prior.shape)
        for name, prior in priors.items()
        if name != MAIN
    }
    params |= {name: _fields(field, rng)[0] for name, field in further.items()}
    has_nu = any(isinstance(prior, LogConcentration) for prior in priors.values())
    if not has_nu:  # the other parameters give the concentrations
        concentrations = np.ones(K)

    with jax.enable_x64(True), preferring("cpu"):  # so that a GPU changes no seed's data
        mixture = model.mixture(priors, params, fields).projected()
        shares = np.broadcast_to(np.exp(mixture.log_weight), (K, n))
        mean = np.broadcast_to(mixture.mean, (K, D, n)).mT
        rhos = np.broadcast_to(concentrations[:, None] * np.exp(mixture.log_rho), (K, n))
        labels = np.sum(shares.cumsum(axis=0)[:-1] <= rng.random(n), axis=0)
        own = (labels, np.arange(n))
        y = np.asarray(vmf.sample(jax.random.key(rng.integers(2**31)), mean[own], rhos[own]))
    constant = mixture.log_weight.shape[-1] == 1
    with np.errstate(divide="ignore"):
        nu = np.log(concentrations if has_nu else rhos).reshape(K, -1).mean(axis=1)
    truth = {
        "label": ("location", labels),
        "mean_direction": (("component", "location", "axis"), mean),
        "weight": ("component", shares[:, 0]) if constant else (("component", "location"), shares),
        "rho": (("component", "location"), rhos),
        "nu": ("component", nu),
    }
    for name, prior in priors.items():
        if isinstance(prior, Amplitude) and params[name].size:
            truth[name] = (f"{name}_index", np.ravel(prior.value(params[name])))
    return Simulated(sites.locations, y, xr.Dataset(truth | scales), parts=sites.parts)


def _per_component(name: str, values: ArrayLike, K: int) -> np.ndarray:
    array = as_floats(name, values)
    if array.shape not in ((), (1,), (K,)) or not np.all(np.isfinite(array) & (array >= 0)):
        raise InputError(f"{name} must be {K} finite numbers of 0 or more, not {values!r}.")
    return np.broadcast_to(array, K)


def _fields(field: Field, rng: np.random.Generator) -> tuple[np.ndarray, dict]:
    """The fields (G, A, n), and each kernel's omega and sigma."""
    x = field.coordinates
    kernels = tuple(kernel.resolve(default_omega(x)) for kernel in field.kernels)
    omega, sigma = (
        Scale.of(kernels, s).at(rng.normal(size=len(kernels))) for s in ("omega", "sigma")
    )
    roots = [pivoted_cholesky(k, o, x, TOLERANCE)[1] for k, o in zip(kernels, omega, strict=True)]
    values = []
    for g, mean in enumerate(field.mean):
        s = g % len(kernels)
        w = rng.normal(size=(len(mean), len(roots[s])))
        values.append(mean[:, None] + sigma[s] * w @ roots[s])
    return np.stack(values), {"omega": ("kernel", omega), "sigma": ("kernel", sigma)}
