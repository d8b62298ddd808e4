"""The result of fitting Flow."""

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from svmc import geometry
from svmc.compiling import jitted
from svmc.data import Directions
from svmc.data.history import NOTHING, History
from svmc.errors import InputError, check_count
from svmc.gp.process import Params
from svmc.inference.matching import permute
from svmc.memory import require_memory
from svmc.models.flow import Flow
from svmc.models.flow.density import Step
from svmc.models.flow.design import design
from svmc.models.posterior import Posterior
from svmc.results import paths
from svmc.results.findings import Finding, periods, provisional
from svmc.results.fit import Fit
from svmc.results.forecast import Forecast
from svmc.results.queries import as_locations, check_alike
from svmc.results.scores import Score

log = logging.getLogger("svmc")
SCORE_DRAWS = 200
LOG_ARCS = np.linspace(-7, 7, 281)  # about the typical move: where a direction's density is summed


class FlowFit(Fit):
    """`data` is a `History`. At other `locations`, a unit is taken to have no known past."""

    model: Flow
    data: History
    _NOUN = "moves"
    _SCORES_DIRECTIONS = True

    def _story(self) -> list[Finding]:
        """What lasts, which periods were unusual, and which units moved least as expected."""
        paragraphs = periods.paragraphs(self.data, self._changes)
        return provisional([Finding(words) for words in paragraphs], self.status)

    @cached_property
    def _changes(self) -> periods.Changes:
        """Those of the mixture as a whole, which means the same in every mode."""
        return self._few(periods.DRAWS)._on_rows(periods.over_draws)

    def forecast(self, horizon: int = 1, *, draws: int = 1000, seed: int = 0) -> Forecast:
        """Joint paths of every unit's shares, each from its own last observation."""
        horizon = check_count("horizon", horizon)
        times = self.data.time[-1] + np.arange(1, horizon + 1)
        shares = self._paths(times, check_count("draws", draws), check_count("seed", seed, 0))
        return Forecast._of(shares, self.data, self.data.calendar.next_periods(horizon))

    def _paths(self, times: np.ndarray, draws: int, seed: int) -> np.ndarray:
        require_memory(
            24 * draws * len(times) * self.data.amounts[0].size,
            f"Holding {draws:,} paths of {len(self.data.units):,} units over {len(times):,} steps",
            "Use fewer draws or a shorter horizon.",
        )
        params, memory = self._params(draws), design(self.data).memory
        return paths.simulate(self.model, self._dynamics, params, memory, times, seed)

    def score(self, data: Directions) -> Score:
        """Of the directions alone, so that it compares with that of any other model."""
        check_alike(data, self._probes)
        s = np.sqrt(as_locations(data.locations, self.data)).T
        toward = np.einsum("nd,ndp->pn", data.directions, geometry.frame(data.locations))
        toward[(s == 0) & (toward < NOTHING)] = 0
        if flat := int(np.any((s == 0) & (toward == 0), axis=0).sum()):
            log.warning(
                "%d of these moves keep a part at 0. Flow gives that a probability, where other "
                "models give a density, so compare them on the other moves.",
                flat,
            )
        log_arcs = LOG_ARCS + np.log(np.linalg.norm(self._dynamics.typical.move))
        density = self._at(paths.direction_density, s, toward, log_arcs, count=SCORE_DRAWS)
        joint, pointwise = logsumexp(density.sum(axis=1)), logsumexp(density, axis=0)
        return Score(float(joint - np.log(len(density))), pointwise - np.log(len(density)))

    def mean_direction(self, locations: ArrayLike) -> xr.DataArray:
        x = as_locations(locations, self.data)
        means = self._in_order(self._at(_means, np.sqrt(x).T))
        return self._label(_directions(x, means), "component", "location", "axis").rename(
            "mean_direction"
        )

    def weight(self, locations: ArrayLike) -> xr.DataArray:
        x = as_locations(locations, self.data)
        weights = self._in_order(self._at(_weights, np.sqrt(x).T))
        return self._label(weights, "component", "location").rename("weight")

    def predict(self, locations: ArrayLike, seed: int = 0) -> xr.DataArray:
        """A new direction for each draw and location. It is NaN where a vertex stays put."""
        x = as_locations(locations, self.data)
        moves = self._at(_new_moves, np.sqrt(x).T, seed=check_count("seed", seed, 0))
        return self._label(_directions(x, moves), "location", "axis").rename("direction")

    def concentration(self, locations: ArrayLike) -> xr.DataArray:
        raise InputError("Flow has a scale for each part, and no concentration. SvMa has one.")

    def membership(self) -> xr.DataArray:
        few = self._few(SCORE_DRAWS)
        joint = few._in_order(few._on_rows(_log_joint))[..., self.data.real.ravel()]
        shares = np.exp(joint - logsumexp(joint, axis=1, keepdims=True)).mean(axis=0).T
        coords = {"observation": range(len(shares)), "component": range(self.model.K)}
        return xr.DataArray(shares, coords, name="membership")

    def _pointwise(self) -> np.ndarray:
        return logsumexp(self._on_rows(_log_joint), axis=1)[:, self.data.real.ravel()]

    @property
    def _observations(self) -> tuple[np.ndarray, np.ndarray]:
        real = self.data.real.ravel()
        return self.data.locations[real], design(self.data).moves.T[real]

    @property
    def _probes(self) -> Directions:
        x = self.data.locations[self._draws.probes]
        return Directions(x, np.eye(x.shape[1] - 1)[[0] * len(x)], parts=self.data.parts)

    @cached_property
    def _dynamics(self) -> paths.Dynamics:
        return paths.Dynamics.of(self.model, self.data, self._draws.bases)

    def _params(self, count: int | None = None) -> Params:
        """All the draws, or `count` that are evenly spaced."""
        size = self._draws.trace.lp.size
        picks = np.linspace(0, size, count or size, endpoint=False).astype(int)
        draws = self._draws.trace.params
        return {
            name: x.reshape(size, *x.shape[2:])[picks].astype(float) for name, x in draws.items()
        }

    def _in_order(self, draws: np.ndarray) -> np.ndarray:
        return permute(draws, self._order.reshape(-1, self.model.K))

    def _at(
        self, function: Callable, s: np.ndarray, *more: Any, count: int | None = None, seed: int = 0
    ) -> np.ndarray:
        require_memory(
            24 * (count or self._draws.trace.lp.size) * self.model.K * s.size,
            f"Holding every draw at {s.shape[1]:,} locations",
            "Ask for fewer locations at a time.",
        )
        draws = self._params(count)
        return paths.each_draw(self.model, self._dynamics, draws, seed, function, s, *more)

    def _on_rows(self, function: Callable) -> Any:
        """`function(draws, posterior)`, at the rows that were fitted."""
        with jax.enable_x64(True):
            posterior = self.model.posterior(self.data, self._draws.bases)
            return jax.device_get(jitted(function, large=True)(self._params(), posterior))


def _log_joint(draws: Params, posterior: Posterior) -> Array:
    return jax.lax.map(lambda draw: posterior.log_joint(draw, posterior.fields(draw)), draws)


def _means(step: Step, key: Array, s: Array) -> Array:
    return step.tangent_mean(s)


def _new_moves(step: Step, key: Array, s: Array) -> Array:
    return step.sample(key, s)[1]


def _weights(step: Step, key: Array, s: Array) -> Array:
    return jnp.exp(step.log_weight)


def _directions(x: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """From tangent vectors (..., P, n) to unit vectors (..., n, D) in the frame at each of `x`."""
    vectors = np.einsum("ndp,...pn->...nd", geometry.frame(x), moves)
    with np.errstate(invalid="ignore"):
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
