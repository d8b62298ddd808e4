"""Another sampler's draws, as the trace that svmc's own would have left."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from svmc.data.directions import as_floats
from svmc.gp.process import Params
from svmc.inference.driver import Draws
from svmc.inference.state import Trace
from svmc.inference.target import choose_probes
from svmc.models import Model
from svmc.models.posterior import Posterior, Watched
from svmc.models.priors import Residual
from svmc.support.compiling import compiled
from svmc.support.errors import InputError
from svmc.support.messages import listing


def draws_of(model: Model, data: Any, given: Mapping[str, Any]) -> Draws:
    """The model is resolved, and has accepted the data."""
    numbers, bases = model.row_numbers(data, 1).ravel(), model.bases(data)
    real = np.sort(numbers[numbers >= 0])
    probes = real[choose_probes(model.locations(data)[real])]
    with jax.enable_x64(True):
        posterior = model.posterior(data, bases)
        params = _checked(given, posterior.shapes)
        watched, lp = jax.device_get(compiled(_watched_and_lp)(params, posterior, probes))
    trace = Trace(posterior.without(params, Residual), watched, lp, {})
    return Draws(trace, bases, probes, warmup=0, thin=1)


def _checked(given: Mapping[str, Any], shapes: dict[str, tuple[int, ...]]) -> Params:
    if not isinstance(given, Mapping) or set(given) != set(shapes):
        raise InputError(f"params must map each of {listing(shapes)} to its draws, and no more.")
    params = {name: as_floats(name, given[name]) for name in shapes}
    front = next(iter(params.values())).shape[:2]
    for name, draws in params.items():
        if draws.shape != (*front, *shapes[name]) or not draws.size:
            expected = ", ".join(["chain", "draw", *map(str, shapes[name])])
            raise InputError(f"{name} must have shape ({expected}), not {draws.shape}.")
        if not np.isfinite(draws).all():
            raise InputError(f"{name} has draws that are not finite.")
    return params


def _watched_and_lp(draws: Params, posterior: Posterior, probes: Array) -> tuple[Watched, Array]:
    def one(params: Params) -> tuple[Watched, Array]:
        fields, kept = posterior.fields(params), posterior.without(params, Residual)
        lp = posterior.pointwise(params, fields).sum() + posterior.log_prior(kept)
        return posterior.watch(params, fields, probes), lp

    return jax.lax.map(lambda chain: jax.lax.map(one, chain), draws)
